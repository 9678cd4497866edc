"""Models of the robot and of what its controller observes."""
