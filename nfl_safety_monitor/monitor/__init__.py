"""The public `Monitor`: messages, frames and parameters become the gate's inputs.

Messages are read by their fields alone, so those of rclpy, of a bag and of a simulator all do.
`Frames` places them, from the scenario's fixed poses and from /tf. The `Localiser` says how the
odometry's frame lies in that of the states.

Read `monitor.py` first.
"""
