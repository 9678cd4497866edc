"""One step of the loop as quadratic constraints, for `reach-sdp`.

Every uncertain value (a state, a sensor's noise, a neuron that may be at its kink) is scaled to a
variable ξ in [-1, 1]. All other values are affine in v = [1, ξ], and each constraint says that a
product of two such forms is not negative.

A neuron y = clip(z, a, b) is the projection of z onto [a, b], so (y - z)·(b - y) >= 0 and
(z - y)·(y - a) >= 0. Where a limit is infinite or is never reached, its factor is dropped, which
leaves a linear constraint. For ReLU these are y >= z, y >= 0 and y·(y - z) = 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.curves import encode
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.reach.solvers.propagator import SolverFailure
from nfl_safety_monitor.sets.shapes import Ball

#: Products of pairs grow quadratically, so each family stops at this many members.
_MAX_PAIRED = 24
#: The solver's memory grows with the fourth power of this, and its time with the sixth.
MAX_VARIABLES = 80


@dataclass(frozen=True)
class Forms:
    """Affine values rows·v.

    `sizes` is what their computation gives on absolute values with v = 1, which bounds them and
    scales their rounding errors.
    """

    rows: Floats
    sizes: Floats

    def __getitem__(self, index: int) -> Forms:
        return Forms(self.rows[index], self.sizes[index])

    def __add__(self, other: Forms) -> Forms:
        return Forms(self.rows + other.rows, self.sizes + other.sizes)

    def __sub__(self, other: Forms) -> Forms:
        return Forms(self.rows - other.rows, self.sizes + other.sizes)

    def mapped(self, weight: Floats, weight_size: Floats | None = None) -> Forms:
        sizes = np.abs(weight) if weight_size is None else weight_size
        return Forms(weight @ self.rows, sizes @ self.sizes)


def stacked(*parts: Forms) -> Forms:
    return Forms(np.vstack([p.rows for p in parts]), np.hstack([p.sizes for p in parts]))


class Constraints:
    """Quadratic constraints that hold on every real step, each as a pair of forms.

    The product of a pair, summed over its rows, is not negative (`products`) or is zero (`zeros`).
    `used` counts the entries of v so far.
    """

    def __init__(self) -> None:
        self._length, self.used = 1 + MAX_VARIABLES, 1
        self.products: list[tuple[Forms, Forms]] = []
        self.zeros: list[tuple[Forms, Forms]] = []
        self.one = self.constants(np.ones(1))[0]

    def constants(self, values: Floats, sizes: Floats | None = None) -> Forms:
        rows = np.zeros((len(values), self._length))
        rows[:, 0] = values
        return Forms(rows, np.abs(values) if sizes is None else sizes)

    def variables(self, box: Floats) -> Forms:
        """New values that range over a (2, size) box."""
        center, wide = 0.5 * box[0] + 0.5 * box[1], np.flatnonzero(box[0] < box[1])
        radius = np.nextafter(np.maximum(box[1] - center, center - box[0]), np.inf)
        forms = self.constants(center, np.abs(center) + radius)
        if self.used + len(wide) > self._length:
            raise SolverFailure(
                f"'reach-sdp' takes at most {MAX_VARIABLES} uncertain states, noises and neurons; "
                "split the start set, or use 'auto'"
            )
        for i in wide:
            forms.rows[i, self.used] = radius[i]
            unit = Forms(np.eye(1, self._length, self.used)[0], np.ones(()))
            self.products.append((self.one - unit, self.one + unit))
            self.used += 1
        return forms

    def add_faces(self, x: Forms, A: Floats, b: Floats) -> None:
        """Adds A·x <= b, and the products of pairs of its faces."""
        gaps = self.constants(b) - x.mapped(A)
        faces = [gaps[i] for i in range(len(b))]
        self.products += [(face, self.one) for face in faces]
        self.products += combinations(faces[:_MAX_PAIRED], 2)

    def add_ball(self, x: Forms, ball: Ball) -> None:
        """Adds the ellipsoid round the ball, which in the 2-norm is the ball itself."""
        wide = np.flatnonzero(ball.radius > 0)
        if not len(wide):
            return
        scales = np.eye(ball.dim)[wide] / ball.radius[wide, None]
        units = (x - self.constants(ball.center)).mapped(scales)
        limit = self.constants(np.array([max(1.0, len(wide) ** (1 - 2 / ball.norm))]))
        negated = Forms(-units.rows, units.sizes)
        self.products.append((stacked(limit, units), stacked(self.one, negated)))

    def add_network(self, network: Network, seen: Forms, boxes: Sequence[Floats]) -> Forms:
        """Adds every neuron's constraints, and returns the network's outputs. `boxes` bound the
        outputs of each layer.
        """
        values = seen
        for layer, box in zip(network.layers, boxes, strict=True):
            bias = self.constants(layer.bias, layer.folding.bias)
            z = values.mapped(layer.weight, layer.folding.weight) + bias
            values = self._add_layer(layer, z, box)
        return values

    def _add_layer(self, layer: Layer, z: Forms, box: Floats) -> Forms:
        _, a, b = np.array([encode(activation) for activation in layer.activations]).T
        passes = (a < box[0]) & (box[1] < b)
        y = self.variables(np.where(passes, 0.0, box))
        y.rows[passes], y.sizes[passes] = z.rows[passes], z.sizes[passes]
        floors, ceilings = self.constants(box[0]), self.constants(box[1])
        kinked = np.flatnonzero(~passes & (box[0] < box[1])).tolist()
        for j in kinked:
            above, below = y[j] - floors[j], ceilings[j] - y[j]
            raised, lowered = y[j] - z[j], z[j] - y[j]
            self.products += [(above, self.one), (below, self.one)]
            if box[1, j] < b[j]:
                self.products.append((raised, self.one))
                self.zeros.append((raised, above))
            elif box[0, j] > a[j]:
                self.products.append((lowered, self.one))
                self.zeros.append((lowered, below))
            else:
                self.products += [(raised, below), (lowered, above)]
        for i, j in combinations(kinked[:_MAX_PAIRED], 2):
            if (a[i], b[i]) == (a[j], b[j]):  # One function, with slopes from 0 to 1.
                rise = y[i] - y[j]
                self.products.append((rise, z[i] - z[j] - rise))
        return y
