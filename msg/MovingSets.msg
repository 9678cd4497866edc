# All the obstacles that one source knows of. Each message replaces the one before.

# The sets' frame, and when they were where they say. A zero stamp means "when it arrives".
std_msgs/Header header

# Empty means that there is nothing to avoid.
MovingSet[] sets
