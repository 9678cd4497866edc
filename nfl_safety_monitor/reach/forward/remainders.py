"""The ellipsoids round what `affine` merges, of a command's own errors and of the state.

A large network relaxes many more neurons in a step than there are generators to keep. Boxing the
rest, step after step, would lose far more than the relaxations themselves do.
"""

from __future__ import annotations

from nfl_safety_monitor.jit.compiler import optional_part
from nfl_safety_monitor.jit.rounding import allowance
from nfl_safety_monitor.networks.ranges import find_moving_inputs
from nfl_safety_monitor.reach.forward.loop import Loop
from nfl_safety_monitor.sets.ellipsoid import absorb, begin_sum, end_sum, write_image


@optional_part
def observe_remainder(loop: Loop) -> None:
    """Hands the state's ellipsoid to the network, through the sensor."""
    observed = loop.network.ellipsoid
    write_image(loop.ellipsoid_sum, loop.state_remainder, loop.seen, observed.matrix)
    find_moving_inputs(observed, loop.seen)
    observed.count = loop.state_remainder.count


@optional_part
def bound_command_remainder(loop: Loop) -> None:
    """Follows the merging of the network's own symbols."""
    output = loop.network.layers[len(loop.network.layers) - 1].values
    begin_sum(loop.ellipsoid_sum, output)
    end_sum(loop.ellipsoid_sum, output, 1, loop.joint, loop.command_column, loop.command_remainder)


@optional_part
def gather_remainders(loop: Loop) -> None:
    """Comes before the merging of the next state, which then boxes both remainders."""
    begin_sum(loop.ellipsoid_sum, loop.successor)
    absorb(loop.ellipsoid_sum, loop.state_remainder, loop.successor)
    absorb(loop.ellipsoid_sum, loop.command_remainder, loop.successor)


@optional_part
def bound_state_remainder(loop: Loop) -> None:
    """Follows that merging, and cuts the state's box to its narrower rows."""
    joint = loop.joint
    end_sum(loop.ellipsoid_sum, loop.successor, 1 + loop.states, joint, 0, loop.state_remainder)
    for i in range(loop.states):
        centre, radius = joint.rows[0, i], 0.0
        for g in range(1, joint.count):
            radius += abs(joint.rows[g, i])
        radius += (abs(centre) + radius) * allowance(joint.count)
        joint.lower[i] = max(joint.lower[i], centre - radius)
        joint.upper[i] = min(joint.upper[i], centre + radius)
