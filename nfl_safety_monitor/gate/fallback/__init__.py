"""Sends the fallback, exactly as it was proved, while the gate is closed.

A constant fallback needs nothing here. `Feedback` sends one that depends on the state, which it
gets from `DeadReckoning`. The `Anchor` is the place at which a `hold` keeps the robot. `Handover`
falls silent once the robot is at rest, if the user has asked for that.

Read `feedback.py` first.
"""
