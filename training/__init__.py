"""Seeded scripts that train the bundled controllers: `python -m training [NAME ...]`."""
