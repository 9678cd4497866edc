"""The compiler's process: the only place that imports numba.

`server.py` takes the name of a unit and answers with its machine code. `translation.py` has numba
turn Python into LLVM's IR, with the types of `records.py` and the operations of `primitives.py`.
`machine_code.py` links and optimises that, behind an entry's `wrapper.py`. What is private to numba
is in `hooks.py`.

Read `machine_code.py` first.
"""
