"""What happened in a demo, counted from the simulator's true state and the topics."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.simulation.demo_catalog import Demo
from nfl_safety_monitor.simulation.recording import Recording, Step

# Topics reach the recorder in no fixed order, so a command is looked for this many seconds round.
_MATCH_SECONDS = 5.0
# A run ends when the robot has been this long in the goal.
_SETTLE_SECONDS = 1.0


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The fields of the demo's JSON. A cycle is one control period of the simulated robot."""

    #: How often the true state entered an `avoid` set, left a `stay_in` set or made a contact.
    collisions: int
    #: The cycles in which the robot applied a command that the controller had not sent.
    interventions: int
    cycles: int
    #: Whether the true state ended in the goal.
    reached_goal: bool
    #: How many true states were compared with an earlier tube of the network, and how many of them
    #: lay outside it.
    states_compared: int
    states_outside_tube: int
    #: The set of the first collision.
    collided_with: str | None
    #: The reason and the cycle of the first status, once under way, that was not `verified`.
    first_warning: str | None
    first_warning_cycle: int | None
    #: The median over the statuses that were analysed.
    compute_ms: float | None
    final_state: list[float]


def summarise(recording: Recording, problem: Problem) -> Summary:
    steps = recording.steps
    broken = [broken_sets(problem, step) for step in steps]
    entered = [
        name
        for before, now in zip([[], *broken], broken, strict=False)
        for name in now
        if name not in before
    ]
    statuses = [
        status for status in recording.statuses if steps[0].stamp <= status.stamp <= steps[-1].stamp
    ]
    warning = next((status for status in statuses if not status.verified), None)
    times = [status.compute_ms for status in statuses if status.compute_ms > 0]
    is_replaced = [replaced(recording, step) for step in steps]
    outside = _against_tubes(recording, problem, is_replaced)
    return Summary(
        states_compared=len(outside),
        states_outside_tube=sum(outside),
        collisions=len(entered),
        interventions=sum(is_replaced),
        cycles=steps[-1].number,
        reached_goal=in_goal(problem, steps[-1]),
        collided_with=entered[0] if entered else None,
        first_warning=warning.reason if warning else None,
        first_warning_cycle=recording.step_at(warning.stamp) if warning else None,
        compute_ms=float(np.median(times)) if times else None,
        final_state=steps[-1].state.tolist(),
    )


def _against_tubes(recording: Recording, problem: Problem, is_replaced: list[bool]) -> list[bool]:
    """For each true state and each earlier tube that covers its step, whether it lay outside.

    The monitor gives a tube for each command that it judged on a state, and no message says which
    of them was applied. So the one that fits best counts.
    """
    steps, outside = recording.steps, []
    is_diverted = [x or bool(step.contacts) for x, step in zip(is_replaced, steps, strict=True)]
    for index, step in enumerate(steps):
        states = [later.state for later in steps[index : index + problem.horizon + 1]]
        tubes = recording.tubes.get(round(1e6 * step.stamp), ())
        found = (
            outside_of(x, states, is_diverted[index + 1 :], problem.plant.angles) for x in tubes
        )
        outside += min(found, key=sum, default=[])
    return outside


def outside_of(
    tube: Floats, states: Sequence[Floats], is_diverted: Sequence[bool], angles: Sequence[int]
) -> list[bool]:
    """For the states from a (2, steps, states) tube's start on, whether each lies outside it. The
    tube is the network's, so it ends at the first period that `is_diverted`."""
    count = min([len(states), tube.shape[1], *(k + 1 for k, x in enumerate(is_diverted) if x)])
    (lower, upper), true = tube[:, :count], np.array(states[:count])
    with np.errstate(invalid="ignore"):
        turns = np.nan_to_num(
            np.round((true - lower / 2 - upper / 2) / math.tau), posinf=0, neginf=0
        )
    true[:, angles] -= math.tau * turns[:, angles]
    return [bool(each) for each in ((true < lower) | (true > upper)).any(axis=1)]


def is_over(
    recording: Recording, problem: Problem, limit: int, patience: float = Demo.patience
) -> bool:
    """Whether the robot has collided, settled in the goal, been held back for `patience`
    seconds, or run `limit` steps."""
    steps = recording.steps

    def lasted(seconds: float, holds: Callable[[Step], bool]) -> bool:
        count = math.ceil(seconds / problem.plant.dt)
        return len(steps) >= count and all(map(holds, reversed(steps[-count:])))

    return (
        steps[-1].number >= limit
        or bool(broken_sets(problem, steps[-1]))
        or lasted(_SETTLE_SECONDS, lambda step: in_goal(problem, step))
        or lasted(patience, lambda step: replaced(recording, step))
    )


def broken_sets(problem: Problem, step: Step) -> list[str]:
    """The `avoid` sets that the true state is in, and the `stay_in` sets that it is out of,
    after the obstacles that the physics found it to touch."""
    return list(step.contacts) + [
        name
        for role, name, region in problem.regions
        if role != "goal"
        and region.applies_at(step.number)
        and bool(region.contains(step.state)) == (role == "avoid")
    ]


def in_goal(problem: Problem, step: Step) -> bool:
    return problem.goal is not None and bool(problem.goal.contains(step.state))


def replaced(recording: Recording, step: Step) -> bool:
    """Whether the command that led to `step` was not one of the controller's."""
    return step.number > 0 and not any(
        command.values == step.command and abs(command.heard - step.stamp) < _MATCH_SECONDS
        for command in reversed(recording.commands)
    )


def describe(summary: Summary, problem: Problem) -> Sequence[str]:
    """The summary as lines for a person."""
    dt = problem.plant.dt
    share = summary.interventions / max(summary.cycles, 1)
    rows = {
        "cycles": f"{summary.cycles} ({summary.cycles * dt:.1f} s)",
        "collisions": str(summary.collisions),
        "interventions": f"{summary.interventions} ({share:.0%} of the commands)",
        "reached goal": "yes" if summary.reached_goal else "no",
    }
    if summary.states_compared:
        rows["left the tube"] = f"{summary.states_outside_tube} of {summary.states_compared} states"
    if summary.first_warning_cycle is not None:
        rows["first warning"] = (
            f"at {summary.first_warning_cycle * dt:.1f} s: {summary.first_warning}"
        )
    if summary.compute_ms is not None:
        rows["analysis"] = f"{summary.compute_ms:.2f} ms a cycle (median)"
    return [_outcome(summary), *(f"  {name:<15}{value}" for name, value in rows.items())]


def _outcome(summary: Summary) -> str:
    if summary.collisions:
        return f"The robot collided with '{summary.collided_with}'."
    if summary.reached_goal:
        helped = " The gate changed its commands on the way." * bool(summary.interventions)
        return f"The robot reached its goal without a collision.{helped}"
    if summary.interventions:
        return "The gate held the robot back, and there was no collision."
    return "The robot neither collided nor reached its goal."
