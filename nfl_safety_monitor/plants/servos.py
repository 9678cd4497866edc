"""States that follow the commands and no other state, as a steering angle does.

Such a state stays within ±r for ever if, under every command and all noise, its rate points inward
at both r and -r. No run can then be the first to leave.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.kernels.dynamics import plant_tapes
from nfl_safety_monitor.plants.kernels.slopes import Linearizer
from nfl_safety_monitor.plants.kernels.tape import LOWER, UPPER
from nfl_safety_monitor.plants.plant import Plant

#: The half-widths that are tried, each 5% more than the last.
_REACHES = (1e-3 * 1.05 ** np.arange(280)).tolist()
#: Larger than any real command.
_ANY_COMMAND = 1e6


def variables_behind(plant: EquationPlant) -> list[set[str]]:
    """For each state, the names of the states and the inputs that its equation reads."""
    graph, behind = plant.graph, plant.graph.variables_behind()
    names = [{graph.variables[index] for index in behind[node]} for node in graph.outputs]
    return [each - set(plant.parameters) for each in names]


def servo_reach(plant: Plant, state: int, at_least: float = 0.0) -> float | None:
    """An r >= `at_least` such that the state never leaves ±r, or None if none is found.

    If the equations saturate the command, r holds for any command. Otherwise it holds for those
    within the input limits.
    """
    if not isinstance(plant, EquationPlant) or plant.time != "continuous" or state in plant.angles:
        return None
    others = variables_behind(plant)[state] - {plant.states[state], *plant.inputs}
    if others or plant.process_noise[:, :, state].any():
        return None
    commands = np.outer([-_ANY_COMMAND, _ANY_COMMAND], np.ones(len(plant.inputs)))
    reach = _least_reach(plant, state, commands, at_least)
    if reach is None and (limits := plant.input_limits) is not None:
        reach = _least_reach(plant, state, np.array([limits.lower, limits.upper]), at_least)
    return reach


def _least_reach(
    plant: EquationPlant, state: int, commands: Floats, at_least: float
) -> float | None:
    """The least of `_REACHES` from `at_least` on at which the rate points inward on both sides, for
    all commands in the (2, inputs) box.
    """
    size = len(plant.states) + plant.unknowns.shape[1]
    tape = plant_tapes(plant, size, size + len(plant.inputs))[0]
    linearizer, rate = Linearizer(tape), tape.outputs[state]
    box = np.hstack([np.zeros((2, len(plant.states))), plant.unknowns, commands])

    def points_inward(edge: float) -> bool:
        box[:, state] = edge
        if linearizer.over(box[0], box[1]) is None:
            return False
        return bool(tape.facts[rate, UPPER] < 0 if edge > 0 else tape.facts[rate, LOWER] > 0)

    wide_enough = (each for each in _REACHES if each >= at_least)
    return next((r for r in wide_enough if points_inward(r) and points_inward(-r)), None)
