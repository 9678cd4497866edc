"""Compiles kernels to machine code, and defines the data that they work on.

A kernel is a Python function that only ever runs as machine code. `compiler.py` has the decorators
that mark one, `record.py` the `Record` and array types of its arguments, and `lanes.py` its vector
arithmetic. `rounding.py` has the constants by which kernels bound their own rounding errors.

A kernel's first use looks for its code in the `cache`. What is missing there is compiled by
`workers`, which are separate processes that run numba and LLVM through `backend`. The `loader` then
makes the code callable, so the monitor's own process never imports numba.

Read `compiler.py` first.
"""
