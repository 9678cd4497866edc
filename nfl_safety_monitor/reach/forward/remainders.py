"""Ellipsoids round the generators that `affine` merges: one for a command, and one for the state.

A large network relaxes many more neurons in a step than there are generators to keep. Boxing the
rest, step after step, would lose far more than the relaxations themselves do. `sets/ellipsoid.py`
has the arithmetic. A step calls the functions here in the order in which they stand.
"""

from __future__ import annotations

from nfl_safety_monitor.jit.compiler import optional_part
from nfl_safety_monitor.jit.rounding import allowance
from nfl_safety_monitor.networks.ranges import find_moving_inputs
from nfl_safety_monitor.reach.forward.loop import Loop
from nfl_safety_monitor.sets.ellipsoid import absorb, begin_sum, end_sum, write_image


@optional_part
def observe_remainder(loop: Loop) -> None:
    """Maps the state's ellipsoid through the sensor, so that the network can use it for the ranges
    of its neurons.
    """
    observed = loop.network.ellipsoid
    write_image(loop.ellipsoid_sum, loop.state_remainder, loop.seen, observed.matrix)
    find_moving_inputs(observed, loop.seen)
    observed.count = loop.state_remainder.count


@optional_part
def bound_command_remainder(loop: Loop) -> None:
    """Draws the command's ellipsoid, just after the network's own symbols have been merged."""
    output = loop.network.layers[len(loop.network.layers) - 1].values
    begin_sum(loop.ellipsoid_sum, output)
    end_sum(loop.ellipsoid_sum, output, 1, loop.joint, loop.command_column, loop.command_remainder)


@optional_part
def gather_remainders(loop: Loop) -> None:
    """Starts the next state's ellipsoid as the sum of the state's and the command's, just before
    the next state is merged. Their rows become slack, which that merge boxes.
    """
    begin_sum(loop.ellipsoid_sum, loop.successor)
    absorb(loop.ellipsoid_sum, loop.state_remainder, loop.successor)
    absorb(loop.ellipsoid_sum, loop.command_remainder, loop.successor)


@optional_part
def bound_state_remainder(loop: Loop) -> None:
    """Completes the state's ellipsoid just after that merge. This may narrow the merged rows, so
    the state's box is cut to them again.
    """
    joint = loop.joint
    end_sum(loop.ellipsoid_sum, loop.successor, 1 + loop.states, joint, 0, loop.state_remainder)
    for i in range(loop.states):
        centre, radius = joint.rows[0, i], 0.0
        for g in range(1, joint.count):
            radius += abs(joint.rows[g, i])
        radius += (abs(centre) + radius) * allowance(joint.count)
        joint.lower[i] = max(joint.lower[i], centre - radius)
        joint.upper[i] = min(joint.upper[i], centre + radius)
