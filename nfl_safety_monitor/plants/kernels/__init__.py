"""The kernels that evaluate equations: on points, on zonotopes, and integrated over time.

`tape.py` turns a `Graph` into a `Tape`, a flat list of a few operations, and `dynamics.py` builds
the tapes of a plant and its observation. `forms.py` evaluates a tape on a set by affine arithmetic,
with the bands of `functions.py`. `flow.py` uses that for one validated step of a differential
equation. `slopes.py` bounds a tape's derivatives, and `points.py` and `runs.py` follow single runs.

Read `tape.py` first, then `forms.py` and `flow.py`.
"""
