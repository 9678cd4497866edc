"""A policy that is refreshed once a step, on a reckoned state, and takes effect late.

The command of step k is π(x̂ₖ), where x̂ₖ is within an *error* of the true state at the step's
start. In a segment, the command of any step from `oldest` to the present one may be in force. Each
of those is π(x + e), where x is the state at the segment's start, and e is within that step's error
plus the *moves* since. So one evaluation of π under sensor noise bounds them all.

The error is that of an estimate, carried over its age. Nobody knows just when a command took
effect, so the reckoning's command differs from the true one. The integral of that difference over
a step is its *doubt*, and adds to the error of the following steps.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.jit.rounding import above, allowance
from nfl_safety_monitor.sets.zonotope import Zonotope

#: What `Lag.trace` holds of each step: by state its move and its error, then by input its doubt,
#: its least command and its largest.
MOVE, ERROR, DOUBT, LEAST, MOST = range(5)
#: The last columns of `Lag.law`, after one for each state.
BIAS, FLOOR, CEILING = -3, -2, -1
#: Steps. No estimate is carried for longer than this.
OLDEST_AGE = 1024


class Lag(Record):
    is_on: int
    #: The part of a step, or the number of steps, by which a command may take effect late.
    share: float
    #: The least sensor noise.
    floor: Vector
    #: By age in steps, up to `ages`: the error without any doubt, and as (states, inputs) the
    #: error that a doubt leaves after so many steps.
    ages: int
    base: Matrix
    growth: Stack
    #: If the policy `is_linear` but for its limits: a row for each input.
    is_linear: int
    law: Matrix
    #: By segment: its step, and the oldest step whose command may be in force in it.
    steps: Indices
    oldest: Indices
    #: By step: for how many seconds the command in force may be unsure.
    unsure: Vector
    #: By step. Those before the first segment's are given.
    trace: Stack
    #: Of the present segment. By state: half the distance between what any two of its commands
    #: acted on, and by how much a sampled plant's blend of them narrows the noise.
    apart: Vector
    narrowing: Vector
    #: By input: half the distance between any two of its commands in one run.
    half: Vector
    #: By state: the noise of its newest command, and of any. The older ones make up at most the
    #: share `blend` of what the plant gets.
    near: Vector
    far: Vector
    blend: float
    #: As (states, inputs): about how far a unit of command moves the state in it, or 0.
    effects: Matrix
    #: Room for `cut_successor`.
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
    """Writes segment k's sensor noise to `bounds`, as (2, states). A sampled plant blends the
    commands, of which the policy's have at least this `weight` together; otherwise it is 0."""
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
    """No estimate is older than the first step."""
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
    """The policy's `output` is linear in what it sees, plus a rest, all over the wide noise. So a
    blend of its commands has the blend of their noises, which is `spread` from here on."""
    for j in range(len(lag.half)):
        lag.half[j] = 0.0
        for i in range(len(lag.floor)):
            lag.half[j] += abs(output.rows[1 + i, j]) * lag.narrowing[i]
    for i in range(len(lag.floor)):
        spread[i] = above(spread[i] - lag.narrowing[i])


@optional_part
def measure_commands(lag: Lag, joint: Zonotope, column: int, shared: int, may_switch: bool) -> None:
    """The generators from `shared` on are the command's own. If it `may_switch` at any time, they
    become slack."""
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
    """Input j lies from `least` to `most` in segment k, and within `half` of the reckoning's."""
    step = lag.steps[k]
    row = lag.trace[step]
    row[DOUBT, j] = max(row[DOUBT, j], above(lag.unsure[step] * half))
    row[LEAST, j], row[MOST, j] = min(row[LEAST, j], least), max(row[MOST, j], most)


@optional_part
def note_move(
    lag: Lag, k: int, joint: Zonotope, column: int, successor: Zonotope, has_own: bool
) -> None:
    """The state and its successor are over the same symbols, so their difference is a zonotope.
    Where each command `has_own` generator, the last ones, these tell its effect. That much of the
    move is also bounded by the command's box, which knows of its limits."""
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
