"""The property, checked step by step on the sets of one cell."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.record import Indices, Record, Vector, zeros
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.comparison import box_clearance, box_is_within, clearance, is_within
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
    #: Room for a step's box as a zonotope.
    box: Zonotope


def new_checks(problem: Problem, capacity: int) -> Checks:
    n, regions = len(problem.plant.states), [region for *_, region in problem.regions]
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
        obstacle = checks.obstacles[r]
        if checks.roles[r] == AVOID:
            distance = _clearance(checks, obstacle, box, states, shaped, checks.cleared[r])
            if k < checks.known[r]:
                distance = max(distance, checks.known_cleared[r])
            proved = distance > 0.0
            if proved:
                checks.cleared[r] = min(checks.cleared[r], distance)
            checks.margins[r] = min(checks.margins[r], distance) if proved else 0.0
        elif k < checks.known[r]:
            proved = True
        elif obstacle.kind == BOX:
            proved = box_is_within(obstacle, box[0], box[1])
        else:
            proved = shaped and is_within(obstacle, states)
            proved = proved or is_within(obstacle, _as_zonotope(checks, box))
        if not proved:
            checks.unproved[r] = k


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
