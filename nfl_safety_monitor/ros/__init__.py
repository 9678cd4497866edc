"""The ROS 2 nodes, and the only code that imports rclpy.

Read `monitor_node` first: it feeds messages to a `Monitor` from a `Loop`, and a `Reporter`
publishes each cycle. `monitor`, `backprojection`, `controller`, `simulator` and `rover` are the
programs. The launch files are made by `launch_actions` from what `launch_arguments` has read.
"""
