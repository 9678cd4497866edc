"""The paper's partitioners: engines that split the start set and run another engine on each cell.

`Partitioner` has the loop that they share. `Uniform`, `SimGuided` and `Greedy` differ only in which
cell they halve next, and `Limits` says when to stop. `geometry.py` cuts the cells, and
`findings.py` puts their results together. They run in Python round any method, while `refine/` is
the compiled refinement that `auto` uses.

Read `partitioner.py` first.
"""
