"""The tail of a stop that keeps some inputs as they were, as a car keeps its steering.

The kept inputs drive only servos, and each servo stays within its reach for ever. `Stopping` bounds
every other rate by its slopes on the speeds over a whole region, so its bound holds however the
servos move within that region. It is asked about a plant whose servos stand still, anywhere within
their reach.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.tails.stopping import Stopping
from nfl_safety_monitor.gate.tails.tail import NoTail, Tail, TailFinder
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.expressions import Node
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plants.rest import speeds_of
from nfl_safety_monitor.plants.servos import servo_reach, variables_behind
from nfl_safety_monitor.reach.rollout import Tube
from nfl_safety_monitor.scenario.fallback import Fallback

_NO_SERVOS = (
    "an input in `fallback.keep` must drive only states that follow the commands alone and within "
    "limits, as the steering of the model car does; remove it from there"
)
_NO_STOP = "the robot is not shown to come to rest under the fallback; give a command that stops it"
#: A tube's bounds may overshoot a servo's least reach by this factor, and still have a tail.
_ROOM = 1.1


def steered_stop(plant: Plant, fallback: Fallback, near: Floats, timeline: Timeline) -> TailFinder:
    """Build the tail finder of such a stop, or say why there is none. `near` is any state at which
    the robot may stand.
    """
    if not isinstance(plant, EquationPlant) or (reaches := _servos(plant, fallback)) is None:
        return NoTail(_NO_SERVOS)
    frozen = _with_still(plant, list(reaches))
    if (speeds := speeds_of(frozen, fallback.without_state)) is None:
        return NoTail(_NO_STOP)
    stopping = Stopping(frozen, fallback.without_state, speeds, near, timeline)
    return SteeredStop(plant, fallback, stopping, reaches) if stopping.stops else NoTail(_NO_STOP)


class SteeredStop:
    """Bounds tails by `stopping`, with each servo anywhere within its entry of `reaches`."""

    def __init__(
        self, plant: Plant, fallback: Fallback, stopping: Stopping, reaches: dict[int, float]
    ) -> None:
        assert plant.input_limits is not None
        self._stopping, self._servos = stopping, list(reaches)
        self._reaches = np.array(list(reaches.values()))
        limits = plant.input_limits.lower, plant.input_limits.upper
        self._commands = np.array([fallback.after(each) for each in limits])
        self.least_steps, self.most_steps = stopping.least_steps, stopping.most_steps

    def why_no_tail(self, radius: Floats) -> str:
        return self._stopping.why_no_tail(radius)

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        servos, reaches = self._servos, self._reaches
        lower, upper = tube.lower[-1:].copy(), tube.upper[-1:].copy()
        if not ((-reaches <= lower[0, servos]) & (upper[0, servos] <= reaches)).all():
            return None
        lower[0, servos], upper[0, servos] = -reaches, reaches
        tail = self._stopping.after(replace(tube, lower=lower, upper=upper), steps, radius, anchor)
        if tail is None or tail.drift is None:
            return None
        drift = tail.drift.copy()
        drift[servos] = 2 * reaches
        return tail._replace(commands=self._commands, drift=drift)


def _servos(plant: EquationPlant, fallback: Fallback) -> dict[int, float] | None:
    """Bound each state that a kept input drives, by index. None if one of them is not a servo."""
    kept, reaches = {plant.inputs[each] for each in fallback.kept}, {}
    for state, names in enumerate(variables_behind(plant)):
        if names & kept:
            least = servo_reach(plant, state)
            if least is None or (reach := servo_reach(plant, state, _ROOM * least)) is None:
                return None
            reaches[state] = reach
    return reaches


def _with_still(plant: EquationPlant, states: list[int]) -> EquationPlant:
    """The same plant, with rates of 0 for these states."""
    graph, frozen = plant.graph, copy(plant)
    outputs = (len(graph.nodes) if i in states else node for i, node in enumerate(graph.outputs))
    frozen.graph = replace(graph, nodes=(*graph.nodes, Node("constant")), outputs=tuple(outputs))
    return frozen
