"""`python -m benchmarks.track` prints the table of docs/cars.md."""

from benchmarks.track import main

for table in main():
    print(f"\n{table.markdown()}")
