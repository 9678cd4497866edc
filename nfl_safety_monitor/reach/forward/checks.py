"""The property, checked step by step on the sets of one cell.

Each set starts as proved at every step, and a check that fails lowers its entry of
`Checks.unproved`. So a pass must check every step and every period, or else mark the rest as
failed.
"""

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
_ROLES = {"avoid": AVOID, "stay_in": STAY_IN, "goal": GOAL}


class Checks(Record):
    """What is proved so far. Each array has one entry for each of `Problem.regions`."""

    obstacles: list[Obstacle]
    roles: Indices
    first_steps: Indices
    last_steps: Indices
    #: The first step at which the set is not proved, or NEVER.
    unproved: Indices
    #: For an avoid set, a lower bound on its distance at all steps before that one.
    cleared: Vector
    #: The same over all steps, which is 0 if the set is not proved at one of them.
    margins: Vector
    #: `unproved` and `cleared` of a larger cell that holds this one, whose proofs carry over.
    known: Indices
    known_cleared: Vector
    #: If the set's last failure was between two samples, the later of them.
    failed_between: Indices
    #: Scratch space for a step's box as a zonotope.
    box: Zonotope


def new_checks(problem: Problem, n: int, capacity: int) -> Checks:
    """Lays out the problem's sets for zonotopes of n states and up to `capacity` rows."""
    regions = [region for *_, region in problem.regions]
    roles = [_ROLES[role] for role, *_ in problem.regions]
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
        failed_between=np.zeros(len(regions), dtype=np.int64),
        box=new_zonotope(n, 1 + n),
    )


@kernel
def clear_checks(checks: Checks) -> None:
    """Forgets all failures and inherited proofs, before the first cell of an analysis."""
    for r in range(len(checks.roles)):
        checks.unproved[r], checks.known[r] = NEVER, 0
        checks.cleared[r] = checks.margins[r] = math.inf


@kernel
def applies(checks: Checks, r: int, step: int, is_last: bool) -> bool:
    """Whether set r applies at the scenario's `step`. The goal applies only at the last step of the
    pass.
    """
    if checks.roles[r] == GOAL:
        return is_last
    return bool(checks.first_steps[r] <= step <= checks.last_steps[r])


@kernel
def check_step(
    checks: Checks,
    k: int,
    step: int,
    is_last: bool,
    box: Floats,
    states: Zonotope,
    has_zonotope: bool,
) -> None:
    """Checks every set that applies at step k of the pass, which is `step` of the scenario.

    The states lie in the (2, n) `box` and, if `has_zonotope`, also in the zonotope `states`. A
    proof on either is enough.
    """
    for r in range(len(checks.roles)):
        if k >= checks.unproved[r] or not applies(checks, r, step, is_last):
            continue
        checks.failed_between[r] = NEVER
        if not _is_proved(checks, r, k, box, states, has_zonotope):
            checks.unproved[r], checks.margins[r] = k, 0.0


@kernel
def is_pending_between(checks: Checks, r: int, k: int, step: int) -> bool:
    """Whether set r is still to be proved between step k of the pass and the next. It applies
    between two samples if it applies at both.
    """
    is_open = k + 1 < checks.unproved[r] and checks.roles[r] != GOAL
    return bool(is_open and checks.first_steps[r] <= step < checks.last_steps[r])


@kernel
def needs_zonotope(checks: Checks, k: int, step: int, box: Floats) -> bool:
    """Whether a sub-step's zonotope is worth building: its box alone leaves some set unproved, or
    would lower the least distance to one.
    """
    for r in range(len(checks.roles)):
        obstacle = checks.obstacles[r]
        if is_pending_between(checks, r, k, step):
            if checks.roles[r] == AVOID:
                if not box_clearance(obstacle, box[0], box[1]) >= checks.cleared[r]:
                    return True
            elif obstacle.kind != BOX:
                return True
    return False


@kernel
def check_between_samples(
    checks: Checks,
    k: int,
    step: int,
    box: Floats,
    states: Zonotope,
    has_zonotope: bool,
    is_final: bool,
) -> bool:
    """Checks the states of one sub-step between step k and the next.

    If a set is not proved and the attempt is not final, it returns False, and the caller tries a
    shorter sub-step. If the attempt `is_final`, the failure is recorded against step k + 1.
    """
    for r in range(len(checks.roles)):
        if is_pending_between(checks, r, k, step) and not _is_proved(
            checks, r, k + 1, box, states, has_zonotope
        ):
            if not is_final:
                return False
            checks.unproved[r], checks.failed_between[r], checks.margins[r] = k + 1, k + 1, 0.0
    return True


@kernel
def _is_proved(
    checks: Checks, r: int, k: int, box: Floats, states: Zonotope, has_zonotope: bool
) -> bool:
    """Whether the states miss set r, if that is an avoid set, or else lie within it. A proof that a
    larger cell found for step k counts too. A proved distance lowers the set's margins.
    """
    obstacle = checks.obstacles[r]
    others = turn_to(obstacle, box[0], box[1], checks.roles[r] == AVOID)
    if checks.roles[r] == AVOID:
        distance = min(
            _clearance(checks, obstacle, box, states, has_zonotope, checks.cleared[r]), others
        )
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
    return (has_zonotope and is_within(obstacle, states)) or is_within(
        obstacle, _as_zonotope(checks, box)
    )


@kernel
def _clearance(
    checks: Checks,
    obstacle: Obstacle,
    box: Floats,
    states: Zonotope,
    has_zonotope: bool,
    least: float,
) -> float:
    """A lower bound on the distance from the states to the obstacle.

    It tries the cheapest test first, and stops once the bound reaches `least`, the least distance
    so far.
    """
    enough = max(least, 1e-300)
    distance = box_clearance(obstacle, box[0], box[1])
    if (
        distance < enough
        and has_zonotope
        and not (obstacle.kind == BOX and _limits_one_state(obstacle))
    ):
        distance = max(distance, clearance(obstacle, states, enough))
    if obstacle.kind != BOX and (distance == 0.0 if has_zonotope else distance < enough):
        distance = max(distance, clearance(obstacle, _as_zonotope(checks, box), enough))
    return distance


@kernel
def _limits_one_state(obstacle: Obstacle) -> bool:
    """Whether a box region limits only one state. The zonotope then adds nothing to its own box."""
    limited = 0
    for i in range(len(obstacle.lower)):
        limited += obstacle.lower[i] > -math.inf or obstacle.upper[i] < math.inf
    return limited <= 1


@kernel
def _as_zonotope(checks: Checks, box: Floats) -> Zonotope:
    set_box(checks.box, box[0], box[1], checks.box.width)
    return checks.box
