"""Bounds for a policy that acts once a step on a dead-reckoned state, and takes effect late.

The command of step k is π(x̂ₖ), where x̂ₖ is within an *error* of the true state at the step's
start. A step is cut into segments. In one segment, the command of any step from `oldest` to the
present one may be in force. Each of those is π(x + e), where x is the state at the segment's start,
and e is within that step's error plus how far the state has *moved* since. So one evaluation of π
under sensor noise of that size bounds them all.

The error is that of a state estimate, carried forward over its age. Nobody knows just when a
command took effect, so the command that the dead reckoning assumes differs from the true one. The
integral of that difference over a step is its *doubt*, and adds to the error of the following
steps.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.jit.rounding import above, allowance
from nfl_safety_monitor.sets.zonotope import Zonotope

#: The rows of one step's entry in `Lag.trace`. By state: how far it moves in the step, and its
#: error. By input: its doubt, and its least and its greatest command.
MOVE, ERROR, DOUBT, LEAST, MOST = range(5)
#: A row of `Lag.law` is a gain for each state, and then these three columns.
BIAS, FLOOR, CEILING = -3, -2, -1
#: No estimate is carried forward for more than this many steps.
OLDEST_AGE = 1024


class Lag(Record):
    """What is known of the delays, and what a pass has found so far. Unused unless `is_on`."""

    is_on: int
    #: The longest delay of a command, in steps. It may be a fraction.
    share: float
    #: By state: a floor under the sensor noise of every segment.
    floor: Vector
    #: By age in steps, up to `ages`. `base` is the error without any doubt, by state. `growth` is
    #: the error that a unit of doubt leaves after that many steps, as (states, inputs).
    ages: int
    base: Matrix
    growth: Stack
    #: If the policy `is_linear`, it is clip(gain·x + bias, floor, ceiling), with a row of `law` for
    #: each input.
    is_linear: int
    law: Matrix
    #: By segment: its step, and the oldest step whose command may be in force in it.
    steps: Indices
    oldest: Indices
    #: By step: for how many seconds it is not known which command is in force.
    unsure: Vector
    #: By step: the rows from MOVE to MOST. The caller gives those of the steps before the first
    #: segment.
    trace: Stack
    #: The remaining fields describe the present segment. By state: half the distance between the
    #: states that any two of its commands acted on, and how much of the noise cancels when a
    #: sampled plant blends those commands.
    apart: Vector
    narrowing: Vector
    #: By input: half the distance between any two commands that one run may have in force.
    half: Vector
    #: By state: the noise under which the newest command was computed, and that for any command.
    #: The older commands make up at most the share `blend` of what the plant gets.
    near: Vector
    far: Vector
    blend: float
    #: As (states, inputs): about how far a unit of command moves the state in this segment, or 0.
    #: Any value is sound.
    effects: Matrix
    #: Scratch space for `cut_successor`.
    forms: Matrix
    terms: Matrix


def new_lag(segments: int, states: int, inputs: int, generators: int) -> Lag:
    ages = 1 + min(segments, OLDEST_AGE)
    rows = segments and segments + OLDEST_AGE
    return Lag(
        floor=zeros(states),
        base=zeros(ages, states),
        growth=zeros(ages, states, inputs),
        law=zeros(inputs, states + 3),
        steps=np.zeros(segments, dtype=np.int64),
        oldest=np.zeros(segments, dtype=np.int64),
        unsure=zeros(rows),
        trace=zeros(rows, MOST + 1, max(states, inputs)),
        apart=zeros(states),
        narrowing=zeros(states),
        half=zeros(inputs),
        near=zeros(states),
        far=zeros(states),
        effects=zeros(states, inputs),
        forms=zeros(inputs + 1, generators),
        terms=zeros(4, inputs),
    )


@optional_part
def write_noise(lag: Lag, k: int, weight: float, bounds: Matrix) -> None:
    """Writes to the (2, states) `bounds` the sensor noise that covers every command which may be in
    force in segment k.

    That noise is the largest, over the steps from `oldest` on, of a step's error plus the moves
    since its start. A sampled plant acts on a blend of the commands, in which the policy's have at
    least this `weight` together. The blend's noise is smaller, by `lag.narrowing`. For a continuous
    plant `weight` is 0.
    """
    step, oldest = lag.steps[k], lag.oldest[k]
    if k == 0 or lag.steps[k - 1] != step:
        _begin_step(lag, step)
    up = 1 + allowance(step - oldest)
    lag.blend = min(lag.share, 1.0) if weight == 1.0 else 1.0
    for i in range(len(lag.floor)):
        moved = blended = worst = older = newer = widest = 0.0
        for j in range(step, oldest - 1, -1):
            move, error = lag.trace[j, MOVE, i], lag.trace[j, ERROR, i]
            moved += move
            if weight > 0.0:
                blended += move * min(max(lag.share - (step - 1 - j), 0.0) / weight, 1.0)
            worst, widest = max(worst, error), max(widest, error + moved)
            older = max(older, error + moved) if j < step else older
            newer = max(newer, error + moved) if j > oldest else newer
        wide = max(widest * up, lag.floor[i])
        narrow = max((worst + blended) * up, lag.floor[i]) if weight > 0.0 else wide
        bounds[0, i], bounds[1, i] = -wide, wide
        lag.near[i], lag.far[i] = max(worst, lag.floor[i]), wide
        lag.apart[i] = 0.5 * (older + newer) * up
        lag.narrowing[i] = max(wide - narrow - wide * allowance(0), 0.0)


@kernel
def _begin_step(lag: Lag, step: int) -> None:
    """Starts a step's entry of the trace. Its error is `base` plus what each earlier doubt has
    grown to. No estimate is older than the first step of the trace.
    """
    row, age, inputs = lag.trace[step], min(step, lag.ages), len(lag.half)
    for i in range(len(lag.floor)):
        error = lag.base[age, i]
        for back in range(1, age + 1):
            for j in range(inputs):
                error += lag.growth[back, i, j] * lag.trace[step - back, DOUBT, j]
        row[MOVE, i], row[ERROR, i] = 0.0, error * (1 + allowance(age * inputs))
    for j in range(inputs):
        row[DOUBT, j], row[LEAST, j], row[MOST, j] = 0.0, math.inf, -math.inf


@optional_part
def narrow_noise(lag: Lag, output: Zonotope, spread: Vector) -> None:
    """Reduces `spread` to the noise of a blend of commands, after the network has been enclosed.

    Over the whole of the wider noise, the policy's `output` is linear in what it sees, plus a
    remainder. So a blend of its commands has the blend of their noises. `lag.half` takes what was
    removed, since it still parts one command from another.
    """
    for j in range(len(lag.half)):
        lag.half[j] = 0.0
        for i in range(len(lag.floor)):
            lag.half[j] += abs(output.rows[1 + i, j]) * lag.narrowing[i]
    for i in range(len(lag.floor)):
        spread[i] = above(spread[i] - lag.narrowing[i])


@optional_part
def measure_commands(lag: Lag, joint: Zonotope, column: int, shared: int, may_switch: bool) -> None:
    """Bounds `lag.half` by the least of three: the command's own generators, the gain of a linear
    law, and the command's box.

    The generators from `shared` on are the command's own. If the command in force `may_switch`
    within the segment, one symbol cannot stand for it throughout, so they become slack.
    """
    for j in range(len(lag.half)):
        own, by_gain = 0.0, 0.0 if lag.is_linear else math.inf
        for g in range(shared, joint.count):
            own += abs(joint.rows[g, column + j])
        own *= 1 + allowance(joint.count)
        for i in range(len(lag.floor)):
            by_gain += abs(lag.law[j, i]) * lag.apart[i]
        by_box = 0.5 * (joint.upper[column + j] - joint.lower[column + j])
        lag.half[j] = min(lag.half[j] + own, by_gain, by_box) * (1 + allowance(len(lag.floor)))
        if may_switch:
            joint.slack[column + j] = own
    if may_switch:
        joint.count = shared


@optional_part
def note_command(lag: Lag, k: int, j: int, half: float, least: float, most: float) -> None:
    """Records in the trace that input j lies between `least` and `most` in segment k, and within
    `half` of the command that the dead reckoning assumes.
    """
    step = lag.steps[k]
    row = lag.trace[step]
    row[DOUBT, j] = max(row[DOUBT, j], above(lag.unsure[step] * half))
    row[LEAST, j], row[MOST, j] = min(row[LEAST, j], least), max(row[MOST, j], most)


@optional_part
def note_move(
    lag: Lag, k: int, joint: Zonotope, column: int, successor: Zonotope, has_own: bool
) -> None:
    """Adds a bound on |successor - state| to the move of segment k's step.

    The two are over the same symbols, so their difference is a zonotope. If each command `has_own`
    generator, among the last rows, that generator shows the command's effect on the state. The
    command's share of the move can then be bounded by its box instead, which respects its limits.
    The smaller of the two bounds is taken.
    """
    m, count = len(lag.half), joint.count
    for i in range(len(lag.floor)):
        whole = rest = successor.slack[i] + allowance(count) * (successor.size[i] + joint.size[i])
        for j in range(m):
            own = joint.rows[count - m + j, column + j] if has_own else 0.0
            lag.effects[i, j] = effect = successor.rows[count - m + j, i] / own if own > 0 else 0.0
            rest += abs(effect) * max(-joint.lower[column + j], joint.upper[column + j])
            rest += abs(effect) * allowance(count + m) * joint.size[column + j]
        for g in range(count):
            move = successor.rows[g, i] - joint.rows[g, i]
            whole += abs(move)
            for j in range(m):
                move -= lag.effects[i, j] * joint.rows[g, column + j]
            rest += abs(move)
        lag.trace[lag.steps[k], MOVE, i] += above(min(whole, rest))
