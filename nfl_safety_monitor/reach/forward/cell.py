"""One pass over one cell of the start set: step, check the property, and step again.

`has_zonotope` says whether `loop.joint` still holds the states. Once it does not, only the box of
each step remains, and only if the closed form has found one.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import kernel, optional_part, part
from nfl_safety_monitor.jit.lanes import LANES, larger, load, padded, smaller, store
from nfl_safety_monitor.jit.record import Record, Stack, zeros
from nfl_safety_monitor.jit.rounding import HUGE
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.forward.affine import apply_plant, apply_policy
from nfl_safety_monitor.reach.forward.checks import (
    Checks,
    applies,
    check_step,
    is_pending_between,
    new_checks,
)
from nfl_safety_monitor.reach.forward.closed_form import advance_box
from nfl_safety_monitor.reach.forward.continuous import sweep
from nfl_safety_monitor.reach.forward.controller_memory import place_memory
from nfl_safety_monitor.reach.forward.loop import Loop, step_at
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.comparison import clearance
from nfl_safety_monitor.sets.obstacle import BOX, Obstacle
from nfl_safety_monitor.sets.zonotope import measure, set_box

#: Bit flags for the methods that a pass runs: `reach-lp` and `affine`.
CLOSED_FORM, AFFINE = 1, 2
#: The phases of `run_phase`.
BEGIN, DECIDE, MOVE = 1, 2, 3


class Pass(Record):
    """A loop, what is proved of its property, and its tube."""

    loop: Loop
    checks: Checks
    #: The box of each step, as (horizon + 1, 2, n) with padded rows. Entry 0 is the cell.
    tube: Stack


def new_pass(problem: Problem, loop: Loop) -> Pass:
    return Pass(
        loop=loop,
        checks=new_checks(
            problem, loop.states, max(len(loop.joint.rows), len(loop.dynamics.substep_states.rows))
        ),
        tube=zeros(problem.horizon + 1, 2, padded(loop.states)),
    )


@kernel
def misses_start(work: Pass, start: Obstacle) -> bool:
    """Whether the cell is proved to hold no point of a start set that is not a box."""
    if start.kind == BOX:
        return False
    box = work.checks.box
    set_box(box, work.tube[0, 0], work.tube[0, 1], box.width)
    return clearance(start, box, 1e-300) > 0.0


@kernel
def run_cell(work: Pass, start: Obstacle, methods: int) -> int:
    """Bounds every step from the cell in `work.tube[0]`, and adds the outcome to the checks.
    Returns the first step with no finite bounds, or NEVER.

    With both methods, each runs by itself and their boxes are intersected. Sharing bounds between
    them would change their relaxations, and could end looser than one of them alone.
    """
    loop, tube, boxed = work.loop, work.tube, 0
    is_bounded = begin_cell(work)
    while is_bounded and methods & CLOSED_FORM and loop.is_linear and boxed < loop.horizon:
        if not advance_box(loop, boxed, tube[boxed], start, tube[boxed + 1]):
            break
        boxed += 1
    for k in range(boxed + 1, loop.horizon + 1):
        for i in range(loop.states):
            tube[k, 0, i], tube[k, 1, i] = -math.inf, math.inf
    has_zonotope = is_bounded and methods & AFFINE != 0
    if has_zonotope and methods & CLOSED_FORM:
        begin_cell(work)
    for k in range(loop.horizon + 1):
        has_zonotope = take_step(work, k, has_zonotope)
        if k > boxed and not has_zonotope:
            fail_from(work, k)
            return k
    return NEVER


@optional_part
def run_phase(work: Pass, phase: int, k: int) -> bool:
    """One phase of an `affine` pass, for a caller that changes `loop.joint` between phases.

    `BEGIN` makes the cell step 0, `DECIDE` adds step k's command, and `MOVE` goes on to step k + 1.
    False if there are no bounds; the sets then count as not proved from that step on.
    """
    loop, step = work.loop, k + (phase != BEGIN)
    loop.state_remainder.count = loop.command_remainder.count = 0  # Their rows may have changed.
    has_zonotope = begin_cell(work) if phase == BEGIN else measure(loop.joint)
    if phase == DECIDE and has_zonotope and apply_policy(loop, k):
        return True
    has_zonotope &= phase != DECIDE
    for i in range(loop.states if phase != BEGIN else 0):
        work.tube[step, 0, i], work.tube[step, 1, i] = -math.inf, math.inf
    has_zonotope = finish_step(work, step, has_zonotope)
    if not has_zonotope:
        fail_from(work, step)
    return has_zonotope


@kernel
def begin_cell(work: Pass) -> bool:
    """Makes the cell the zonotope of step 0, with the controller's initial memory. False if the
    cell is too large to compute with.
    """
    cell, largest = work.tube[0], 0.0
    for i in range(work.loop.states):
        largest = max(largest, -cell[0, i], cell[1, i])
    for i in range(work.loop.states if work.loop.blaming else 0):
        work.loop.blame[i] = 0.0
    for j in range(work.loop.inputs if work.loop.blaming else 0):
        work.loop.importance[j] = 1.0
    if largest < HUGE:
        loop = work.loop
        set_box(loop.joint, cell[0], cell[1], loop.states)
        place_memory(loop.memory, loop.joint, loop.command_column, loop.memory.size)
    return largest < HUGE


@kernel
def take_step(work: Pass, k: int, has_zonotope: bool) -> bool:
    """Moves the zonotope, if there still is one, from step k - 1 to step k. Then cuts that step's
    box to it, and checks the step unless it has no bounds. Returns whether there is a zonotope.
    """
    return finish_step(work, k, has_zonotope and (k == 0 or apply_policy(work.loop, k - 1)))


@part
def finish_step(work: Pass, k: int, has_zonotope: bool) -> bool:
    """The part of `take_step` that follows the command: the plant, the box and the checks."""
    loop, tube = work.loop, work.tube
    if k > 0 and has_zonotope:
        has_zonotope = _sweep_period(work, k - 1) and apply_plant(loop, k - 1)
    if k > 0 and loop.dynamics.is_continuous and not has_zonotope:
        _fail_between_samples(work, k - 1)
    for j in range(0, loop.states if has_zonotope else 0, LANES):
        store(tube, (k, 0, j), larger(load(loop.joint.lower, j), load(tube, (k, 0, j))))
        store(tube, (k, 1, j), smaller(load(loop.joint.upper, j), load(tube, (k, 1, j))))
    if tube[k, 1, 0] < math.inf:
        is_last = k == loop.horizon
        check_step(work.checks, k, step_at(loop, k), is_last, tube[k], loop.joint, has_zonotope)
    return has_zonotope


@kernel
def _sweep_period(work: Pass, k: int) -> bool:
    """Integrates a continuous plant from step k to the next, and checks the sets on the way. False
    if no bounds were found.

    A linear plant reaches its next sample by the matrix exponential, so it is integrated only if
    some set applies between the samples or `loop.swept` is wanted.
    """
    loop, is_watched = work.loop, False
    for r in range(len(work.checks.roles) if loop.dynamics.is_continuous else 0):
        is_watched |= is_pending_between(work.checks, r, k, step_at(loop, k))
    if k == 0:
        loop.dynamics.ticks = loop.dynamics.substeps = 0
    if is_watched or (loop.dynamics.is_continuous and (len(loop.swept) or not len(loop.plants))):
        return sweep(loop, work.checks, k)
    return True


@kernel
def _fail_between_samples(work: Pass, k: int) -> None:
    """Marks every set that applies between step k and the next as not proved there, unless a larger
    cell has proved it. The boxes at the two samples say nothing of the time between them.
    """
    checks = work.checks
    for r in range(len(checks.roles)):
        if is_pending_between(checks, r, k, step_at(work.loop, k)):
            if k + 1 < checks.known[r]:
                checks.cleared[r] = min(checks.cleared[r], checks.known_cleared[r])
            else:
                checks.unproved[r], checks.failed_between[r], checks.margins[r] = k + 1, k + 1, 0.0


@kernel
def fail_from(work: Pass, first: int) -> None:
    """Marks every set as not proved at the first step from `first` on at which it applies."""
    checks = work.checks
    for r in range(len(checks.roles)):
        k = next_step(work, r, first)
        if k != NEVER:
            checks.unproved[r], checks.margins[r] = min(checks.unproved[r], k), 0.0


@kernel
def next_step(work: Pass, r: int, first: int) -> int:
    """The first step from `first` on at which set r applies, or NEVER."""
    for k in range(first, work.loop.horizon + 1):
        if applies(work.checks, r, step_at(work.loop, k), k == work.loop.horizon):
            return k
    return NEVER
