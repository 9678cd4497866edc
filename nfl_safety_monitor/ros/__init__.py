"""The ROS 2 nodes. This is the only package that imports rclpy.

Read `node/monitor_node.py` first. A command comes in through `node/loop.py`, is judged by a
`Monitor`, and goes out from `MonitorNode._publish`.

The programs, each of which runs with `python -m`, are `monitor`, `backprojection`, `controller`,
`simulator` and `rover`. Before any of them starts, `environment` finds ROS and `interfaces`
generates the messages. `companions` runs the service and the controller beside the monitor.

- `node/`: the monitor's node.
- `service/`: the backprojection service's node.
- `common/`: topics, parameters and messages as several nodes use them.
- `launching/`: what the launch files are made from.
- `simulated/`: the base of the simulated robots, and the demo.
- `drawing/`: markers for RViz.
"""
