"""What the plant can do in one step under any command and noise, on (2, states) boxes.

The boxes may be infinite. Along an angle they always are, since its value is known only up to
whole turns.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.jit.rounding import EPSILON, HUGE, TINY
from nfl_safety_monitor.networks.curves import global_range
from nfl_safety_monitor.plants.kernels.dynamics import plant_tapes
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.backward.intervals import new_intervals, step_box
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.boxes import added, around, difference
from nfl_safety_monitor.sets.shapes import Box

#: A state settles if, in a second run of this many steps, its range grows by under a quarter.
_SETTLING_STEPS = 128


def everywhere(states: int) -> Floats:
    """The (2, states) box without any bounds."""
    return np.outer([-np.inf, np.inf], np.ones(states))


class OpenLoop:
    """Steps boxes through a problem's plant, under every command that its controller can give.

    `noise`, where a method takes it, replaces the plant's own process noise.
    """

    def __init__(self, problem: Problem) -> None:
        self._plant = plant = problem.plant
        self._states, self._commands = len(plant.states), _command_range(problem)
        self._angles = list(plant.angles)
        if not isinstance(plant, LinearPlant):
            tape = plant_tapes(plant, self._states + plant.unknowns.shape[1], 1)[0]
            duration = plant.dt if plant.time == "continuous" else 0.0
            self._intervals = new_intervals(tape, self._states, duration)

    def reach(self, box: Floats, steps: range, noise: Box | None) -> Floats:
        """A box that the runs from `box` keep within during `steps`."""
        whole = box = self.turned(box)
        for step in steps:
            moved = self._forward(box, step)
            box = added(moved, self._noise(step, noise))
            whole = around([whole, moved, box])
        return whole

    def step_back(self, box: Floats, limit: Floats, step: int, noise: Box | None) -> Floats:
        """A box that holds every state from which a run within `limit` gets into `box`."""
        moved = difference(np.clip(box, *limit), self._noise(step, noise))
        if isinstance(self._plant, LinearPlant):
            moved[:, self._angles] = 0.0  # No other state depends on an angle.
            before = _linear_preimage(self._plant, moved, self._commands, step)
        else:
            before = self._step_equations(moved, limit, is_forward=False)
        return np.clip(self.turned(before), *limit)

    def kept_range(self, start: Floats) -> Floats:
        """The range that the commands can keep each state in, from the point `start`, with a margin
        for noise. It is infinite for a state that can drift away, as a position can, or that
        nothing moves. It proves nothing, and only suggests where to look."""
        boxes = [self.turned(np.array([start, start]))]
        for _ in range(2):
            box = boxes[-1]
            for _ in range(_SETTLING_STEPS):
                box, before = around([box, self._forward(box, 0)]), box
                if (box == before).all():
                    break
            boxes.append(box)
        early, late = (np.minimum(box[1] - box[0], HUGE) for box in boxes[1:])
        settles = (late < 1.25 * early) & (early > 1e-6 * (1 + np.abs(start))) & (late < HUGE)
        margin = 0.01 * late + 2 * np.abs(self._plant.process_noise).max(axis=(0, 1))
        return np.where(settles, boxes[2] + np.outer([-1, 1], margin), everywhere(self._states))

    def turned(self, box: Floats) -> Floats:
        """The box with infinite bounds on its angles."""
        free = box.copy()
        free[:, self._angles] = [[-np.inf], [np.inf]]
        return free

    def _noise(self, step: int, noise: Box | None) -> Floats:
        if noise is None:
            return at_step(self._plant.process_noise, step)
        return np.array([noise.lower, noise.upper])

    def _forward(self, box: Floats, step: int) -> Floats:
        """The next states, before the noise is added."""
        if not isinstance(self._plant, LinearPlant):
            return self._step_equations(box, everywhere(self._states), is_forward=True)
        whole, errors = self._plant.sampled(step)
        known = np.hstack([box, self._commands, np.ones((2, 1))])
        return _image(whole, known, 2 * errors)

    def _step_equations(self, box: Floats, limit: Floats, *, is_forward: bool) -> Floats:
        held = self._plant.unknowns, self._commands
        box, limit = (np.ascontiguousarray(np.hstack([each, *held])) for each in (box, limit))
        step_box(self._intervals, box, limit, is_forward)
        return self.turned(box[:, : self._states])


def _command_range(problem: Problem) -> Floats:
    """The (2, inputs) box of all commands, by interval arithmetic through the network from any
    input. It is infinite where nothing limits them.
    """
    if (actions := problem.law.actions) is not None:
        return np.array([actions.min(axis=0), actions.max(axis=0)])
    box = everywhere(problem.policy.inputs)
    for layer in problem.policy.layers:
        sizes = np.column_stack([layer.folding.weight, layer.folding.bias])
        whole, known = (
            np.column_stack([layer.weight, layer.bias]),
            np.hstack([box, np.ones((2, 1))]),
        )
        box = _image(whole, known, layer.folding.roundings * 2.0**-22 * sizes)
        box = np.array(
            [global_range(*each) for each in zip(layer.activations, *box, strict=True)]
        ).T
    return box[:, : len(problem.plant.inputs)]


def _linear_preimage(plant: LinearPlant, box: Floats, commands: Floats, step: int) -> Floats:
    """The paper's backreachable box: it holds every x that some command takes into `box`. It is
    infinite unless the box and the commands are bounded and A is invertible.

    With y = A·x and R ≈ A⁻¹, x = R·y + (I - R·A)·x, and ‖I - R·A‖∞ < 1 bounds the last term.
    """
    n = box.shape[1]
    (A, B, c), missed = plant.discrete(step), 2 * plant.sampled(step)[1]
    rho, identity = (3 * n + B.shape[1] + 8) * EPSILON, np.eye(n)
    try:
        R = np.linalg.inv(A)
    except np.linalg.LinAlgError:
        return everywhere(n)
    with np.errstate(all="ignore"):
        terms, known = np.column_stack([identity, -B, -c]), np.hstack([box, commands, [[1], [1]]])
        errors = rho * np.abs(terms) + np.hstack([0 * identity, missed[:, n:]])
        near = _image(R @ terms, known, np.abs(R) @ errors)
        error = np.abs(identity - R @ A) + np.abs(R) @ (rho * np.abs(A) + missed[:, :n])
        residual, largest = error.sum(axis=1), np.abs(near).max()
    if not (residual.max() < 0.25 and largest < HUGE):
        return everywhere(n)
    return np.asarray(near + np.outer([-2, 2], residual * largest))


def _image(matrix: Floats, box: Floats, errors: Floats) -> Floats:
    """The box round M·x, for every x in the box and every M within `errors` of `matrix`."""
    open_ended = ~(np.abs(box) < HUGE).all(axis=0)
    box = np.where(open_ended, 0.0, box)
    middle, half, sizes = box.mean(axis=0), (box[1] - box[0]) / 2, np.abs(matrix) + errors
    error = (errors + (len(half) + 8) * EPSILON * sizes) @ np.abs(box).max(axis=0)
    radius = np.where(sizes @ open_ended > 0, np.inf, np.abs(matrix) @ half + error + TINY)
    return np.asarray(matrix @ middle + np.outer([-1, 1], radius))
