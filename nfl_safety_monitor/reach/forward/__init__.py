"""The kernels of one forward pass: from a box of start states to a tube and its checks.

A `Loop` is the closed loop laid out for the kernels, `Checks` records what is proved of each set of
the property, and a `Pass` holds both with the tube. `grid.py` is the entry from Python, and calls
`cell.py` for each cell. That takes each step by `affine.py`, by `closed_form.py`, or by both,
integrates a continuous plant by `continuous.py`, and checks the result by `checks.py`.

The other files serve some loops only:

- `controller_memory.py`: a controller with memory or with discrete actions.
- `remainders.py`: a large network.
- `segments.py` and `tube_kernels.py`: the gate's passes, which follow a plan.
- `lag.py` and `saturation.py`: a feedback law whose commands take effect late.

Read `cell.py` first, then `affine.py`. Throughout, k counts the steps of this pass from 0, r is the
index of a set of the property, and a function that returns False has found no finite bounds.
"""
