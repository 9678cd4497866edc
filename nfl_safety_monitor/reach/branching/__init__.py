"""A tube in several pieces, taken one step at a time.

A discrete policy's runs part wherever its choice changes, and one set round them all would soon
hold everything. `BranchingEngine` follows a `Branch` for each choice instead, and joins the nearest
ones when there are too many. Since it stops at every step, it also serves a controller that
observes something which depends on the tube so far, such as a laser's ranges.

Read `engine.py` first, then `cutting.py` and `joining.py`.
"""
