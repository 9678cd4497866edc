"""One pass over one cell of the start set."""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.lanes import LANES, larger, load, padded, smaller, store
from nfl_safety_monitor.jit.record import Record, Stack, zeros
from nfl_safety_monitor.jit.rounding import HUGE
from nfl_safety_monitor.reach.affine import advance
from nfl_safety_monitor.reach.checks import Checks, applies, check_step, new_checks
from nfl_safety_monitor.reach.closed_form import advance_box
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.loop import Loop, new_loop
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.comparison import clearance
from nfl_safety_monitor.sets.obstacle import BOX, Obstacle
from nfl_safety_monitor.sets.zonotope import set_box

#: Flags for the methods of a pass.
CLOSED_FORM, AFFINE = 1, 2


class Pass(Record):
    loop: Loop
    checks: Checks
    #: The box of each step, as padded (horizon + 1, 2, n). Entry 0 is the cell.
    tube: Stack


def new_pass(problem: Problem) -> Pass:
    loop = new_loop(problem)
    return Pass(
        loop=loop,
        checks=new_checks(problem, len(loop.joint.rows)),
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
    """Fills the tube and adds to the checks. Returns the first step with no finite bounds.

    With both methods, each runs by itself and their boxes are intersected. Sharing bounds between
    them would change their relaxations, and could end looser than one of them alone.
    """
    loop, tube, checks = work.loop, work.tube, work.checks
    boxed, largest = 0, 0.0
    for i in range(loop.states):
        largest = max(largest, -tube[0, 0, i], tube[0, 1, i])
    if not largest < HUGE:
        methods = 0
    if methods & CLOSED_FORM:
        while boxed < loop.horizon and advance_box(
            loop, boxed, tube[boxed], start, tube[boxed + 1]
        ):
            boxed += 1
    for k in range(boxed + 1, loop.horizon + 1):
        for i in range(loop.states):
            tube[k, 0, i], tube[k, 1, i] = -math.inf, math.inf
    shaped = methods & AFFINE != 0
    if shaped:
        set_box(loop.joint, tube[0, 0], tube[0, 1], loop.states)
    for k in range(loop.horizon + 1):
        if k > 0 and shaped:
            shaped = advance(loop, k - 1)
        if shaped:
            for j in range(0, loop.states, LANES):
                store(tube, (k, 0, j), larger(load(loop.joint.lower, j), load(tube, (k, 0, j))))
                store(tube, (k, 1, j), smaller(load(loop.joint.upper, j), load(tube, (k, 1, j))))
        elif k > boxed:
            _fail_from(work, k)
            return k
        check_step(checks, k, loop.first_step + k, k == loop.horizon, tube[k], loop.joint, shaped)
    return NEVER


@kernel
def _fail_from(work: Pass, first: int) -> None:
    checks, loop = work.checks, work.loop
    for r in range(len(checks.roles)):
        for k in range(first, loop.horizon + 1):
            if applies(checks, r, loop.first_step + k, k == loop.horizon):
                checks.unproved[r], checks.margins[r] = min(checks.unproved[r], k), 0.0
                break
