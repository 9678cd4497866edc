"""One clock, and what was in force at each instant of it.

The `Timeline` holds a `CommandLog` of what was really sent, a `NoiseLog` of the noise bounds, and
the `Schedule` of the scenario's steps. From these it writes a `Plan`: a list of time segments, each
with its commands and its noise, which the reachability kernels then follow.

Read `timeline.py` first.
"""
