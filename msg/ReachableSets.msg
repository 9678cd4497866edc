# The tube: a box for each step, from the start (step 0) to the horizon.

# The stamp of the state that was analysed.
std_msgs/Header header

string[] states

# Seconds between steps.
float64 dt

# State i at step k is entry k * len(states) + i. Bounds that blew up are not finite.
float64[] lower
float64[] upper
