"""Live obstacles: scans, grids and moving sets, read from duck-typed messages without ROS."""

from nfl_safety_monitor.runtime.surroundings.shapes import Outline
from nfl_safety_monitor.runtime.surroundings.surroundings import Surroundings

__all__ = ["Outline", "Surroundings"]
