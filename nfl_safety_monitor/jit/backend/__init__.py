"""The compiler's process, which turns a unit into machine code. Nothing else imports numba.

`server.py` takes the name of a unit and answers with its machine code. `translation.py` has numba
turn Python into LLVM's IR, with the types of `records.py` and the operations of `primitives.py`.
`machine_code.py` links and optimises that IR, and gives an entry the `wrapper.py` through which
Python calls it.

These modules use numba's interface for extensions: `numba.extending`, `cgutils`, the typing
templates and the context that a lowering is given. Whatever lies below that is in `hooks.py`.

Read `machine_code.py` first.
"""
