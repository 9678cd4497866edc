"""The public `Monitor`: messages, frames and parameters become the gate's inputs.

Messages are read by their fields alone, so those of rclpy, of a bag and of a simulator all do.
`StateInput` and `Commands` read the two main topics. `Frames` places messages, from the scenario's
fixed poses and from /tf, and the `Localiser` says how the odometry's frame lies in that of the
states. `Controller` is the bundled controller, which reads the same messages.

Read `monitor.py` first.
"""
