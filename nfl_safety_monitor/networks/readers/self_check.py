"""Compares a loaded network with the runtime of its file: a proof about a misread one is void."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network, weighted
from nfl_safety_monitor.networks.recurrent import cell_of

#: Small points see biases and unsaturated neurons; large ones see clips and tails.
_SCALES = (0.01, 0.1, 1.0, 10.0, 100.0, 1000.0)
_POINTS_PER_SCALE = 4
#: The number of random disturbances that set the tolerance. A few clear most points, but only many
#: show that a neuron of a steep network can flip.
_TRIALS, _TRIALS_BEFORE_REFUSING = 8, 512
#: Float32's unit roundoff, and the factor by which a difference may exceed the simulated rounding
#: error.
_UNIT, _ALLOWANCE = 2.0**-24, 64.0
#: The activations that runtimes compute to a relative error. They approximate the others to an
#: absolute error, however small the result.
_EXACT = ("identity", "relu", "clip", "leaky_relu", "maximum", "operand", "product", "blend")
#: The number of bisections that bring two points near a change of a discrete choice.
_HALVINGS = 10
#: The most steps of the search for the point where the first layer is nearest to zero.
_CENTRING_STEPS = 100
#: Up to this many weights, that point is found directly.
_DENSE_ENTRIES = 256**2


def self_check(network: Network, reference: Callable[[Floats], ArrayLike], runtime: str) -> None:
    """Raises an `InputError` unless `reference` agrees with `network` on sample points.

    `reference` takes one flat float64 point, which float32 holds exactly, and returns the output
    in any shape. That of a discrete policy is the index of its choice. For a recurrent one, the
    point ends with the hidden state and the result with the next. `runtime` names it in messages.
    """
    scores = network.outputs if network.is_discrete else 0
    network = cell_of(network)
    rng = np.random.default_rng(0)
    points = _sample_points(network, rng)
    if scores:
        points = np.vstack([points, _near_changes(network, scores, points)])
    points = points.astype(np.float32).astype(np.float64)
    ours, tolerance = network(points), _tolerance(network, points, _TRIALS, rng)
    compared, outputs = 0, network.outputs - max(scores - 1, 0)
    for point, expected, allowed in zip(points, ours, tolerance, strict=True):
        theirs = np.asarray(reference(point), dtype=np.float64).ravel()
        if theirs.size != outputs:
            raise _mismatch(f"{runtime} gives {theirs.size} outputs, not {outputs}")
        if not np.isfinite(theirs).all():  # A formula such as log(1 + exp(x)) overflows far out.
            continue
        compared += 1
        if _difference(expected, theirs, allowed, scores):
            allowed = _tolerance(network, point[None], _TRIALS_BEFORE_REFUSING, rng)[0]
        if difference := _difference(expected, theirs, allowed, scores):
            size = np.abs(point).max()
            raise _mismatch(f"{difference} in {runtime}, at a point of size {size:.3g}")
    if compared < _POINTS_PER_SCALE:
        raise _mismatch(f"{runtime} gives NaN or infinity at nearly every sample point")


def _difference(ours: Floats, theirs: Floats, allowed: Floats, scores: int) -> str:
    """A description of the first difference beyond `allowed`, or the empty string.

    For a discrete policy, `ours` begins with `scores` scores, and `theirs` with the index of its
    choice.
    """
    if scores:
        chosen, best = int(theirs[0]), int(ours[:scores].argmax())
        if not (chosen < scores and ours[best] - ours[chosen] <= allowed[best] + allowed[chosen]):
            return f"the action is {best} as read, but {chosen}"
        theirs = np.concatenate([ours[:scores], theirs[1:]])
    for index in np.flatnonzero(~(np.abs(theirs - ours) <= allowed)):
        return f"output {index} is {ours[index]:.7g} as read, but {theirs[index]:.7g}"
    return ""


def _near_changes(network: Network, scores: int, points: Floats) -> Floats:
    """Points on both sides of where a discrete policy's choice changes. Only there do wrong scores
    show in the choice.
    """

    def choices(x: Floats) -> Ints:
        return network(x)[:, :scores].argmax(axis=1)

    inner = np.vstack([points, points])
    outer = np.vstack([-points, np.roll(points, 1, axis=0)])
    first = choices(inner)
    differ = first != choices(outer)
    inner, outer, first = inner[differ], outer[differ], first[differ]
    for _ in range(_HALVINGS if differ.any() else 0):
        middle = 0.5 * (inner + outer)
        same = (choices(middle) == first)[:, None]
        inner, outer = np.where(same, middle, inner), np.where(same, outer, middle)
    return np.vstack([inner, outer])


def _mismatch(detail: str) -> InputError:
    return InputError(
        f"the self-check failed: {detail}; export the model in evaluation mode and in float32, "
        "or in another format"
    )


def _sample_points(network: Network, rng: np.random.Generator) -> Floats:
    """Random points round the origin, and round the point where the first layer is nearest to zero.

    Behind a normaliser with a large mean, only the latter leave neurons unsaturated.
    """
    scales = np.repeat(_SCALES, _POINTS_PER_SCALE)[:, None]
    points = scales * rng.normal(size=(len(scales), network.inputs))
    weight, bias = csr_array(network.layers[0].matrix), network.layers[0].bias
    with np.errstate(all="ignore"):
        spread = 1 / np.maximum(np.sqrt((weight * weight).sum(axis=0)), 1e-6)
        scaled = csr_array(weight.multiply(spread))
        centre = spread * _least_squares(scaled, -bias)
        typical = centre + spread * rng.normal(size=(2 * _POINTS_PER_SCALE, network.inputs))
    typical = np.clip(np.nan_to_num(typical), -1e9, 1e9)
    return np.vstack([points, typical])


def _least_squares(matrix: csr_array, wanted: Floats) -> Floats:
    if matrix.shape[0] * matrix.shape[1] <= _DENSE_ENTRIES and np.isfinite(matrix.data).all():
        return np.asarray(np.linalg.lstsq(matrix.toarray(), wanted, rcond=1e-10)[0])
    from scipy.sparse.linalg import lsqr  # It takes longer to load than a small network does.

    return np.asarray(lsqr(matrix, wanted, atol=1e-10, btol=1e-10, iter_lim=_CENTRING_STEPS)[0])


def _tolerance(network: Network, points: Floats, trials: int, rng: np.random.Generator) -> Floats:
    """How far each output moves when every neuron is disturbed as float32 would disturb it.

    A fixed tolerance refuses correct models whose terms cancel, and the worst-case bound grows so
    fast with depth that it would pass wrong ones. The disturbance is enlarged by the allowance,
    so that it also reaches across the kink of a neuron that is nearly switching.
    """
    unit = _UNIT * _ALLOWANCE
    x = np.tile(points, (trials, 1))
    for layer in network.layers:
        terms = weighted(layer.folding.matrix, np.abs(x)) + layer.folding.bias
        z = weighted(layer.matrix, x) + layer.bias
        z = layer.activate(z + unit * terms * rng.uniform(-1, 1, terms.shape))
        floor = np.array([each.name not in _EXACT for each in layer.activations])
        x = z + unit * (np.abs(z) + floor) * rng.uniform(-1, 1, z.shape)
    exact = network(points)
    moved = np.abs(x.reshape(trials, *exact.shape) - exact).max(axis=0)
    return np.asarray(moved + unit * (np.abs(exact) + 1e-2))
