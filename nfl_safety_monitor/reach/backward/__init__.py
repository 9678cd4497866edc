"""Backprojection: the states from which the closed loop reaches a target.

Start at `backprojector.py`, whose `Backprojector` answers a query step by step. `domain.py` chooses
the box of starts to search, from what the plant can do under any command (`open_loop.py`). The
kernels then cover that box with cells (`paving.py`), give each cell a polytope (`pieces.py`), and
move the faces of those polytopes closer to the truth (`sharpening.py`).
"""
