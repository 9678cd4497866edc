# What the monitor knows, and what its gate is doing.

# An input is missing, stale or unusable.
uint8 NO_DATA=0
# Every run over the horizon misses the avoid sets and stays in the stay_in sets.
uint8 VERIFIED=1
# Neither proved nor refuted.
uint8 UNKNOWN=2
# A concrete run enters an avoid set or leaves a stay_in set. The goal has no part in this.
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

# For each avoid set, in the scenario's order, a proved least distance from every run. It is 0 if
# the set is not proved, and infinite if it applies at no step. Empty if there was no analysis.
float64[] margins

# The first step at which avoid or stay_in is not proved: -1 if all are, 0 if there was no analysis.
int32 first_unproved_step

# The first pass alone took longer than budget_ms. Its verdict holds, but nothing was refined.
bool overran
