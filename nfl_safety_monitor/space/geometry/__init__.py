"""Geometry in the plane: where the robot's body may be, and how far that is from a shape.

A `Footprint` is swept along a tube into the convex patches of a `SweptPath`. The `Track` of
odometry bounds how wrong the robot's motion between two moments may be. Every distance here is a
lower bound.

Read `sweep.py` first, then `track.py`.
"""
