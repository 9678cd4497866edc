"""A scenario for a wheeled robot, fitted to a recorded drive.

`survey.py` finds the topics and reads a `Drive` and the scans. `base.py` fits how the base follows
its commands, `bounds.py` how far it strays from that, and `scanner.py` how a scanner codes its
ranges. `writing.py` makes the scenario of them, with every assumption.

Read `writing.py` first.
"""
