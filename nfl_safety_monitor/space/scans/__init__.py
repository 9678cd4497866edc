"""Turns laser scans into ground that is known to be free, and remembers it.

A message becomes `Beams`, and those become a `Scan`: a polygon in which no obstacle of `min_width`
can stand. `GroundMemory` keeps such polygons as *views*, with the points at which beams returned.
The kernels of `free_ground.py` say which ground those show to be free. `Ranging` predicts later
scans, for a network that observes them.

Read `scan.py` first, then `memory.py` and `free_ground.py`.
"""
