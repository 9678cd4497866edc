# The gate has sent a proved command in place of the controller's. Both are the plant's inputs.

# As in the status of the same cycle.
std_msgs/Header header

# The controller's command, within the input limits.
float64[] asked

# What went out.
float64[] sent
