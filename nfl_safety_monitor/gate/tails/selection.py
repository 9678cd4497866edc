"""Chooses how the fallback is proved for ever, or finds why it cannot be."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.fallback.nominal import NominalRuns
from nfl_safety_monitor.gate.proof.fallback_rollout import FallbackRollout, under_fallback
from nfl_safety_monitor.gate.tails.invariance import FoundSet, GivenSet
from nfl_safety_monitor.gate.tails.steered_stop import steered_stop
from nfl_safety_monitor.gate.tails.stopping import Stopping
from nfl_safety_monitor.gate.tails.tail import NoTail, TailFinder, states_that_matter
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.plants.rest import speeds_of
from nfl_safety_monitor.plants.symmetry import ignores_position
from nfl_safety_monitor.scenario.load import Scenario

#: The half-width of the estimates that a hold's gain is chosen for, where the scenario gives none.
_USUAL_RADIUS = 0.02
#: A stronger gain brakes sooner. It is taken while the robot wanders at most this much farther.
_WANDERS_FARTHER = 1.1
#: Of the gains that have an invariant set, the strongest few are compared.
_GAINS_COMPARED = 4


def choose_tail_finder(
    scenario: Scenario, timeline: Timeline, among_sets: FallbackRollout | None
) -> TailFinder:
    """Choose the way to bound this fallback's tails.

    `among_sets` is the rollout that checks the scenario's sets. Raise `InputError` if the scenario
    asks for a proof for ever, by `hold` or by `invariant_set`, and there is none.
    """
    fallback = scenario.fallback
    assert fallback is not None
    if fallback.invariant_set is not None:
        assert among_sets is not None
        given = GivenSet(scenario, among_sets, timeline)
        is_still = (
            not fallback.is_feedback and speeds_of(scenario.plant, fallback.without_state) == []
        )
        if not is_still:
            return given
    tails, exact = _found_tails(scenario, timeline), np.zeros(len(scenario.plant.states))
    if fallback.hold is not None and (reason := tails.why_no_tail(exact)):
        raise InputError(f"fallback.hold cannot keep the robot for ever: {reason}")
    return tails


def with_chosen_gain(scenario: Scenario, timeline: Timeline) -> Scenario:
    """Return the scenario with one of its hold's candidate gains chosen.

    It is a strong gain that still has an invariant set under this timing, if possible for estimates
    1.5 times as wide as expected.
    """
    fallback = scenario.fallback
    if fallback is None or fallback.hold is None or not fallback.hold.choices:
        return scenario
    hold, held = replace(fallback.hold, choices=()), list(fallback.hold.states)
    designs = [
        replace(scenario, fallback=replace(fallback, policy=policy, hold=hold))
        for policy in fallback.hold.choices
    ]
    for radius in np.outer([1.5, 1.0, 0.0], _expected_radius(scenario)):
        wandering: list[float] = []
        for design in reversed(designs):
            found = _found_tails(design, timeline)
            reach = found.reach(radius) if isinstance(found, FoundSet) else None
            wandering.append(math.inf if reach is None else float(reach[held].max()))
            if len(wandering) - wandering.count(math.inf) == _GAINS_COMPARED:
                break
        if (least := min(wandering)) < math.inf:
            first = next(i for i, each in enumerate(wandering) if each <= _WANDERS_FARTHER * least)
            return designs[-1 - first]
    return designs[len(designs) // 2]


def _expected_radius(scenario: Scenario) -> Floats:
    """Guess the estimates' radius from the scenario's topics or its sensor noise."""
    radius, sensor = np.full(len(scenario.plant.states), _USUAL_RADIUS), scenario.sensor
    if sensor.is_linear and np.array_equal(sensor.C[0], np.eye(len(radius))) and sensor.noise.any():
        radius = np.abs(sensor.noise).max(axis=(0, 1))
    for state, given in scenario.topics.state.radius.items():
        radius[state] = given
    return radius


def _found_tails(scenario: Scenario, timeline: Timeline) -> TailFinder:
    """Choose a way that needs no `invariant_set` from the user."""
    plant, fallback = scenario.plant, scenario.fallback
    assert fallback is not None
    loop, matter = under_fallback(scenario), states_that_matter(scenario)
    if Schedule(loop).varies:
        return NoTail(
            "the plant, its noise or a set varies by step; use one matrix and one bound for all "
            "steps and sets without `steps`, or make fallback.steps as long as the robot runs"
        )
    start = scenario.initial_set.bounds() if scenario.initial_set else None
    near = np.zeros(len(plant.states)) if start is None else start.lower / 2 + start.upper / 2
    if fallback.kept:
        return steered_stop(plant, fallback, near, timeline)
    adrift = [i for i in matter if i not in fallback.seen_states and ignores_position(plant, i)]
    speeds = None if fallback.is_feedback else speeds_of(plant, fallback.without_state)
    if speeds is not None and (len(speeds) < len(plant.states) or not matter):
        stopping = Stopping(plant, fallback.without_state, speeds, near, timeline)
        if stopping.stops:
            return stopping
    if adrift:
        name = plant.states[adrift[0]]
        return NoTail(
            f"under the fallback '{name}' may drift on, and nothing brings it back; use "
            f"`fallback: {{hold: [{', '.join(plant.states[each] for each in adrift)}]}}`"
        )
    centre = NominalRuns(plant, fallback, timeline).settled_from(near)
    if centre is None and fallback.hold is not None:  # It may take the position to stop it.
        centre = np.zeros(len(near))
    if centre is None:
        return NoTail(
            "the robot does not come to rest under the fallback; give one that it does, or `hold`"
        )
    centre[list(fallback.hold.states if fallback.hold else ())] = 0.0
    rollout = FallbackRollout(replace(loop, avoid=(), stay_in=(), goal=None), scenario, timeline)
    found = FoundSet(rollout, timeline, centre, matter)
    if fallback.hold is None and (broken := _broken_by(scenario, centre)):
        return NoTail(f"the fallback's set point breaks the set '{broken}'; move it, or use `hold`")
    return found


def _broken_by(scenario: Scenario, state: Floats) -> str | None:
    """Name the first `avoid` or `stay_in` set that this state breaks, if any."""
    for role, name, region in scenario.regions:
        if role != "goal" and bool(region.contains(state)) == (role == "avoid"):
            return name
    return None
