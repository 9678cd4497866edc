"""Backprojection: the states from which the closed loop reaches a target.

A `Backprojector` answers a query step by step, with a `Backprojection`. The *under* side holds only
starts that surely arrive, and the *over* side holds every start that may.

`domain.py` chooses the box of starts to search, from what the plant can do under any command
(`open_loop.py`). `search.py` runs the kernels, which cover that box with cells (`paving.py`), give
each cell a polytope (`pieces.py`), and move the faces of those polytopes closer to the truth
(`sharpening.py`). `queries.py` serves requests from outside.

Read `backprojector.py` first, then `pieces.py`.
"""
