"""The entry to scenario files."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from nfl_safety_monitor.paths import expanded
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.problem import MAX_HORIZON, Problem
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.fallback import Fallback, build_fallback
from nfl_safety_monitor.scenario.model import build_network, build_observation, check_outputs
from nfl_safety_monitor.scenario.numbers import Location, to_number
from nfl_safety_monitor.scenario.obstacles import Obstacles, build_obstacles
from nfl_safety_monitor.scenario.parameters import FIRST_STATE, Parameters, resolve
from nfl_safety_monitor.scenario.plant import build_plant, parameter_ranges
from nfl_safety_monitor.scenario.regions import build_bounded_set, build_region
from nfl_safety_monitor.scenario.schema import ScenarioSpec, SetSpec, validate
from nfl_safety_monitor.scenario.topics import Topics, build_topics
from nfl_safety_monitor.sets.region import Region

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario(Problem):
    """A problem, the file that it came from, and what the gate sends when it is closed."""

    path: Path
    fallback: Fallback | None = None
    topics: Topics = field(default_factory=Topics)
    obstacles: Obstacles | None = None
    #: Defaults for the monitor's parameters, by name.
    monitor: Mapping[str, object] = field(default_factory=dict)

    def parameters(self, /, **given: object) -> Parameters:
        """The monitor's parameters: those given, else those of `monitor`, else the defaults."""
        return resolve(self, {**self.monitor, **given})


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Reads and checks a scenario. An `InputError` names the file, line, field and cure."""
    document = Document(expanded(path))
    spec = validate(document, ScenarioSpec)
    if not 1 <= spec.horizon <= MAX_HORIZON:
        raise document.error(("horizon",), f"give from 1 to {MAX_HORIZON:,} steps")
    if spec.plant.placeholder:
        _check_placeholder(document, spec)
    if spec.controller is None and spec.fallback is None:
        raise document.error(
            ("controller",),
            "missing; add this key to analyse a network, or `fallback` to gate any controller",
        )
    controller = build_network(document, "controller", spec.controller) if spec.controller else None
    plant = build_plant(
        document, spec.plant, spec.horizon, controller.outputs if controller else None
    )
    if controller is not None:
        check_outputs(document, controller, plant)
    topics = build_topics(document, spec.topics, plant) if spec.topics else Topics()
    plant.carrier = topics.command.carrier
    states, parameters = plant.states, parameter_ranges(spec.plant)
    sensor, start, goal, fallback = spec.observation, spec.initial_set, spec.goal, spec.fallback
    with document.at("controller", "file"):  # Only the controller's sizes are left to fail here.
        scenario = Scenario(
            path=document.path,
            plant=plant,
            observation=build_observation(
                document, sensor, plant, spec.horizon, parameters, controller
            )
            if sensor
            else None,
            controller=controller,
            horizon=spec.horizon,
            initial_set=build_bounded_set(document, ("initial_set",), start, states)
            if start
            else None,
            goal=_property(document, ("goal",), goal, plant) if goal else None,
            avoid=_regions(document, spec, "avoid", plant),
            stay_in=_regions(document, spec, "stay_in", plant),
            fallback=build_fallback(document, fallback, plant) if fallback else None,
            topics=topics,
            obstacles=build_obstacles(document, spec.obstacles, plant) if spec.obstacles else None,
        )
    return replace(scenario, monitor=_monitor_defaults(document, spec, scenario))


def _monitor_defaults(
    document: Document, spec: ScenarioSpec, scenario: Scenario
) -> dict[str, object]:
    given = spec.monitor.model_dump(exclude_unset=True) if spec.monitor else {}
    for name, value in given.items():
        with document.at("monitor", name):
            if name == "start_time" and value != FIRST_STATE:
                given[name] = to_number(value)
            resolve(scenario, {name: given[name]})
    return given


def _check_placeholder(document: Document, spec: ScenarioSpec) -> None:
    """A made-up plant must never prove a property, nor open a gate."""
    cure = "write your robot's model under `plant`, then remove `placeholder`"
    for key in ("goal", "avoid", "stay_in", "fallback", "obstacles"):
        if key in spec.model_fields_set:
            raise document.error(
                ("plant", "placeholder"), f"`{key}` means nothing on a made-up plant; {cure}"
            )
    _LOG.warning(
        "%s: the plant is made up, so no result says anything about your robot; %s",
        document.place(("plant", "placeholder")),
        cure,
    )


def _property(document: Document, location: Location, spec: SetSpec, plant: Plant) -> Region:
    region = build_region(document, location, spec, plant.states)
    with document.at(*location):  # A set that cannot repeat with an angle is refused in its place.
        region.repeating(plant.angles, region.name or str(location[0]))
    return region


def _regions(document: Document, spec: ScenarioSpec, role: str, plant: Plant) -> list[Region]:
    """The sets of `avoid` or `stay_in`. Whatever is written but would check nothing is said."""
    listed = getattr(spec, role)
    if listed == []:
        _LOG.warning(
            "%s: the list is empty and checks nothing; add a set, or remove the key",
            document.place((role,)),
        )
    regions = [
        _property(document, (role, index), each, plant) for index, each in enumerate(listed or ())
    ]
    for index, region in enumerate(regions):
        if region.steps is not None and region.steps[0] > spec.horizon:
            _LOG.warning(
                "%s: begins after the horizon of %d, so an analysis from step 0 does not check it",
                document.place((role, index, "steps")),
                spec.horizon,
            )
    return regions
