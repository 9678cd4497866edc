"""`python -m benchmarks [NAME ...]` runs the named benchmarks, or all of them."""

from __future__ import annotations

import argparse
import os
import platform
from importlib import import_module

from benchmarks.report import PAGE, PLOT, with_table

NAMES = (
    "first_start",
    "cycle",
    "kernels",
    "comparison",
    "refinement",
    "deadlines",
    "scaling",
    "threads",
    "policy",
    "arch",
    "hard_cases",
    "obstacles",
    "depth_camera",
    "laser",
    "episodes",
    "holding",
    "people",
    "awkward_timing",
    "course",
    "corrections",
    "track",
    "shield",
    "replay_memory",
    "latency",
)


def main() -> None:
    arguments = _arguments()
    # One BLAS thread for ours and for torch. NumPy reads this when it is first imported.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}"
    )
    for name in arguments.names or NAMES:
        module = import_module(f"benchmarks.{name}")
        print(f"\n== {name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
        options = {"plot": PLOT} if name == "comparison" else {}
        for table in module.main(**options if arguments.write_docs else {}) or ():
            print(f"\n{table.text()}", flush=True)
            if arguments.write_docs and table.rows:
                PAGE.write_text(with_table(PAGE.read_text("utf-8"), table), "utf-8")


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--write-docs",
        action="store_true",
        help="renew the tables and the plot of the performance page",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")
    return arguments


if __name__ == "__main__":
    main()
