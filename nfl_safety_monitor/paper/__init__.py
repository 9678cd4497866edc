"""`nfl-monitor paper`: the paper's experiments, run again and set beside its printed figures.

Read `report` first: `reproduce` runs each module of `experiments/` that `catalog` lists. An
experiment takes a `Case` from `sources`, has a `Lab` analyse it and check the result against
simulation, and returns a `Section`, which `rendering` writes. `timing` measures an analysis, and
`worker` runs a solver in a process of its own.
"""
