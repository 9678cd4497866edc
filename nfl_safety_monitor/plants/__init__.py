"""Models of the robot, and of what its controller observes.

A `Plant` gives the next state, or its rate, from a state and a command. It is a `LinearPlant` or an
`EquationPlant`, whose text `expressions.py` parses into a `Graph`. `models.py` and `car.py` have
ready equations for common robots. An `Observation` is the network's input as a function of the
state. These classes evaluate single runs in NumPy, and `kernels/` bounds them on sets.

The gate also needs facts about a plant: whether it can stand still (`rest.py`), whether it moves
alike in every pose (`symmetry.py`), and which states stay in a range by themselves (`servos.py`).
`regulator.py` proposes a feedback law that brings it to rest.

Read `plant.py` first.
"""
