"""Bands round the elementary functions.

A `Band` on [low, high] is (s, least, most, floor, ceiling): f(z) - s·z lies in [least, most], and
f(z) in [floor, ceiling]. A band of NaN means that the interval leaves the function's domain.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import inlined, kernel
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.networks.curves import (
    CLIP,
    LEAKY,
    SMOOTH_ERROR,
    clip,
    evaluate,
    is_linear,
    own_line,
)
from nfl_safety_monitor.networks.curves import TANH as TANH_CURVE
from nfl_safety_monitor.networks.relaxation import chord_band

#: The operations of a tape. LINEAR is α·a + β·b + γ. Those from POWER on take one operand, and
#: POWER has a fixed exponent. RAMP is max(a, 0), and WRAP brings an angle into [-π, π).
LINEAR, MULTIPLY, ATAN2, POWER, EXP, LOG, SIN, COS, TAN, ATAN, TANH, ABS, RAMP, WRAP = range(14)
#: The operation whose value is anything from -|a| to |a|.
NOISE = 14

Band = tuple[float, float, float, float, float]
#: A range of angles m ± r, as (m, sin m, cos m, r, sin r, cos r).
Arc = tuple[float, float, float, float, float, float]

_TURN = 2 * math.pi
#: An upper bound on π. `math.pi` is slightly below it.
HALF_TURN = math.pi * (1 + 4 * EPSILON)


@kernel
def value_and_slope(op: int, p: float, z: float) -> tuple[float, float]:
    """f(z) and f'(z) for an operation of one operand. `p` is the exponent of POWER."""
    if op == POWER:
        value = z * z if p == 2.0 else 1.0 / z if p == -1.0 else math.pow(z, p)
        return value, p * value / z if z != 0.0 else 0.0 if p > 1.0 else math.inf
    if op == EXP:
        return math.exp(z), math.exp(z)
    if op == LOG:
        return math.log(z), 1.0 / z
    if op == SIN:
        return math.sin(z), math.cos(z)
    if op == COS:
        return math.cos(z), -math.sin(z)
    if op == TAN:
        value = math.tan(z)
        return value, 1.0 + value * value
    if op == ATAN:
        return math.atan(z), 1.0 / (1.0 + z * z)
    if op == WRAP:
        return z - _TURN * _turns(z), 1.0
    if op == NOISE:
        return 0.0, 0.0
    kind, a, b = _as_activation(op)
    return evaluate(kind, a, b, z)


@kernel
def band(op: int, p: float, low: float, high: float) -> Band:
    """The band of an operation of one operand on [low, high].

    `p` is the exponent of POWER. For WRAP, it is how near to ±π counts as crossing it.
    """
    if op in (SIN, COS):
        return wave_band(op, arc_of(low, high))
    if op == NOISE:
        size = max(-low, high)
        return 0.0, -size, size, -size, size
    if op == WRAP:
        shift = _TURN * _turns(0.5 * low + 0.5 * high)
        error = 8 * EPSILON * (abs(shift) + _TURN)
        if -math.pi < low - shift - p - error and high - shift + p + error < math.pi:
            return 1.0, -shift - error, -shift + error, low - shift - error, high - shift + error
        return 0.0, -HALF_TURN, HALF_TURN, -HALF_TURN, HALF_TURN
    if op >= TANH:
        kind, a, b = _as_activation(op)
        if is_linear(kind, a, b, low, high):
            slope, least, floor, ceiling = own_line(kind, a, b, low, high)
            most = least
        else:
            slope, least, most, floor, ceiling = chord_band(kind, a, b, low, high)
        return slope, least, most, floor if op == TANH else max(floor, 0.0), ceiling
    if not _is_in_domain(op, p, low, high):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    return _arcs_band(op, p, low, high)


@inlined
def _turns(z: float) -> float:
    """The number of whole turns nearest to the angle z."""
    return float(math.floor(clip(z / _TURN + 0.5, -1e18, 1e18)))


@inlined
def _as_activation(op: int) -> tuple[int, float, float]:
    """TANH, ABS or RAMP as the kind and the parameters of an activation of `networks/curves.py`."""
    if op == RAMP:
        return CLIP, 0.0, math.inf
    return TANH_CURVE if op == TANH else LEAKY, -1.0, SMOOTH_ERROR


@inlined
def _is_in_domain(op: int, p: float, low: float, high: float) -> bool:
    """Whether the function is finite on all of [low, high]."""
    if op == TAN:
        centre = 0.5 * _TURN * _turns(low + high)
        return max(high - centre, centre - low) < 0.5 * math.pi - 1e-9 * (1.0 + abs(centre))
    if op == POWER and p % 1.0 == 0.0:
        return p > 0.0 or low > 0.0 or high < 0.0
    if op == POWER and p > 0.0:
        return low >= 0.0
    return low > 0.0 or op in (EXP, ATAN)


@inlined
def arc_of(low: float, high: float) -> Arc:
    """The `Arc` round [low, high], which a sine and a cosine of one angle share.

    For r below 1/8 it uses Taylor series, whose omitted terms are under 10⁻¹⁹ of their sums.
    """
    middle = 0.5 * low + 0.5 * high
    r = max(high - middle, middle - low) * (1.0 + 4 * EPSILON) + TINY
    if r < 0.125:
        s = r * r
        sine = 1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800)))
        cosine = 1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800)))
        sine, cosine = r * (1.0 - s * (1 / 6 - s * sine)), 1.0 - s * (0.5 - s * cosine)
    else:
        sine, cosine = math.sin(r), math.cos(r)
    return middle, math.sin(middle), math.cos(middle), r, sine, cosine


@inlined
def wave_band(op: int, arc: Arc) -> Band:
    """The band of a sine or a cosine on the arc m ± r.

    f(m + d) = f(m)·cos d + f'(m)·sin d. For |d| <= r, cos d is in [cos r, 1], and sin d is within
    r³/(9√3) of the line that meets it at 0 and ±r.
    """
    middle, middle_sine, middle_cosine, r, sine, cosine = arc
    if not r < 3.0:
        return 0.0, -1.0, 1.0, -1.0, 1.0
    value, rate = (middle_sine, middle_cosine) if op == SIN else (middle_cosine, -middle_sine)
    error = SMOOTH_ERROR * (abs(value) + abs(rate) * (abs(middle) + r)) + TINY
    floor, ceiling = value * cosine - abs(rate) * sine, value * cosine + abs(rate) * sine
    floor = -1.0 if -value >= cosine - 1e-14 else max(floor - error, -1.0)
    ceiling = 1.0 if value >= cosine - 1e-14 else min(ceiling + error, 1.0)
    slope, sag = rate * sine / r, 0.06416 * abs(rate) * r * r * r + error
    least, most = min(value, value * cosine) - sag, max(value, value * cosine) + sag
    if most - least > ceiling - floor and r > 0.5:
        return 0.0, floor, ceiling, floor, ceiling
    return slope, least - slope * middle, most - slope * middle, floor, ceiling


@kernel
def _arcs_band(op: int, p: float, low: float, high: float) -> Band:
    """The band of a function that is monotone, and convex or concave, on each side of one point.

    On such a piece f lies between its chord and any tangent. The tangent that is parallel to the
    band is taken, but an inexact touching point only costs tightness.
    """
    left, right = value_and_slope(op, p, low)[0], value_and_slope(op, p, high)[0]
    middle, turn = 0.5 * low + 0.5 * high, 0.5 * _TURN * _turns(low + high) if op == TAN else 0.0
    slope = (right - left) / (high - low)
    if not high - low > 1e-8 * abs(middle):
        slope = value_and_slope(op, p, middle)[1]
    slope = slope if abs(slope) < 1e100 else 0.0
    floor, ceiling = min(left, right), max(left, right)
    least = min(left - slope * low, right - slope * high)
    most = max(left - slope * low, right - slope * high)
    size, inner = abs(left) + abs(right), clip(turn, low, high)
    for begin, end in ((low, inner), (inner, high)):
        if begin < end and slope != 0.0:
            reach = _touching_point(op, p, slope)
            z = reach if op in (EXP, LOG) else turn + (reach if end > turn else -reach)
            z = clip(z, begin, end) if z == z else 0.5 * begin + 0.5 * end
            z = z if z != 0.0 or op != POWER or p > 1.0 else 0.5 * end
            value, rate = value_and_slope(op, p, z)
            size += abs(rate) * (end - begin)
            for edge in (begin, end):
                offset = value - slope * z + (rate - slope) * (edge - z)
                least, most = min(least, offset), max(most, offset)
    if low < turn < high:
        value = value_and_slope(op, p, turn)[0]
        least, most = min(least, value - slope * turn), max(most, value - slope * turn)
        floor = min(floor, value)
    error = SMOOTH_ERROR * (size + abs(slope) * max(-low, high)) + TINY
    floor -= SMOOTH_ERROR * abs(floor) + TINY
    ceiling += SMOOTH_ERROR * abs(ceiling) + TINY
    if op == EXP or (op == POWER and (low >= 0.0 or p % 2.0 == 0.0)):
        floor = max(floor, 0.0)
    if slope == 0.0:
        return 0.0, floor, ceiling, floor, ceiling
    return slope, least - error, most + error, floor, ceiling


@inlined
def _touching_point(op: int, p: float, slope: float) -> float:
    """The point where |f'| equals |slope|. For a function with two pieces, it is given as a
    distance from the point between them.
    """
    if op == POWER:
        return 0.5 * abs(slope) if p == 2.0 else math.pow(abs(slope / p), 1.0 / (p - 1.0))
    if op in (EXP, LOG):
        return math.log(slope) if op == EXP else 1.0 / slope
    return math.atan(math.sqrt(slope - 1.0)) if op == TAN else math.sqrt(1.0 / slope - 1.0)
