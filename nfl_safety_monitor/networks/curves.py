"""Each activation as the kernels know it: its value, its slope, and where it bends."""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import inlined, kernel
from nfl_safety_monitor.jit.rounding import EPSILON, above, below
from nfl_safety_monitor.networks.activations import GELU_CUBIC, GELU_GAIN, Activation, Join

#: The kinds of activation. CLIP limits its input to [a, b], and with infinite limits it also serves
#: for ReLU and the identity.
CLIP, TANH, SIGMOID, LEAKY, ELU, SOFTPLUS, SILU, GELU, GELU_TANH = range(9)
_SMOOTH = ("tanh", "sigmoid", "leaky_relu", "elu", "softplus", "silu", "gelu", "gelu_tanh")

#: Covers the error of the C library's functions and of the few operations on their results.
SMOOTH_ERROR = 64 * EPSILON
#: Runtimes approximate these functions in float32, to a few units of 2⁻²³.
_FLOAT32_ERROR = 2.0**-20
#: PyTorch's softplus is the identity past βz = 20, which is off by under e⁻²⁰ / β.
_SOFTPLUS_CUT = 2.1e-9

#: For SILU, GELU and GELU_TANH: each is convex within ± its entry of `_BENDS`, and has its minimum
#: at its entry of `_DIPS`.
_BENDS = (2.3993572805154677, 1.4142135623730951, 1.4185040087908284)
_DIPS = (-1.2784645427610738, -0.7517915246935645, -0.7524614220710163)


def encode(activation: Activation, *, float32: bool = False) -> tuple[int, float, float]:
    """The kind and the parameters a and b by which the kernels know an activation.

    For all but CLIP, b·(1 + |z|) bounds the error of evaluating it.
    """
    name, a = activation.name, activation.a
    if name not in _SMOOTH:
        limits = {"identity": (-math.inf, math.inf), "relu": (0.0, math.inf)}
        return CLIP, *limits.get(name, (a, activation.b))
    error = _FLOAT32_ERROR if float32 else SMOOTH_ERROR
    if name == "softplus":
        return SOFTPLUS, a, error * max(1.0, 1.0 / a) + _SOFTPLUS_CUT / a
    return 1 + _SMOOTH.index(name), a, error * max(1.0, abs(a))


def global_range(activation: Activation, low: float, high: float) -> tuple[float, float]:
    """Bounds on the activation over [low, high], where either may be infinite."""
    if isinstance(activation, Join):
        return -math.inf, math.inf
    kind, a, b = encode(activation)
    if kind == CLIP:
        return min(max(low, a), b), min(max(high, a), b)
    if kind in (TANH, SIGMOID):
        return (-1.001 if kind == TANH else -0.001), 1.001
    gain = 1 + (1 / a if kind == SOFTPLUS else abs(a))
    reach = 1.001 * gain * (1 + max(-low, high))
    return -reach, reach


@inlined
def clip(z: float, a: float, b: float) -> float:
    return min(max(z, a), b)


@kernel
def evaluate(kind: int, a: float, b: float, z: float) -> tuple[float, float]:
    """f(z) and f'(z). At a kink the slope is that of one side."""
    if kind == CLIP:
        return clip(z, a, b), 1.0 if a < z < b else 0.0
    if kind in (LEAKY, ELU):
        if z > 0.0:
            return z, 1.0
        rate = a if kind == LEAKY else a * math.exp(z)
        return a * z if kind == LEAKY else rate - a, rate
    if kind == GELU:
        share = 0.5 * math.erfc(z * -0.7071067811865476)
        return z * share, share + z * 0.3989422804014327 * math.exp(-0.5 * z * z)
    gain = 2.0 if kind == TANH else a if kind == SOFTPLUS else 1.0
    inner = gain * z
    if kind == GELU_TANH:
        cubic = GELU_CUBIC * min(z * z, 1e4)
        inner, gain = GELU_GAIN * z * (1.0 + cubic), GELU_GAIN * (1.0 + 3.0 * cubic)
    small = math.exp(-abs(inner))
    share = (1.0 if inner > 0.0 else small) / (1.0 + small)
    rate = small / ((1.0 + small) * (1.0 + small))
    if kind == TANH:
        return 2.0 * share - 1.0, 4.0 * rate
    if kind == SIGMOID:
        return share, rate
    if kind == SOFTPLUS:
        return max(z, 0.0) + math.log1p(small) / a, share
    return z * share, share + z * rate * gain


@inlined
def bend(kind: int) -> float:
    """The x such that the activation is convex, or concave, throughout each of z < -x, |z| < x and
    z > x.
    """
    return _BENDS[kind - SILU] if kind >= SILU else 0.0


@inlined
def dip(kind: int) -> float:
    """The point on each side of which the activation is monotone."""
    return _DIPS[kind - SILU] if kind >= SILU else 0.0


@inlined
def is_linear(kind: int, a: float, b: float, low: float, high: float) -> bool:
    """Whether the activation is one straight line on the whole of [low, high]."""
    if kind == CLIP:
        return (a <= low) & (high <= b) | (high <= a) | (b <= low)
    return (kind == LEAKY and high <= 0.0) or (kind in (LEAKY, ELU) and low >= 0.0)


@inlined
def own_line(
    kind: int, a: float, b: float, low: float, high: float
) -> tuple[float, float, float, float]:
    """For an activation that `is_linear` on [low, high]: its exact slope and offset there, and a
    lower and an upper bound on its values.
    """
    if kind == CLIP:
        slope, floor = 1.0 if (a <= low) & (high <= b) else 0.0, clip(low, a, b)
        return slope, (1.0 - slope) * floor, floor, clip(high, a, b)
    if low >= 0.0:
        return 1.0, 0.0, low, high
    return a, 0.0, below(min(a * low, a * high)), above(max(a * low, a * high))
