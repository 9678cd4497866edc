"""`load_scenario`, which builds a `Scenario` from its file section by section."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork
from nfl_safety_monitor.paths import expanded
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.problem import MAX_HORIZON, Problem, checked_actions
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.fallback import Fallback, build_fallback
from nfl_safety_monitor.scenario.feeds import Feed
from nfl_safety_monitor.scenario.groups import ObservationContext
from nfl_safety_monitor.scenario.numbers import Location, to_number
from nfl_safety_monitor.scenario.observation import build_observation
from nfl_safety_monitor.scenario.obstacles import Obstacles, build_obstacles
from nfl_safety_monitor.scenario.parameters import FIRST_STATE, Parameters, resolve
from nfl_safety_monitor.scenario.plant import build_plant, parameter_ranges
from nfl_safety_monitor.scenario.policies import (
    build_actions,
    build_network,
    check_outputs,
    output_scaling,
)
from nfl_safety_monitor.scenario.regions import build_bounded_set, build_region
from nfl_safety_monitor.scenario.schema import ControllerSpec, ScenarioSpec, SetSpec, validate
from nfl_safety_monitor.scenario.topics import Topics, build_topics, check_apart, checked_topic
from nfl_safety_monitor.sets.region import Region

_LOG = logging.getLogger(__name__)


class HiddenState(NamedTuple):
    """How the monitor knows a recurrent policy's hidden state."""

    #: None if it tracks the state itself.
    topic: str | None = None
    #: The most by which any value of it is wrong.
    error: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario(Problem):
    """A problem, with all else that a monitor needs: the fallback, the topics, live obstacles and
    the parameters' defaults.
    """

    path: Path
    fallback: Fallback | None = None
    topics: Topics = field(default_factory=Topics)
    obstacles: Obstacles | None = None
    #: What the controller observes from outside the plant.
    feeds: tuple[Feed, ...] = ()
    hidden_state: HiddenState = field(default_factory=HiddenState)
    #: Defaults for the monitor's parameters, by name.
    monitor: Mapping[str, object] = field(default_factory=dict)

    @property
    def needs_commands(self) -> bool:
        """Whether only its commands show what the controller has observed and remembers."""
        return self.controller is not None and bool(self.feeds or self.law.size)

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
    actions = build_actions(document, spec.controller) if spec.controller else None
    inputs = actions.shape[1] if actions is not None else controller.outputs if controller else None
    plant = build_plant(document, spec.plant, spec.horizon, inputs)
    scaling = None
    if spec.controller and controller and actions is None:
        check_outputs(document, controller, plant)
        scaling = output_scaling(spec.controller, controller.outputs)
    elif controller and actions is not None:
        with document.at("controller", "actions"):
            checked_actions(actions, controller.outputs, len(plant.inputs))
    topics = build_topics(document, spec.topics, plant) if spec.topics else Topics()
    plant.carrier = topics.command.carrier
    states, parameters = plant.states, parameter_ranges(spec.plant)
    sensor, start, fallback = spec.observation, spec.initial_set, spec.fallback
    setting = ObservationContext(
        plant=plant,
        parameters={name: float(a) for name, (a, b) in parameters.items() if a == b},
        horizon=spec.horizon,
        topics=topics,
        obstacles=build_obstacles(document, spec.obstacles, plant) if spec.obstacles else None,
        goal=_checked_region(document, ("goal",), spec.goal, plant) if spec.goal else None,
        output_scaling=scaling,
    )
    observation, feeds = (
        build_observation(document, sensor, setting, parameters, controller)
        if sensor
        else (None, ())
    )
    with document.at("controller", "file"):  # Only the controller's sizes are left to fail here.
        scenario = Scenario(
            path=document.path,
            plant=plant,
            observation=observation,
            controller=controller,
            actions=actions,
            horizon=spec.horizon,
            initial_set=build_bounded_set(document, ("initial_set",), start, states)
            if start
            else None,
            goal=setting.goal,
            avoid=_regions(document, spec, "avoid", plant),
            stay_in=_regions(document, spec, "stay_in", plant),
            fallback=build_fallback(document, fallback, plant) if fallback else None,
            topics=topics,
            obstacles=setting.obstacles,
            feeds=feeds,
            hidden_state=_hidden_state(document, spec.controller, controller),
        )
    with document.at("observation" if feeds else "controller"):
        heard = [topic for topic, _ in dict.fromkeys((each.topic, each.type) for each in feeds)]
        check_apart(topics, [*heard, *filter(None, [scenario.hidden_state.topic])])
    return replace(scenario, monitor=_monitor_defaults(document, spec, scenario))


def _hidden_state(
    document: Document, spec: ControllerSpec | None, controller: Network | None
) -> HiddenState:
    if spec is None:
        return HiddenState()
    for key in sorted(spec.model_fields_set & {"hidden_topic", "hidden_error"}):
        if not isinstance(controller, RecurrentNetwork):
            raise document.error(("controller", key), "the network is not recurrent; remove this")
    if not 0 <= spec.hidden_error < math.inf:
        raise document.error(("controller", "hidden_error"), "give a finite number of 0 or more")
    with document.at("controller", "hidden_topic"):
        topic = None if spec.hidden_topic is None else checked_topic(spec.hidden_topic)
    return HiddenState(topic, spec.hidden_error)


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
    """Refuse every property and the fallback. A made-up plant must never prove anything, nor open a
    gate.
    """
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


def _checked_region(document: Document, location: Location, spec: SetSpec, plant: Plant) -> Region:
    region = build_region(document, location, spec, plant.states)
    with document.at(*location):  # A set that cannot repeat with an angle is refused in its place.
        region.repeating(plant.angles, region.name or str(location[0]))
    return region


def _regions(document: Document, spec: ScenarioSpec, role: str, plant: Plant) -> list[Region]:
    """The sets of `avoid` or `stay_in`. It warns of anything that is written but would check
    nothing.
    """
    listed = getattr(spec, role)
    if listed == []:
        _LOG.warning(
            "%s: the list is empty and checks nothing; add a set, or remove the key",
            document.place((role,)),
        )
    regions = [
        _checked_region(document, (role, index), each, plant)
        for index, each in enumerate(listed or ())
    ]
    for index, region in enumerate(regions):
        if region.steps is not None and region.steps[0] > spec.horizon:
            _LOG.warning(
                "%s: begins after the horizon of %d, so an analysis from step 0 does not check it",
                document.place((role, index, "steps")),
                spec.horizon,
            )
    return regions
