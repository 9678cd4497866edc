"""Where to look: boxes that hold every state which could reach the target."""

from __future__ import annotations

import contextlib

import numpy as np

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.rounding import EPSILON, HUGE, TINY
from nfl_safety_monitor.networks.curves import global_range
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box


def everywhere(states: int) -> Floats:
    return np.outer([-np.inf, np.inf], np.ones(states))


def region_box(region: Region, states: int) -> Floats:
    """The (2, states) box round a region."""
    box, bounds = everywhere(states), region.shape.bounds()
    box[:, list(region.axes)] = bounds.lower, bounds.upper
    return box


def command_range(problem: Problem) -> Floats:
    """The (2, inputs) box of all commands, infinite where nothing limits them."""
    box = everywhere(problem.policy.inputs)
    for layer in problem.policy.layers:
        sizes = layer.folding.weight, layer.folding.bias
        box = _image(layer.weight, box, layer.bias, sizes, layer.folding.roundings * 2.0**-22)
        box = np.array(
            [global_range(*each) for each in zip(layer.activations, *box, strict=True)]
        ).T
    return box


def step_back(
    problem: Problem, box: Floats, commands: Floats, step: int, conditions: Conditions
) -> Floats:
    """The paper's backreachable box: it holds every x that some command and noise take into
    `box`. It is infinite unless the box and the commands are bounded and A is invertible.

    With y = A·x and R ≈ A⁻¹, x = R·y + (I - R·A)·x, and ‖I - R·A‖∞ < 1 bounds the last term.
    """
    plant, n = problem.plant, box.shape[1]
    if not isinstance(plant, LinearPlant):
        return everywhere(n)
    (A, B, c), missed = plant.discrete(step), 2 * plant.sampled(step)[1]
    noise = at_step(plant.process_noise, step)
    if conditions.process_noise is not None:
        noise = np.array([conditions.process_noise.lower, conditions.process_noise.upper])
    rho, identity = (3 * n + B.shape[1] + 8) * EPSILON, np.eye(n)
    try:
        R = np.linalg.inv(A)
    except np.linalg.LinAlgError:
        return everywhere(n)
    with np.errstate(all="ignore"):
        steps, known = np.hstack([identity, -B, -identity]), np.hstack([box, commands, noise])
        sizes = np.abs(R) @ np.abs(steps), np.abs(R) @ np.abs(c)
        near = _image(R @ steps, known, -R @ c, sizes, rho)
        reach = np.append(np.abs(commands).max(axis=0), 1.0)
        shift = np.where(missed[:, n:] > 0, missed[:, n:] * reach, 0.0).sum(axis=1)
        near += np.outer([-1, 1], np.abs(R) @ shift)
        error = np.abs(identity - R @ A) + np.abs(R) @ (rho * np.abs(A) + missed[:, :n])
        residual, largest = error.sum(axis=1), np.abs(near).max()
    if not (residual.max() < 0.25 and largest < HUGE):
        return everywhere(n)
    return np.asarray(near + np.outer([-2, 2], residual * largest))


def search_window(problem: Problem, boxes: list[Floats]) -> Floats:
    """Where no finite box can be proved: the span of the scenario's sets and of `boxes`, with as
    much again on each side."""
    n = len(problem.plant.states)
    regions = [region for *_, region in problem.regions]
    if problem.initial_set is not None:
        regions.append(Region(problem.initial_set))
    for region in regions:
        with contextlib.suppress(InputError):
            boxes = [*boxes, region_box(region, n)]
    values = np.concatenate(boxes)
    known = np.abs(values) < HUGE
    values = np.where(known | ~known.any(axis=0), np.where(known, values, 0.0), np.nan)
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    margin = np.maximum(high - low, 1.0)
    return np.array([low - margin, high + margin])


def outside(window: Floats) -> list[Box]:
    """Boxes, infinite on some sides, that cover all but the window."""
    rest, pieces = everywhere(window.shape[1]), []
    for axis in range(window.shape[1]):
        for side in range(2):
            piece = rest.copy()
            piece[1 - side, axis] = window[side, axis]
            pieces.append(Box(*piece))
        rest[:, axis] = window[:, axis]
    return pieces


def _image(
    matrix: Floats, box: Floats, shift: Floats, sizes: tuple[Floats, Floats], rho: float
) -> Floats:
    """matrix·box + shift, widened by rho times the sizes of its terms."""
    open_ended = ~(np.abs(box) < HUGE).all(axis=0)
    box = np.where(open_ended, 0.0, box)
    middle, half = box.mean(axis=0), (box[1] - box[0]) / 2
    error = (rho + (len(half) + 8) * EPSILON) * (sizes[0] @ np.abs(box).max(axis=0) + sizes[1])
    radius = np.where(sizes[0] @ open_ended > 0, np.inf, np.abs(matrix) @ half + error + TINY)
    return np.asarray(matrix @ middle + shift + np.outer([-1, 1], radius))
