"""Compares a loaded network with the runtime of its file: a proof about a misread one is void."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.network import Network

#: Small points see biases and unsaturated neurons; large ones see clips and tails.
_SCALES = (0.01, 0.1, 1.0, 10.0, 100.0, 1000.0)
_POINTS_PER_SCALE = 4
#: A few trials clear most points. Only many show that a steep network's neuron can flip.
_TRIALS, _TRIALS_BEFORE_REFUSING = 8, 512
#: Float32's unit roundoff, and how many times the simulated rounding error is let pass.
_UNIT, _ALLOWANCE = 2.0**-24, 64.0
#: Runtimes approximate these to an absolute error, however small the result.
_EXACT = ("identity", "relu", "clip", "leaky_relu")


def self_check(network: Network, reference: Callable[[Floats], ArrayLike], runtime: str) -> None:
    """Raises an `InputError` unless `reference` agrees with `network` on sample points.

    `reference` takes one flat float64 point, which float32 holds exactly, and returns the output
    in any shape. `runtime` names it in the message.
    """
    rng = np.random.default_rng(0)
    points = _sample_points(network, rng)
    ours, tolerance = network(points), _tolerance(network, points, _TRIALS, rng)
    compared = 0
    for point, expected, allowed in zip(points, ours, tolerance, strict=True):
        theirs = np.asarray(reference(point), dtype=np.float64).ravel()
        if theirs.size != network.outputs:
            raise _mismatch(f"{runtime} gives {theirs.size} outputs, not {network.outputs}")
        if not np.isfinite(theirs).all():  # A formula such as log(1 + exp(x)) overflows far out.
            continue
        compared += 1
        error = np.abs(theirs - expected)
        if not (error <= allowed).all():
            allowed = _tolerance(network, point[None], _TRIALS_BEFORE_REFUSING, rng)[0]
        for index in np.flatnonzero(~(error <= allowed)):
            raise _mismatch(
                f"output {index} is {expected[index]:.7g} as read, but {theirs[index]:.7g} in "
                f"{runtime}, at a point of size {np.abs(point).max():.3g}"
            )
    if compared < _POINTS_PER_SCALE:
        raise _mismatch(f"{runtime} gives NaN or infinity at nearly every sample point")


def _mismatch(detail: str) -> InputError:
    return InputError(
        f"the self-check failed: {detail}; export the model in evaluation mode and in float32, "
        "or in another format"
    )


def _sample_points(network: Network, rng: np.random.Generator) -> Floats:
    """Round the origin, and round the point where the first layer is nearest to zero.

    Behind a normaliser with a large mean, only the latter leaves neurons unsaturated.
    """
    scales = np.repeat(_SCALES, _POINTS_PER_SCALE)[:, None]
    points = scales * rng.normal(size=(len(scales), network.inputs))
    weight, bias = network.layers[0].weight, network.layers[0].bias
    with np.errstate(all="ignore"):
        spread = 1 / np.maximum(np.linalg.norm(weight, axis=0), 1e-6)
        scaled = weight * spread
        normal = scaled.T @ scaled + 1e-9 * np.eye(network.inputs)
        centre = spread * np.linalg.solve(normal, -scaled.T @ bias)
        typical = centre + spread * rng.normal(size=(2 * _POINTS_PER_SCALE, network.inputs))
    typical = np.clip(np.nan_to_num(typical), -1e9, 1e9)
    return np.vstack([points, typical]).astype(np.float32).astype(np.float64)


def _tolerance(network: Network, points: Floats, trials: int, rng: np.random.Generator) -> Floats:
    """How far each output moves when every neuron is disturbed as float32 would disturb it.

    A fixed tolerance refuses correct models whose terms cancel, and the worst-case bound grows so
    fast with depth that it would pass wrong ones. The disturbance is enlarged by the allowance,
    so that it also reaches across the kink of a neuron that is nearly switching.
    """
    unit = _UNIT * _ALLOWANCE
    x = np.tile(points, (trials, 1))
    for layer in network.layers:
        terms = np.abs(x) @ layer.folding.weight.T + layer.folding.bias
        z = x @ layer.weight.T + layer.bias + unit * terms * rng.uniform(-1, 1, terms.shape)
        groups: dict[Activation, list[int]] = {}
        for neuron, activation in enumerate(layer.activations):
            groups.setdefault(activation, []).append(neuron)
        for activation, neurons in groups.items():
            z[:, neurons] = activation(z[:, neurons])
        floor = np.array([each.name not in _EXACT for each in layer.activations])
        x = z + unit * (np.abs(z) + floor) * rng.uniform(-1, 1, z.shape)
    exact = network(points)
    moved = np.abs(x.reshape(trials, *exact.shape) - exact).max(axis=0)
    return np.asarray(moved + unit * (np.abs(exact) + 1e-2))
