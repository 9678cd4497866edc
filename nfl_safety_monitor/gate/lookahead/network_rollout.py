"""The network's runs on a continuous plant, at all times and from any time.

The controller acts once a period from the state's stamp on, while the plant and the sets keep to
their own steps. Between two steps, neither of the neighbouring schedules is that run.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, PlannedRollout, PoseStates, Tube
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

#: Metres by which the pose's boxes may be wider than the runs.
_TOLERANCE = 0.01


def differs_between_steps(problem: Problem) -> bool:
    """Whether a tube that starts between two steps needs a rollout of its own. Sets that last a
    step or more do not call for one, since the two neighbouring steps' tubes cover all their time.
    """
    plant = problem.plant
    varies = len(plant.process_noise) > 1 or (isinstance(plant, LinearPlant) and plant.steps > 1)
    is_brief = any(_is_instant(region) for *_, region in problem.regions)
    return plant.time == "continuous" and (varies or is_brief)


class NetworkRollout:
    def __init__(self, problem: Problem, timeline: Timeline, pose: PoseStates | None) -> None:
        self._timeline = timeline
        self._sensor_varies = len(problem.sensor.C) > 1 or len(problem.sensor.noise) > 1
        self.problem = replace(
            problem,
            avoid=tuple(map(_stretched, problem.avoid)),
            stay_in=tuple(map(_stretched, problem.stay_in)),
        )
        is_taken = not isinstance(problem.policy, Graph)
        self._rollout = PlannedRollout(self.problem, pose) if is_taken else None

    def run(self, box: Box, conditions: Conditions, overlap: float) -> Tube | None:
        """Compute the tube from the share `overlap` of the way through the conditions' first step.
        None if the kernels do not take the network, or if it is open which step's observation it
        gets.
        """
        if self._rollout is None or (overlap and self._sensor_varies):
            return None
        plant, replaced = self.problem.plant, self._timeline.process_noise
        steps = conditions.first_step + np.arange(self.problem.horizon + 1)
        stated = plant.process_noise if replaced is None else [(replaced.lower, replaced.upper)]
        bounds = np.array(stated)[steps.clip(max=len(stated) - 1)]
        noise, later = bounds[:-1].copy(), bounds[1:] if overlap else bounds[:-1]
        np.minimum(noise[:, 0], later[:, 0], out=noise[:, 0])
        np.maximum(noise[:, 1], later[:, 1], out=noise[:, 1])
        commands = np.zeros((0, 4, 2 * len(plant.inputs) + 1))
        times = plant.dt * np.arange(len(steps), dtype=np.float64)
        conditions = conditions._replace(process_noise=None, first_step=0)
        plan = Plan(times, steps, noise, commands, overlap=overlap)
        return self._rollout.run(box, plan, pose_tolerance=_TOLERANCE, conditions=conditions)


def _is_instant(region: Region) -> bool:
    return region.steps is not None and 0 < region.steps[0] == region.steps[1]


def _stretched(region: Region) -> Region:
    """Stretch a set of one instant over the step before it, since no sample may fall on that
    instant.
    """
    if region.steps is None or not _is_instant(region):
        return region
    step = region.steps[0]
    return Region(region.shape, name=region.name, over=region.over, steps=(step - 1, step))
