"""The property, checked step by step on the sets of one cell."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.record import Indices, Record, Vector, zeros
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.comparison import (
    box_clearance,
    box_is_within,
    clearance,
    is_within,
    turn_to,
)
from nfl_safety_monitor.sets.obstacle import BOX, Obstacle, new_obstacle
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope, set_box

AVOID, STAY_IN, GOAL = range(3)


class Checks(Record):
    """One entry for each of `Problem.regions`."""

    obstacles: list[Obstacle]
    roles: Indices
    first_steps: Indices
    last_steps: Indices
    #: The first step at which each is not proved, and the least clearance at the steps before.
    unproved: Indices
    cleared: Vector
    #: The least clearance at any step, so 0 where one is not proved.
    margins: Vector
    #: `unproved` and `cleared` of a larger cell that holds this one, whose proofs carry over.
    known: Indices
    known_cleared: Vector
    #: The step before which each was last found unproved between two samples.
    crossed: Indices
    #: Room for a step's box as a zonotope.
    box: Zonotope


def new_checks(problem: Problem, n: int, capacity: int) -> Checks:
    regions = [region for *_, region in problem.regions]
    roles = [("avoid", "stay_in", "goal").index(role) for role, *_ in problem.regions]
    steps = [[min(step, NEVER) for step in region.steps or (0, NEVER)] for region in regions]
    first_steps, last_steps = np.array(steps, dtype=np.int64).reshape(-1, 2).T.copy()
    return Checks(
        obstacles=[new_obstacle(region, n, capacity) for region in regions],
        roles=np.array(roles, dtype=np.int64),
        first_steps=first_steps,
        last_steps=last_steps,
        unproved=np.zeros(len(regions), dtype=np.int64),
        cleared=zeros(len(regions)),
        margins=zeros(len(regions)),
        known=np.zeros(len(regions), dtype=np.int64),
        known_cleared=zeros(len(regions)),
        crossed=np.zeros(len(regions), dtype=np.int64),
        box=new_zonotope(n, 1 + n),
    )


@kernel
def clear_checks(checks: Checks) -> None:
    for r in range(len(checks.roles)):
        checks.unproved[r], checks.known[r] = NEVER, 0
        checks.cleared[r] = checks.margins[r] = math.inf


@kernel
def applies(checks: Checks, r: int, step: int, is_last: bool) -> bool:
    if checks.roles[r] == GOAL:
        return is_last
    return bool(checks.first_steps[r] <= step <= checks.last_steps[r])


@kernel
def check_step(
    checks: Checks, k: int, step: int, is_last: bool, box: Floats, states: Zonotope, shaped: bool
) -> None:
    """Checks step k of the pass, which is `step` of the scenario. The states lie in the (2, n)
    `box` and, if `shaped`, in the zonotope `states`; a proof on either is enough."""
    for r in range(len(checks.roles)):
        if k >= checks.unproved[r] or not applies(checks, r, step, is_last):
            continue
        checks.crossed[r] = NEVER
        if not _is_proved(checks, r, k, box, states, shaped):
            checks.unproved[r], checks.margins[r] = k, 0.0


@kernel
def watches_passage(checks: Checks, r: int, k: int, step: int) -> bool:
    """Whether set r is still to be proved between step k of the pass and the next. It applies
    there if it does at both."""
    is_open = k + 1 < checks.unproved[r] and checks.roles[r] != GOAL
    return bool(is_open and checks.first_steps[r] <= step < checks.last_steps[r])


@kernel
def needs_shape(checks: Checks, k: int, step: int, box: Floats) -> bool:
    """Whether the box alone leaves some check of a passage open, or could lower a margin."""
    for r in range(len(checks.roles)):
        obstacle = checks.obstacles[r]
        if watches_passage(checks, r, k, step):
            if checks.roles[r] == AVOID:
                if not box_clearance(obstacle, box[0], box[1]) >= checks.cleared[r]:
                    return True
            elif obstacle.kind != BOX:
                return True
    return False


@kernel
def check_passage(
    checks: Checks, k: int, step: int, box: Floats, states: Zonotope, shaped: bool, is_final: bool
) -> bool:
    """Checks some of the time after step k. False if a set is not proved and, since this is not
    final, the caller should try a smaller piece. Such a failure counts against step k + 1."""
    for r in range(len(checks.roles)):
        if watches_passage(checks, r, k, step) and not _is_proved(
            checks, r, k + 1, box, states, shaped
        ):
            if not is_final:
                return False
            checks.unproved[r], checks.crossed[r], checks.margins[r] = k + 1, k + 1, 0.0
    return True


@kernel
def _is_proved(checks: Checks, r: int, k: int, box: Floats, states: Zonotope, shaped: bool) -> bool:
    """Also lowers the margins, if it is."""
    obstacle = checks.obstacles[r]
    others = turn_to(obstacle, box[0], box[1], checks.roles[r] == AVOID)
    if checks.roles[r] == AVOID:
        distance = min(_clearance(checks, obstacle, box, states, shaped, checks.cleared[r]), others)
        if k < checks.known[r]:
            distance = max(distance, checks.known_cleared[r])
        if distance > 0.0:
            checks.cleared[r] = min(checks.cleared[r], distance)
            checks.margins[r] = min(checks.margins[r], distance)
        return distance > 0.0
    if k < checks.known[r]:
        return True
    if obstacle.kind == BOX:
        return box_is_within(obstacle, box[0], box[1])
    return (shaped and is_within(obstacle, states)) or is_within(
        obstacle, _as_zonotope(checks, box)
    )


@kernel
def _clearance(
    checks: Checks, obstacle: Obstacle, box: Floats, states: Zonotope, shaped: bool, least: float
) -> float:
    """Tries the cheapest test first, and stops once the distance cannot be the least so far."""
    enough = max(least, 1e-300)
    distance = box_clearance(obstacle, box[0], box[1])
    if distance < enough and shaped and not (obstacle.kind == BOX and _has_one_side(obstacle)):
        distance = max(distance, clearance(obstacle, states, enough))
    if obstacle.kind != BOX and (distance == 0.0 if shaped else distance < enough):
        distance = max(distance, clearance(obstacle, _as_zonotope(checks, box), enough))
    return distance


@kernel
def _has_one_side(obstacle: Obstacle) -> bool:
    """Whether a box limits only one state, so that the set's own box decides."""
    limited = 0
    for i in range(len(obstacle.lower)):
        limited += obstacle.lower[i] > -math.inf or obstacle.upper[i] < math.inf
    return limited <= 1


@kernel
def _as_zonotope(checks: Checks, box: Floats) -> Zonotope:
    set_box(checks.box, box[0], box[1], checks.box.width)
    return checks.box
