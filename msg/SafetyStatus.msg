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

# For how many seconds the fallback is proved safe after the passed command. It is infinite where
# the fallback ends in a set that it never leaves, and 0 while the gate is closed.
float64 proved_for

# A proved least gap between the footprint and the live obstacles. Infinite where none was checked.
float64 clearance

# An intervention has latched the gate. It stays closed until the reset service is called.
bool latched

# Commands are forwarded whether proved or not, and gate_open only says whether they were.
bool watch_only

# What looks wrong but does not close the gate, such as a publisher of another type. Often empty.
string warning
