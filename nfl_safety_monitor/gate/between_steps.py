"""The network's tube from a time between two steps of a continuous plant that varies by step.

The controller acts once a period from that time on, while the plant and the sets keep to their own
steps. Neither of the two neighbouring schedules is that run.
"""

from __future__ import annotations

from dataclasses import replace
from time import perf_counter

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.timeline import Timeline
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.reach.rollout import Plan, PlannedRollout
from nfl_safety_monitor.reach.verdicts import conclude
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

_NOT_PROVED = (
    "the state's stamp lies between two steps, from where this controller is not analysed; stamp "
    "the states at start_time + k·dt"
)


def differs_between_steps(problem: Problem) -> bool:
    """Sets that last a step or more need no care: the two neighbours cover all of their time."""
    plant = problem.plant
    varies = len(plant.process_noise) > 1 or (isinstance(plant, LinearPlant) and plant.steps > 1)
    is_brief = any(_is_instant(region) for *_, region in problem.regions)
    return plant.time == "continuous" and (varies or is_brief)


class BetweenSteps:
    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        self._timeline, sensor = timeline, problem.sensor
        self._problem = replace(
            problem,
            avoid=tuple(map(_lasting, problem.avoid)),
            stay_in=tuple(map(_lasting, problem.stay_in)),
        )
        is_taken = not isinstance(problem.policy, Graph) and len(sensor.C) == len(sensor.noise) == 1
        self._rollout = PlannedRollout(self._problem) if is_taken else None

    def run(
        self, box: Box, command: Floats | None, first: int, overlap: float, neighbour: Result
    ) -> Result:
        """From the share `overlap` of the way through step `first`."""
        if self._rollout is None:
            unknown = Verdict.UNKNOWN
            return replace(
                neighbour,
                verdict=unknown,
                safety=unknown,
                reaches_goal=False,
                reason=_NOT_PROVED,
                first_unproved_step=0,
            )
        began, plant, replaced = perf_counter(), self._problem.plant, self._timeline.process_noise
        steps = np.arange(self._problem.horizon + 1)
        stated = plant.process_noise if replaced is None else [(replaced.lower, replaced.upper)]
        lower, upper = np.array(stated)[(first + steps).clip(max=len(stated) - 1)].swapaxes(0, 1)
        noise = np.stack([np.minimum(lower[:-1], lower[1:]), np.maximum(upper[:-1], upper[1:])], 1)
        commands = np.zeros((0, 4, 2 * len(plant.inputs) + 1))
        plan = Plan(
            plant.dt * steps.astype(np.float64), first + steps, noise, commands, overlap=overlap
        )
        conditions = Conditions(command, sensor_noise=self._timeline.sensor_noise)
        tube = self._rollout.run(box, plan, conditions=conditions)
        return conclude(self._problem, tube.findings, began)


def _is_instant(region: Region) -> bool:
    return region.steps is not None and 0 < region.steps[0] == region.steps[1]


def _lasting(region: Region) -> Region:
    """No sample falls on a set's one instant, so it applies during the step before."""
    if region.steps is None or not _is_instant(region):
        return region
    step = region.steps[0]
    return Region(region.shape, name=region.name, over=region.over, steps=(step - 1, step))
