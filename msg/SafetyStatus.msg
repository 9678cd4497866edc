# What the monitor knows, and what its gate is doing.

# An input is missing, stale or unusable.
uint8 NO_DATA=0
# Every run over the horizon misses the avoid sets and stays in the stay_in sets.
uint8 VERIFIED=1
# Neither proved nor refuted.
uint8 UNKNOWN=2
# A concrete run breaks the property.
uint8 VIOLATED=3

# The stamp of the state that was analysed, or the monitor's time where there was none.
std_msgs/Header header

uint8 verdict

# The whole last step is proved to lie in the goal.
bool reaches_goal

# The latest message on command_out is a proved command, and not the fallback.
bool gate_open

# Names the set and the step that stopped the proof, or the input at fault.
string reason

# The time of the analysis alone.
float64 compute_ms
