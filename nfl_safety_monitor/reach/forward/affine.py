"""The method `affine`: one step of the state's zonotope, through the observation, the network and
the plant.

A step is `apply_policy` and then `apply_plant`. Both work on `loop.joint`, which holds the state
and the command over the same symbols, so the plant sees how they are correlated.

Generators 1 to n are always those of the start box, so each state stays a known linear function of
the start plus bounded errors.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part, part
from nfl_safety_monitor.jit.lanes import LANES, fma, load, repeat, store
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Matrix
from nfl_safety_monitor.jit.rounding import above, allowance, below
from nfl_safety_monitor.networks.forward import assign_blame, enclose
from nfl_safety_monitor.networks.swamping import take_limits_if_swamped
from nfl_safety_monitor.plants.kernels.forms import (
    blame_symbols,
    evaluate_forms,
    load_inputs,
    store_outputs,
)
from nfl_safety_monitor.plants.kernels.tape import Tape
from nfl_safety_monitor.reach.forward.controller_memory import (
    blame_choice,
    box_loose_columns,
    copy_inputs,
    hull_of_choices,
    place_memory,
    repeat_first,
    replace_state,
    set_column,
)
from nfl_safety_monitor.reach.forward.lag import (
    measure_commands,
    narrow_noise,
    note_command,
    note_move,
    write_noise,
)
from nfl_safety_monitor.reach.forward.loop import (
    Loop,
    is_commanded,
    noise_at,
    plant_at,
    process_noise_after,
    runs_network,
    sensor_at,
    tape_at,
)
from nfl_safety_monitor.reach.forward.remainders import (
    bound_command_remainder,
    bound_state_remainder,
    gather_remainders,
    observe_remainder,
)
from nfl_safety_monitor.reach.forward.saturation import cut_successor
from nfl_safety_monitor.sets.linear_map import map_zonotope
from nfl_safety_monitor.sets.zonotope import Zonotope, add_box, measure, merge

#: A step starts an ellipsoid if it relaxes more than this many neurons for each generator that it
#: keeps.
_CROWDED = 3


@part
def apply_policy(loop: Loop, k: int) -> bool:
    """Writes step k's command to the command columns of `loop.joint`. False if the bounds blew up.

    The command is the network's output on the noisy observation. A command that is given for the
    first step replaces it, and a plan blends it with the plan's own commands.
    """
    loop.network.recording = k if loop.recording else -1
    loop.command_remainder.count = 0
    if k == 0:
        loop.state_remainder.count = 0
    if not runs_network(loop, k):
        _hold_command(loop)
        return True
    lag, is_continuous = loop.lag, loop.dynamics.is_continuous != 0
    weight = _least_weight(loop.plan[k]) if k < loop.planned else 1.0
    if lag.is_on:
        write_noise(lag, k, 0.0 if is_continuous else weight, loop.sensor_noise.bounds[0])
    if not (_observe(loop, k) and _run_network(loop, k)):
        return False
    if loop.blaming:
        assign_blame(loop.network, loop.seen, loop.importance, loop.blame)
    if lag.is_on:
        narrow_noise(lag, loop.network.layers[len(loop.network.layers) - 1].values, loop.spread)
    shared = loop.joint.count
    _take_command(loop)
    if loop.has_general_controller:
        finish_outputs(loop, shared)
    if is_commanded(loop, k):
        _hold_command(loop)
    if lag.is_on:
        may_switch = is_continuous and lag.oldest[k] < lag.steps[k]
        measure_commands(lag, loop.joint, loop.command_column, shared, may_switch)
    for j in range(loop.inputs if lag.is_on or k < loop.planned else 0):
        half = follow_plan(loop, loop.plan[k], weight, j) if k < loop.planned else 0.0
        if lag.is_on:
            half += lag.half[j] * (weight if is_continuous else min(weight, lag.share))
            column = loop.command_column + j
            note_command(lag, k, j, half, loop.joint.lower[column], loop.joint.upper[column])
    return True


@kernel
def apply_plant(loop: Loop, k: int) -> bool:
    """Replaces the state in `loop.joint` by that of step k + 1. False if the bounds blew up.

    It applies the plant to the state and the command, adds the process noise, and merges generators
    to keep their number in bounds. Continuous equations, and a continuous plant under a plan, must
    already have been integrated into `loop.successor`.
    """
    successor, dynamics = loop.successor, loop.dynamics
    is_integrated = k < loop.planned or loop.segments.is_integrated != 0
    if len(loop.plants) and not (dynamics.is_continuous and is_integrated):
        map_zonotope(plant_at(loop, k), loop.joint, loop.joint.live_count, successor)
    elif not (dynamics.is_continuous or apply_equations(dynamics.plants[0], loop.joint, successor)):
        return False
    for j in range(0, loop.states if loop.recording else 0, LANES):
        store(loop.plant_errors, (k, j), load(successor.slack, j))
    lower, upper = process_noise_after(loop, k)
    add_box(successor, lower, upper, successor.slack)
    if not measure(successor):
        return False
    if loop.lag.is_on:
        follow_lag(loop, k)
    if loop.blaming and not len(loop.plants):
        tape, scale = dynamics.plants[0], dynamics.dt if dynamics.is_continuous else 1.0
        blame_symbols(tape, scale, successor.radius, loop.blame)
        for j in range(loop.inputs):
            loop.importance[j] = tape.adjoints[loop.states + j]
    if loop.memory.size:
        return take_state_and_memory(loop, k)
    has_remainder = loop.state_remainder.count + loop.command_remainder.count > 0
    if has_remainder:
        gather_remainders(loop)
    _take_state(loop)
    if has_remainder:
        bound_state_remainder(loop)
    return True


@optional_part
def apply_equations(tape: Tape, source: Zonotope, out: Zonotope) -> bool:
    """Evaluates a tape on the live columns of `source` into `out`, over the same symbols. False if
    a value leaves its domain or blows up.
    """
    load_inputs(tape, source)
    if not evaluate_forms(tape):
        return False
    store_outputs(tape, out)
    return True


@optional_part
def observe_equations(loop: Loop, k: int) -> bool:
    """Evaluates an observation that is not linear into `loop.seen`.

    The error of its relaxations acts like more sensor noise, so it moves from the slack to
    `loop.spread`. An angle that sensor noise may carry across ±π is treated as crossing it.
    """
    tape, seen = tape_at(loop, loop.dynamics.sensors, k), loop.seen
    lower, upper = noise_at(loop, loop.sensor_noise, k)
    tape.guard = 0.0
    for i in range(seen.width):
        tape.guard = max(tape.guard, loop.radians_per_noise[i] * max(-lower[i], upper[i]))
    if not (apply_equations(tape, loop.joint, seen) and measure(seen)):
        return False
    if loop.blaming:
        blame_symbols(tape, 0.1, seen.radius, loop.blame)
    for i in range(0, seen.width, LANES):
        store(loop.spread, i, load(seen.slack, i))
        store(seen.slack, i, load(seen.slack, i) * allowance(0))
    return True


@inlined
def _observe(loop: Loop, k: int) -> bool:
    """Writes step k's observation to `loop.seen`, and the half-widths of its noise to
    `loop.spread`. The box of `loop.seen` covers that noise, and its rows do not.
    """
    seen = loop.seen
    if len(loop.sensors):
        map_zonotope(sensor_at(loop, k), loop.joint, loop.states, seen)
        if not measure(seen):
            return False
        for i in range(0, seen.width, LANES):
            store(loop.spread, i, 0.0)
            if loop.recording:
                store(loop.sensor_errors, (k, i), load(seen.slack, i))
    elif not observe_equations(loop, k):
        return False
    lower, upper = noise_at(loop, loop.sensor_noise, k)
    add_box(seen, lower, upper, loop.spread)
    for i in range(0, seen.width, LANES):
        moved = abs(load(lower, i)) + abs(load(upper, i))
        store(seen.size, i, (load(seen.size, i) + moved) * (1 + 2 * allowance(0)))
    if k == 0 and loop.memory.is_new:
        repeat_first(loop.memory, seen, loop.spread)
    return True


@inlined
def _run_network(loop: Loop, k: int) -> bool:
    """Encloses the network's outputs on the observation, in its last layer's values."""
    network, is_traced = loop.network, loop.recording or loop.blaming
    may_skip_network = (
        loop.may_skip_network and not is_traced and k > 0 and runs_network(loop, k - 1)
    )
    if may_skip_network and take_limits_if_swamped(network, loop.seen):
        loop.state_remainder.count = 0  # It would cost more than the rest of the step.
        return True
    if loop.state_remainder.count:
        observe_remainder(loop)
    is_bounded = enclose(network, loop.seen, loop.spread)
    network.ellipsoid.count = 0
    return is_bounded


@optional_part
def follow_lag(loop: Loop, k: int) -> None:
    """Records in `loop.lag` how far the state moves in segment k. Under a linear law that may
    saturate, it also tightens the next state.
    """
    lag, joint, column = loop.lag, loop.joint, loop.command_column
    is_policy = k >= loop.planned or _least_weight(loop.plan[k]) == 1.0
    is_held = loop.dynamics.is_continuous == 0 or (is_policy and lag.oldest[k] == lag.steps[k])
    note_move(lag, k, joint, column, loop.successor, is_held)
    if lag.is_linear and is_policy and is_held:
        cut_successor(lag, joint, column, loop.successor)


@inlined
def _least_weight(choices: Floats) -> float:
    """The smallest weight β of the policy among the `CHOICES` of one step of a plan."""
    last = choices.shape[1] - 1
    return float(min(choices[0, last], choices[1, last], choices[2, last], choices[3, last]))


@optional_part
def follow_plan(loop: Loop, choices: Matrix, weight: float, j: int) -> float:
    """Makes input j an enclosure of the plan's choices a + β·π, where π is the policy's command.

    With w = `weight`, the least β, each choice is w·π + (a + (β - w)·π). The first term keeps its
    symbols. The second is bounded by one interval over all choices, whose half-width is returned.

    On a sampled plant that interval joins the generator that `merge` wrote last for this input. On
    a continuous plant it may change at any time within the step, so it becomes slack.
    """
    joint, m, column = loop.joint, loop.inputs, loop.command_column + j
    lower, upper = joint.lower[column], joint.upper[column]
    least, most, low, high = math.inf, -math.inf, math.inf, -math.inf
    for choice in choices:
        rest = choice[2 * m] - weight
        least = min(least, below(choice[j] + below(choice[2 * m] * lower)))
        most = max(most, above(choice[m + j] + above(choice[2 * m] * upper)))
        low = min(low, below(choice[j] + below(rest * lower)))
        high = max(high, above(choice[m + j] + above(rest * upper)))
    middle, size = 0.5 * low + 0.5 * high, weight * joint.size[column]
    half = above(max(high - middle, middle - low)) + allowance(0) * (size + abs(middle))
    for g in range(joint.count):
        joint.rows[g, column] *= weight
    joint.rows[0, column] += middle
    joint.size[column] = above(size + abs(middle) + half)
    joint.lower[column], joint.upper[column] = least, most
    if loop.dynamics.is_continuous:
        joint.slack[column] = above(weight * joint.slack[column] + half)
    else:
        own = joint.count - m + j
        joint.rows[own, column] = above(joint.rows[own, column] + half)
    return half


@inlined
def _hold_command(loop: Loop) -> None:
    """Sets the command columns to exactly `loop.command`."""
    for j in range(loop.inputs):
        set_column(loop.joint, loop.command_column + j, loop.command[j], 0.0)


@inlined
def _take_command(loop: Loop) -> None:
    """Copies the network's output into the command columns of `loop.joint`.

    The output is centre + J·d + E·ε, as `networks/forward.py` describes. J times the observation's
    generators gives its rows over the state's symbols. The symbols of the sensor noise and of the
    relaxed neurons are the command's own. They are merged here, before the plant's B turns them off
    the axes, and are appended as new rows.
    """
    joint, seen, column = loop.joint, loop.seen, loop.command_column
    output = loop.network.layers[len(loop.network.layers) - 1].values
    shared, rho = joint.count, allowance(seen.width)
    copy_inputs(loop.memory, loop.network.entrance, output)
    multiply(joint.rows, column, seen.rows, shared, seen.live, output.rows[1:], output.width)
    for j in range(0, output.width, LANES):
        size = load(output.size, j)
        store(output.slack, j, fma(size, rho, load(output.slack, j)))
        for i in range(seen.width):
            store(output.rows, (1 + i, j), load(output.rows, (1 + i, j)) * repeat(loop.spread, i))
        store(joint.rows, (0, column + j), load(output.rows, (0, j)))
        store(joint.lower, column + j, load(output.lower, j))
        store(joint.upper, column + j, load(output.upper, j))
        store(joint.size, column + j, size * (1 + 4 * allowance(output.count)))
        store(joint.slack, column + j, 0.0)
    joint.count = merge(output, 1, loop.command_generators, joint.rows, shared, column)
    for g in range(shared, joint.count):
        for j in range(0, loop.states, LANES):
            store(joint.rows, (g, j), 0.0)
    if loop.has_ellipsoids and output.count - seen.width > _CROWDED * loop.command_generators:
        bound_command_remainder(loop)


@optional_part
def finish_outputs(loop: Loop, shared: int) -> None:
    """Completes the outputs of a controller that is more than a plain network: boxes the loose
    ones, and turns a discrete policy's scores into a command.

    It follows `_take_command`, whose `merge` left one symbol for each column from the command's on.
    The first `shared` rows are those that the outputs share with the state.
    """
    joint, memory, column = loop.joint, loop.memory, loop.command_column
    own_row = joint.count - (joint.width - column)
    box_loose_columns(joint, column, memory.score_column, shared, own_row)
    if len(memory.actions):
        hull_of_choices(memory, joint, column, own_row)
    if loop.blaming:
        blame_choice(memory, joint, loop.blame)


@optional_part
def take_state_and_memory(loop: Loop, k: int) -> bool:
    """As `_take_state`, for a controller with memory, whose columns are merged with the state's.

    The controller remembers its own command, and not one that was given in its place.
    """
    joint, first = loop.joint, 1 + loop.states
    replace_state(loop.memory, joint, loop.successor)
    if not runs_network(loop, k):
        place_memory(loop.memory, joint, loop.command_column, loop.inputs)
    if not measure(joint):
        return False
    joint.count = merge(joint, first, loop.state_generators, joint.rows, first, 0)
    for j in range(0, joint.width, LANES):
        store(joint.slack, j, 0.0)
    return measure(joint)


@inlined
def _take_state(loop: Loop) -> None:
    """Copies `loop.successor` into the state columns of `loop.joint`. It keeps the start's
    generators, and merges the others with the slack.
    """
    joint, successor, first = loop.joint, loop.successor, 1 + loop.states
    for j in range(0, loop.states, LANES):
        for g in range(first):
            store(joint.rows, (g, j), load(successor.rows, (g, j)))
        store(joint.lower, j, load(successor.lower, j))
        store(joint.upper, j, load(successor.upper, j))
        store(joint.size, j, load(successor.size, j))
    joint.count = merge(successor, first, loop.state_generators, joint.rows, first, 0)
