"""Activations made of the kernels' own, and those that an exporter wrote with `where`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.formulas import applied, combine, line
from nfl_safety_monitor.networks.readers.tracer import Tensor, Traced

SELU_ALPHA, SELU_GAIN = 1.6732632423543772, 1.0507009873554805

#: PyTorch's softplus turns into the identity from here on, where they differ by 2e-9.
_SOFTPLUS_THRESHOLD = 20 - 1e-4


def parametric(x: Tensor, name: str, parameter: ArrayLike) -> Tensor:
    """The activation `name`, with a parameter that broadcasts against `x`."""
    each = np.broadcast_to(np.asarray(parameter, dtype=np.float64), x.shape)
    if not np.isfinite(each).all():
        raise InputError(
            "its weights hold NaN or infinity; export a checkpoint that has not diverged"
        )
    return tracer.activate(x, [Activation(name, float(a)) for a in each.flat])


def selu(x: Tensor, alpha: float = SELU_ALPHA, gain: float = SELU_GAIN) -> Tensor:
    return combine((gain, parametric(x, "elu", alpha)))


def celu(x: Tensor, alpha: float = 1.0) -> Tensor:
    if alpha <= 0:
        raise Unsupported(f"CELU has alpha {alpha:g}; use a positive one")
    return combine((alpha, parametric(combine((1 / alpha, x)), "elu", 1.0)))


def hard_sigmoid(x: Tensor, slope: float, offset: float = 0.5) -> Tensor:
    z = tracer.rounded(tracer.add(combine((slope, x)), np.array(offset)))
    return tracer.activate(z, Activation("clip", 0.0, 1.0))


def absolute(x: Tensor) -> Tensor:
    return parametric(x, "leaky_relu", -1.0) if isinstance(x, Traced) else np.asarray(np.abs(x))


def maximum(a: Tensor, b: Tensor) -> Tensor:
    return _extreme(a, b, 1)


def minimum(a: Tensor, b: Tensor) -> Tensor:
    return _extreme(a, b, -1)


def _extreme(a: Tensor, b: Tensor, sign: int) -> Tensor:
    a, b = (b, a) if isinstance(b, Traced) else (a, b)
    if isinstance(b, Traced):
        excess = combine((sign, tracer.subtract(b, a)))
        return combine((1.0, a), (sign, tracer.activate(excess, Activation("relu"))))
    if not isinstance(a, Traced):
        return np.asarray((np.maximum if sign > 0 else np.minimum)(a, b))
    far = np.array(sign * np.inf)
    return tracer.limit(a, b, far) if sign > 0 else tracer.limit(a, far, b)


def exceeds(a: Tensor, b: Tensor) -> Tensor:
    """The condition a > b. It also stands for a ≥ b, since only continuous uses are accepted, and
    in those the two agree.
    """
    difference = tracer.subtract(a, b)
    assert isinstance(difference, Traced)
    return tracer.provisional(difference, "step")


def negation(condition: Tensor) -> Tensor:
    if not isinstance(condition, Traced):
        return np.asarray(np.logical_not(condition))
    return tracer.provisional(_tested(condition, -1), "step")


def where(condition: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """`a` where the condition holds and `b` elsewhere. A condition on the input must make that a
    known activation.
    """
    if not isinstance(condition, Traced):
        if not isinstance(a, Traced) and not isinstance(b, Traced):
            return np.asarray(np.where(condition, a, b))
        mask = condition.astype(np.float64)
        return tracer.add(tracer.multiply(a, mask), tracer.multiply(b, 1 - mask))
    for sign, above, below in ((1, a, b), (-1, b, a)):
        z = _tested(condition, sign)
        if _is_softplus(z, above, below):
            return below
        if (joined := _join(z, _piece(above, z, 1), _piece(below, z, -1))) is not None:
            return joined
    raise _not_an_activation()


def _not_an_activation() -> Unsupported:
    return Unsupported(
        "it branches on the input, other than as a ReLU, leaky ReLU, ELU or clip; export a "
        "network of linear layers and activations"
    )


def _tested(condition: Traced, sign: int) -> Traced:
    """The z of the condition z > 0, times `sign`."""
    f = applied(condition)
    if f is None or f.name != "step" or (f.gain != 1).any() or f.offset.any():
        raise _not_an_activation()
    z = f.argument if sign > 0 else tracer.negate(f.argument)
    assert isinstance(z, Traced)
    return z


class _Piece(NamedTuple):
    """value + slope·z + curve·(exp z − 1), on one side of z = 0."""

    value: Floats
    slope: Floats
    curve: Floats


def _piece(y: Tensor, z: Traced, side: int) -> _Piece | None:
    """Writes `y` as a `_Piece` on the side of z = 0 with the sign of `side`, or returns None if it
    is not one.
    """
    zero = np.zeros(z.shape)
    if fit := line(y, z):
        return _Piece(fit[1], fit[0], zero)
    f = applied(y)
    inner = _piece(f.argument, z, side) if f and y.shape == z.shape else None
    if f is None or inner is None or inner.value.any() or inner.curve.any():
        return None
    is_z, positive = (inner.slope == 1).all(), side * inner.slope > 0
    if f.name == "Exp":
        return _Piece(f.gain + f.offset, zero, f.gain) if is_z else None
    if f.name not in ("relu", "leaky_relu", "elu", "clip"):
        return None
    a, b = (np.reshape([getattr(each, p) for each in f.source.activations], z.shape) for p in "ab")
    if f.name == "elu" and not positive.all():
        return _Piece(f.offset, zero, f.gain * a) if is_z else None
    if f.name == "clip":
        if not (np.isin(a, (0, -np.inf)).all() and np.isin(b, (0, np.inf)).all()):
            return None
        factor = np.where(positive, b != 0, a != 0)
    else:
        factor = np.where(positive, 1.0, a)
    return _Piece(f.offset, f.gain * factor * inner.slope, zero)


def _join(z: Traced, above: _Piece | None, below: _Piece | None) -> Tensor | None:
    """The activation of z with these pieces above and below 0, or None if they do not meet or form
    no known one.
    """
    if above is None or below is None or above.curve.any():
        return None
    if not np.allclose(above.value, below.value, rtol=1e-13, atol=0):
        return None
    if not above.slope.all():
        if above.slope.any() or below.curve.any():
            return None
        y = combine((below.slope, minimum(z, np.zeros(()))))
    elif not below.curve.any():
        slopes = below.slope / above.slope
        name = "leaky_relu" if slopes.any() else "relu"
        y = combine((above.slope, parametric(z, name, slopes)))
    elif not below.slope.any():
        y = combine((above.slope, parametric(z, "elu", below.curve / above.slope)))
    else:
        return None
    return tracer.add(y, above.value) if above.value.any() else y


def _is_softplus(z: Traced, above: Tensor, below: Tensor) -> bool:
    """Whether `above` is the asymptote of the softplus `below`, and takes over far enough out."""
    f = applied(below)
    if f is None or set(f.source.activations) != {Activation("softplus")}:
        return False
    switch, asymptote = line(f.argument, z), line(above, f.argument)
    return bool(
        switch
        and asymptote
        and (switch[0] > 0).all()
        and (switch[1] >= _SOFTPLUS_THRESHOLD).all()
        and np.allclose(asymptote, (f.gain, f.offset), rtol=1e-13, atol=0)
    )
