"""Sets of states, and the proofs that one misses a region or lies within it.

A user describes a set by a shape of `shapes.py` (`Box`, `Ball`, `Polytope`, `Polygon`), and places
it in the state space and in time as a `Region`. The kernels carry reachable states as a `Zonotope`,
and lay a region out as an `Obstacle`. `comparison.py` compares the two, with the help of
`separation.py`. `linear_map.py` maps a zonotope, and `ellipsoid.py` tightens a large one.

Read `zonotope.py` first. No proof rests on `depth.py`, which steers searches, or on
`projection.py`, which serves plots.
"""
