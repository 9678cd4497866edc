"""Kernels: the functions that are compiled to machine code, and the data that they work on.

`compiler.py` has the decorators that mark them, and `record.py` and `lanes.py` their types. The
first use of one looks in the `cache`. What is missing there is compiled by `workers`, processes of
their own that run numba and LLVM through `backend`. The `loader` then makes it callable, so the
monitor's own process never imports numba.

Read `compiler.py` first.
"""
