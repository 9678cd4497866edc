"""Live obstacles: scans, grids and moving sets, read from duck-typed messages without ROS."""

from nfl_safety_monitor.space.shapes import Outline
from nfl_safety_monitor.space.surroundings import Surroundings

__all__ = ["Outline", "Surroundings"]
