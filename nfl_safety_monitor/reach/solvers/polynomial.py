"""One step of a polynomial plant, by the paper's semidefinite relaxation.

The command is a variable of the program, held between the network's linear bounds. So it may
enter the equations in any polynomial way, and not only through a matrix B.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.rounding import EPSILON, HUGE, TINY
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.solvers.lifting import Lifted, centre_and_radius, lift
from nfl_safety_monitor.reach.solvers.moments import MomentProgram
from nfl_safety_monitor.reach.solvers.propagator import (
    StateSet,
    Step,
    add_above,
    axis_directions,
    box_support,
    sum_above,
)
from nfl_safety_monitor.reach.solvers.relaxation import StepRelaxation
from nfl_safety_monitor.sets.shapes import Box


class PolynomialPropagator:
    def __init__(self, problem: Problem, plant: EquationPlant) -> None:
        self._plant, self._n, self._m = plant, len(plant.states), len(plant.inputs)
        try:
            lift(plant, np.zeros(self._n + self._m), np.full(self._n + self._m, 2.0**-4))
        except OverflowError:
            raise InputError("the equations' powers overflow; lower their degree") from None
        self._relaxation = StepRelaxation(_command_problem(problem))
        self._programs: dict[int, MomentProgram] = {}

    def bound(self, states: StateSet, directions: Floats, step: Step) -> Floats:
        n, unbounded = self._n, np.full(len(directions), math.inf)
        commands = self._relax(states.box, step)
        if commands is None:
            return unbounded
        centre, radius = centre_and_radius(
            np.append(states.box.lower, commands.lower[n:]),
            np.append(states.box.upper, commands.upper[n:]),
        )
        limit = float(n)
        if states.ball is not None:
            centre[:n], radius[:n] = states.ball.center, states.ball.radius
            # The most of ‖z‖₂² over the unit ball of its norm.
            limit = n ** max(1 - 2 / states.ball.norm, 0.0) * (1 + 1e-12)
        try:
            lifted = lift(self._plant, centre, radius)
        except OverflowError:
            return unbounded
        objectives, errors = _composed(directions, lifted.successor)
        if not (np.abs(objectives) < HUGE).all():
            return unbounded
        cuts = self._cuts(states, objectives, centre, radius)
        program = self._program(lifted, len(cuts))
        program.constrain(lifted, cuts, limit)
        reach = np.minimum(
            [program.most(each) for each in objectives], sum_above(np.abs(objectives[:, 1:]))
        )
        noise = box_support(directions, step.process_noise)
        return add_above(objectives[:, 0], reach, errors, noise)

    def _relax(self, box: Box, step: Step) -> Box | None:
        """Relaxes the network. The last entries of the box that it returns bound the command."""
        rest, none = np.zeros(self._m), np.zeros(self._n + self._m)
        return self._relaxation.relax(
            Box(np.append(box.lower, rest), np.append(box.upper, rest)),
            step._replace(process_noise=Box(none, none)),
        )

    def _cuts(self, states: StateSet, objectives: Floats, centre: Floats, radius: Floats) -> Floats:
        """Rows g with g·z <= 0 on every real step.

        They are the set's faces, and the network's bounds w·u <= M·x + N. Those are taken along
        each axis w of the command and, as in the paper, along the w by which each objective weighs
        the command.
        """
        n, m = self._n, self._m
        weights = axis_directions(m)
        if m > 1:
            gains = objectives[:, 1 + n : 1 + n + m] / (radius[n:] + TINY)
            gains /= np.abs(gains).max(axis=1, keepdims=True) + TINY
            weights = np.vstack([weights, gains])
        slopes, constants = self._relaxation.lines(np.pad(weights, ((0, 0), (n, 0))))
        faces = np.column_stack([-states.offsets, np.pad(states.normals, ((0, 0), (0, m)))])
        rows = np.vstack([faces, np.column_stack([-constants, -slopes[:, :n], weights])])
        forms = np.zeros((1 + n + m, objectives.shape[1]))
        forms[:, 0], forms[1:, 1 : 1 + n + m] = np.append(1.0, centre), np.diag(radius)
        cuts, errors = _composed(rows, forms)
        cuts[:, 0] -= errors
        return cuts

    def _program(self, lifted: Lifted, cuts: int) -> MomentProgram:
        if cuts not in self._programs:
            equalities, size = lifted.left.shape
            self._programs[cuts] = MomentProgram(size, self._n, equalities, cuts)
        return self._programs[cuts]


def _composed(rows: Floats, forms: Floats) -> tuple[Floats, Floats]:
    """rows·forms, and how far each resulting form can be from the exact one while |z| <= 1."""
    errors = (len(forms) + 8) * EPSILON * sum_above(np.abs(rows) @ np.abs(forms)) + TINY
    return rows @ forms, errors


def _command_problem(problem: Problem) -> Problem:
    """A linear loop with one more state for each input, whose next value is that command. Its
    linear bounds on those states are the network's.
    """
    n, m = len(problem.plant.states), len(problem.plant.inputs)
    plant = LinearPlant(
        np.zeros((n + m, n + m)),
        np.eye(n + m)[:, n:],
        dt=problem.plant.dt,
        input_limits=problem.plant.input_limits,
    )
    sensor = Observation(np.pad(problem.sensor.C, ((0, 0), (0, 0), (0, m))))
    return Problem(plant=plant, controller=problem.controller, observation=sensor, horizon=1)
