# Bounds that replace the scenario's until the next message.
# Leave both arrays of a pair empty to use the scenario's bounds for that pair.

std_msgs/Header header

# Added to the state once a step: one entry for each state.
float64[] process_lower
float64[] process_upper

# Added to the network's input: one entry for each input.
float64[] sensor_lower
float64[] sensor_upper
