# The robot's true state lies in the box state +- radius.

# When the state held, on the monitor's clock. A zero stamp means "when it arrives".
std_msgs/Header header

# In the order of the scenario's plant.states.
float64[] state

# A half-width for each state, 0 or more. Empty means that the state is exact.
float64[] radius
