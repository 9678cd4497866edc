"""Simulated robots, the Gymnasium shield, and those parts of the demo that need no ROS.

Read `shield` first. `Shield` gates an environment's actions with a `SteppedMonitor`.
`action_spaces` turns actions into commands, and `observed_state` observations into states.

`SimulatedRobot` follows a scenario's own model, while `Rover` and `Crowd` share nothing with it.
`Lockstep` paces a simulator that owns the clock. A demo is listed in `demo_catalog`, supervised by
`demo_processes`, and kept as a `Recording`, which `demo_summary` counts.
"""
