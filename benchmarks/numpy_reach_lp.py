"""Reach-LP in plain vectorised NumPy: the baseline for the kernels' speed.

It takes ReLU networks on time-invariant linear plants without noise, and ignores rounding.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor import LinearPlant, Problem
from nfl_safety_monitor.arrays import Floats

Dense = tuple[Floats, Floats]


def relu_layers(problem: Problem) -> list[Dense]:
    """(W, b) with a ReLU after all but the last. The input limits are two more ReLU layers."""
    *hidden, last = problem.network.layers
    names = [{each.name for each in layer.activations} for layer in (*hidden, last)]
    if names != [{"relu"}] * len(hidden) + [{"identity"}]:
        raise ValueError("the baseline takes only ReLU networks with a linear output")
    layers = [(layer.weight, layer.bias) for layer in hidden]
    limits, flip = problem.plant.input_limits, -np.eye(last.outputs)
    if limits is None:
        return [*layers, (last.weight, last.bias)]
    shifted = (last.weight, last.bias - limits.lower)
    return [*layers, shifted, (flip, limits.upper - limits.lower), (flip, limits.upper)]


class NumpyReachLP:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.plant, LinearPlant) and problem.initial_set is not None
        self.A, self.B, self.c = problem.plant.discrete()
        self.layers, self.horizon = relu_layers(problem), problem.horizon
        self.start = problem.initial_set.bounds()

    def run(self) -> tuple[Floats, Floats]:
        lower, upper = [self.start.lower], [self.start.upper]
        for _ in range(self.horizon):
            low, high = self._step((lower[-1] + upper[-1]) / 2, (upper[-1] - lower[-1]) / 2)
            lower.append(low)
            upper.append(high)
        return np.array(lower), np.array(upper)

    def _step(self, centre: Floats, radius: Floats) -> tuple[Floats, Floats]:
        lines: list[tuple[Floats, Floats, Floats]] = []
        for weight, bias in self.layers[:-1]:
            gain, offset = self._substitute(weight, bias, lines)
            low, high = _range(gain, offset, centre, radius)
            below, above = np.minimum(low, 0), np.maximum(high, 0)
            over = above / np.maximum(above - below, 1e-300)
            lines.append(((above > -below).astype(float), over, -below * over))
        weight, bias = self.layers[-1]
        gain, offset = self._substitute(self.B @ weight, self.B @ bias + self.c, lines)
        return _range(gain + np.concatenate([self.A, -self.A]), offset, centre, radius)

    def _substitute(
        self, weight: Floats, bias: Floats, lines: list[tuple[Floats, Floats, Floats]]
    ) -> Dense:
        """Upper bounds, linear in the input, on the rows of weight·x + bias and their negatives."""
        gain, offset = np.concatenate([weight, -weight]), np.concatenate([bias, -bias])
        for index in reversed(range(len(lines))):
            (under, over, height), (weight, bias) = lines[index], self.layers[index]
            positive = np.maximum(gain, 0)
            gain = positive * over + (gain - positive) * under
            offset = offset + positive @ height + gain @ bias
            gain = gain @ weight
        return gain, offset


def _range(gain: Floats, offset: Floats, centre: Floats, radius: Floats) -> Dense:
    most = gain @ centre + np.abs(gain) @ radius + offset
    return -most[len(most) // 2 :], most[: len(most) // 2]
