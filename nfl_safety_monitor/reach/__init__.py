"""Reachable sets of the closed loop, and the verdicts drawn from them.

A `Problem` is a closed loop and a property. An `Analyzer` bounds all its runs by a *tube*, which is
a set of states for each step, and returns a `Result`. `methods.py` chooses the `Engine` that does
the work. Every engine returns `Findings`, and only `verdicts.py` turns those into a verdict. The
gate proves a command through `rollout.py`, which runs one pass along a plan of commands.

- `forward/` has the kernels of one pass over one cell of the start set.
- `refine/` spends a time budget on splitting cells, and searches for counterexamples.
- `branching/` follows a discrete policy's choices apart.
- `backward/` computes backprojections: the states from which a target is reached.
- `partitioners/` and `solvers/` have the paper's partitioners, and its LP and SDP methods.

Read `problem.py` first, then `analyzer.py` and `compiled.py`.
"""
