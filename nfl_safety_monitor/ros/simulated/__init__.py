"""Simulated robots on ROS topics, and the demo that runs one behind the monitor.

Read `simulation` first: `Simulation` is the base of the programs `ros/simulator.py` and
`ros/rover.py`. `demo` starts one with a controller and the monitor, and a `Recorder` listens to all
three.
"""
