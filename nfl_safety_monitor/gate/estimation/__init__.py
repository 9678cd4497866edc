"""State estimates: checking them as they arrive, and carrying them forward in time.

An `Estimate` is a box that held the true state at some past time. The `Predictor` carries it
forward under the commands sent since. The `Watch` compares that prediction with the next estimate,
to notice a wrong model, and the `Tracker` uses it to find where the robot was at each sensor
reading. `Pinning` makes tubes relative to the robot.

Read `inputs.py` first, then `prediction.py`.
"""
