"""Measurements of speed, tightness and safety in long runs. `make bench` runs them.

Read `__main__` first: it lists the benchmarks, each a module whose `main` returns `report.Table`s.
`soak` and `backprojection` are run by themselves. `cases`, `scenarios`, `messages`, `bags` and
`timing` are shared by the benchmarks and the tests, and `peers/` runs other verifiers.
"""
