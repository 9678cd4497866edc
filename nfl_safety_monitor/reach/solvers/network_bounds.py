"""Bounds on the controller alone, over a box of observations, by the compiled relaxations."""

from __future__ import annotations

from collections import deque

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.networks.backward import box_is_finite, relax_on_box, use_box_only
from nfl_safety_monitor.networks.compiled import CompiledNetwork, compile_network
from nfl_safety_monitor.networks.joins import join_boxes
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.relaxation import chord_band
from nfl_safety_monitor.networks.weights import bound_neurons

#: The paper's ε: simulation-guided intervals halve no box that is narrower than this.
RESOLUTION = 0.1
#: Reaching that width takes exponentially many boxes in the number of observations.
_MAX_BOXES = 4096
_SAMPLES = 1000


class NetworkBounds:
    """Bounds a network's layers over boxes of its input. Every box is an array of (2, size), and
    bounds that blow up are infinite.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._compiled = network, compile_network(network)
        self._entrance = self._compiled.entrance
        self._values = [layer.values for layer in self._compiled.layers]
        self.crown(np.zeros((2, network.inputs)))

    def crown(self, box: Floats) -> list[Floats]:
        """The box round each layer's outputs, by CROWN."""
        is_finite = self._bound(box, crown=True)
        return [self._layer_box(index, is_finite) for index in range(len(self._values))]

    def intervals(self, box: Floats) -> Floats:
        """The box round the network's outputs, by interval arithmetic."""
        return self._layer_box(-1, self._bound(box, crown=False))

    def guided_intervals(self, box: Floats) -> Floats:
        """As `intervals`, but it halves each part of the box whose bounds reach beyond the outputs
        at sampled points.
        """
        shares = np.random.default_rng(0).random((_SAMPLES, box.shape[1]))
        sampled = self._network(box[0] + shares * (box[1] - box[0]))
        least, most = sampled.min(axis=0), sampled.max(axis=0)
        waiting, finished = deque([box]), list[Floats]()
        while waiting:
            cell = waiting.popleft()
            bounds, widths = self.intervals(cell), cell[1] - cell[0]
            if (
                len(waiting) + len(finished) + 2 > _MAX_BOXES
                or not RESOLUTION < widths.max() < np.inf
                or ((bounds[0] >= least) & (bounds[1] <= most)).all()
            ):
                finished.append(bounds)
                continue
            axis, left, right = widths.argmax(), cell.copy(), cell.copy()
            left[1, axis] = right[0, axis] = cell[:, axis].mean()
            waiting += [left, right]
        return np.array([np.min(finished, axis=0)[0], np.max(finished, axis=0)[1]])

    def _bound(self, box: Floats, *, crown: bool) -> bool:
        size = box.shape[1]
        self._entrance.lower[:size], self._entrance.upper[:size] = box
        return bound_layers(self._compiled, crown)

    def _layer_box(self, index: int, is_finite: bool) -> Floats:
        values, size = self._values[index], self._network.layers[index].outputs
        if not is_finite:
            return np.outer([-np.inf, np.inf], np.ones(size))
        return np.array([values.lower[:size], values.upper[:size]])


@entry
def bound_layers(network: CompiledNetwork, crown: bool) -> bool:
    """Bounds each layer over the box of `network.entrance`, by CROWN or by interval arithmetic. The
    boxes are left in the layers' `values`. False if they blew up.
    """
    source = network.entrance
    if not box_is_finite(source):
        return False
    if crown:
        return relax_on_box(network)
    for index in range(len(network.layers)):
        layer = network.layers[index]
        values = layer.values
        use_box_only(source)
        bound_neurons(layer, source)
        if not box_is_finite(values):
            return False
        for j in range(values.width):
            low, high = values.lower[j], values.upper[j]
            band = chord_band(layer.kinds[j], layer.a[j], layer.b[j], low, high)
            values.lower[j], values.upper[j], values.live[j] = band[3], band[4], j
        values.live_count = values.width
        if len(layer.joins) and not join_boxes(layer):
            return False
        source = values
    return True
