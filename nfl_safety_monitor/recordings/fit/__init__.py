"""A scenario for a wheeled robot, fitted to a recorded drive.

`survey.py` finds the topics and reads a `Drive` and the scans. `base.py` fits how the base follows
its commands, `bounds.py` how far it strays from that, and `scanner.py` how a scanner codes its
ranges. `robot.py` joins them in a `RobotFit`, which `writing.py` turns into the scenario, headed by
its `remarks.py`.

Read `from_bag.py` first: it calls them in that order.
"""
