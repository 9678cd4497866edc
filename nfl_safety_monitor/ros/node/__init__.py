"""The monitor's node, through which every command passes.

Read `monitor_node` first. `MonitorNode` takes messages from a `Loop`, gives them to a `Monitor`,
and publishes each cycle's command. `lifecycle` says when it is active, `grid_updates` hears changes
to a map, and `rclpy_private` holds all that rests on rclpy's private parts. `reporter`,
`diagnostics`, `wiring` and `bond` only tell others how it is doing.
"""
