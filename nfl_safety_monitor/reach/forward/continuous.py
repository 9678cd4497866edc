"""One control period of a continuous plant, integrated in sub-steps of adaptive length.

`plants/kernels/flow.py` proves each sub-step. This file chooses their lengths, which affects only
tightness, and has the enclosure of each checked against the sets.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.clock import monotonic
from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.rounding import above, below
from nfl_safety_monitor.plants.kernels.flow import (
    BETA,
    W_CENTRE,
    W_ERROR,
    W_SPREAD,
    Z_SPREAD,
    begin_flow,
    enclose_step,
    end_flow,
    find_rates,
    is_finite,
    propagate,
)
from nfl_safety_monitor.plants.kernels.forms import store_node
from nfl_safety_monitor.plants.kernels.tape import LOWER, SLACK, UPPER, Tape
from nfl_safety_monitor.reach.forward.checks import Checks, check_between_samples, needs_zonotope
from nfl_safety_monitor.reach.forward.loop import Loop, duration_of, step_at, tape_at
from nfl_safety_monitor.reach.forward.segments import record_piece
from nfl_safety_monitor.sets.zonotope import add_box, measure

#: A period is this many ticks. Sub-steps are whole numbers of ticks, so they add up exactly.
_PERIOD = 2**16
#: In ticks: a sub-step is shortened down to the first for accuracy, and down to the second if it
#: would otherwise fail.
_FINE, _SHORTEST = _PERIOD // 64, _PERIOD // 4096
_MOST_SUBSTEPS = 2048
#: The share of its tolerance that a recorded pose may lose each second to long sub-steps.
_POSE_DRIFT = 0.03


@optional_part
def sweep(loop: Loop, checks: Checks, k: int) -> bool:
    """Integrates `loop.joint` from step k to the next, and checks the sets all the way. False if no
    bounds were found.

    The result is in `loop.successor`, which the caller must measure. Where they are wanted, it also
    fills `loop.swept` and records the pose of each sub-step.
    """
    dynamics, tape = loop.dynamics, tape_at(loop, loop.dynamics.plants, k)
    flow, left, fault, step = dynamics.flow, _PERIOD, tape.failed, step_at(loop, k)
    in_next_step = int(loop.segments.overlap * _PERIOD + 0.5)
    if dynamics.ticks == 0:
        dynamics.ticks = _PERIOD
    elif k and duration_of(loop, k) != duration_of(loop, k - 1):
        ticks = dynamics.ticks * duration_of(loop, k - 1) / duration_of(loop, k)
        dynamics.ticks = (
            _PERIOD if dynamics.ticks == _PERIOD else int(min(max(ticks, _FINE), _PERIOD))
        )
    begin_flow(flow, tape, loop.joint)
    for substeps in range(1, _MOST_SUBSTEPS):
        if left == in_next_step:
            step, in_next_step = step + 1, 0
            tape = dynamics.plants[min(step, len(dynamics.plants) - 1)]
            fault = tape.failed
        if not (is_finite(flow) and monotonic() < dynamics.deadline and find_rates(flow, tape)):
            return False
        ticks = _take_substep(loop, checks, tape, k, step, left - in_next_step)
        if ticks == 0:
            return False
        for i in range(loop.states if len(loop.swept) else 0):
            low, high = tape.facts[i, LOWER], tape.facts[i, UPPER]
            loop.swept[k, 0, i] = low if substeps == 1 else min(low, loop.swept[k, 0, i])
            loop.swept[k, 1, i] = high if substeps == 1 else max(high, loop.swept[k, 1, i])
        if loop.segments.pose[0] >= 0:
            record_piece(loop.segments, tape, duration_of(loop, k) * (ticks / _PERIOD))
        left, tape.failed = left - ticks, fault
        if left == 0:
            dynamics.substeps = max(dynamics.substeps, substeps)
            end_flow(flow, loop.successor)
            return is_finite(flow)
    return False


@kernel
def _take_substep(loop: Loop, checks: Checks, tape: Tape, k: int, step: int, left: int) -> int:
    """Advances the flow by at most `left` ticks. Returns how many it took, or 0 if it failed.

    A sub-step that is too coarse, or that does not clear the sets, is tried again shorter.
    """
    dynamics, flow = loop.dynamics, loop.dynamics.flow
    while True:
        parts = -(-left // dynamics.ticks)
        ticks = -(-left // parts)
        h, is_fine, factor = duration_of(loop, k) * (ticks / _PERIOD), ticks <= _FINE, 0.5
        if enclose_step(flow, tape, h):
            coarseness = max(_coarseness(loop, tape), _pose_coarseness(loop, h))
            if not (coarseness <= 1.5 or is_fine):
                factor = max(0.9 / math.sqrt(coarseness), 0.25, _FINE / ticks)
            elif _check_substep(loop, checks, tape, k, step, is_fine) and propagate(flow, tape, h):
                factor = min(0.95 / math.sqrt(coarseness), 1.6)
                shortest = min(_FINE, int(1.3 * ticks))
                dynamics.ticks = min(max(int(factor * ticks), shortest), _PERIOD)
                return ticks
        if ticks <= _SHORTEST:
            return 0
        dynamics.ticks = int(factor * ticks)


@kernel
def _coarseness(loop: Loop, tape: Tape) -> float:
    """The error that the sub-step's length adds to the rates, divided by what is tolerated.

    The tolerance is a share of the relaxations' error at the start, of the set's width, and of the
    speed. A recorded pose may also use up a share of its own tolerance.
    """
    flow, segments, dt = loop.dynamics.flow, loop.segments, loop.dynamics.dt
    v, pose, fastest, worst = flow.vectors, segments.pose, 0.0, 1e-9
    for i in range(flow.states):
        fastest = max(fastest, abs(v[W_CENTRE, i]) + v[W_SPREAD, i])
    for i, node in enumerate(tape.outputs):
        speed = abs(v[W_CENTRE, i]) + v[W_SPREAD, i] + 0.01 * fastest
        tolerated = 0.3 * v[W_ERROR, i] + 0.003 * v[Z_SPREAD, i] / dt + 1e-4 * speed + 1e-80
        if i in (pose[0], pose[1], pose[2]):
            tolerated += _POSE_DRIFT * segments.tolerance
        worst = max(worst, (tape.facts[node, SLACK] - v[W_ERROR, i]) / tolerated)
    return worst


@kernel
def _pose_coarseness(loop: Loop, h: float) -> float:
    """How far the enclosure of a recorded pose strays from the runs, divided by what is
    tolerated.
    """
    v, worst = loop.dynamics.flow.vectors, 0.0
    for axis in range(3):
        i = loop.segments.pose[axis]
        if i >= 0:
            tolerated = loop.segments.tolerance * (2.0 if axis == 2 else 1.0) + 0.2 * v[Z_SPREAD, i]
            worst = max(worst, h * v[BETA, i] / tolerated)
    return worst


@kernel
def _check_substep(
    loop: Loop, checks: Checks, tape: Tape, k: int, step: int, is_final: bool
) -> bool:
    """Checks the sets on the sub-step's enclosure, which is the tape's inputs plus any noise that
    may have come early.

    False if the sub-step should be tried again shorter. If `is_final`, a failure is recorded
    instead, and the sub-step goes ahead.
    """
    substep_states, box = loop.dynamics.substep_states, loop.dynamics.substep_box[0]
    pending = loop.segments.pending
    for i in range(loop.states):
        box[0, i], box[1, i] = tape.facts[i, LOWER], tape.facts[i, UPPER]
        if len(pending) and pending[k, 0, i] < pending[k, 1, i]:
            box[0, i] = below(box[0, i] + pending[k, 0, i])
            box[1, i] = above(box[1, i] + pending[k, 1, i])
    has_zonotope = needs_zonotope(checks, k, step, box)
    if has_zonotope:
        for i in range(loop.states):
            store_node(tape, i, substep_states, i)
        if len(pending):
            add_box(substep_states, pending[k, 0], pending[k, 1], substep_states.slack)
        has_zonotope = measure(substep_states)
    return check_between_samples(checks, k, step, box, substep_states, has_zonotope, is_final)
