"""Bands round the elementary functions: on [low, high], f(z) - s·z lies in [least, most], and f(z)
in [floor, ceiling]. A band of NaN means that the interval leaves the function's domain."""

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

#: LINEAR is α·a + β·b + γ. The ones from POWER on take one operand, and POWER a fixed exponent.
LINEAR, MULTIPLY, ATAN2, POWER, EXP, LOG, SIN, COS, TAN, ATAN, TANH, ABS, RAMP, WRAP = range(14)
#: Any value up to the size of its operand.
NOISE = 14

Band = tuple[float, float, float, float, float]
#: The middle of a range of angles with its sine and cosine, and the half-width with its own.
Arc = tuple[float, float, float, float, float, float]

_TURN = 2 * math.pi
#: Above π, which `math.pi` is not.
HALF_TURN = math.pi * (1 + 4 * EPSILON)


@kernel
def value_and_slope(op: int, p: float, z: float) -> tuple[float, float]:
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
    """For WRAP, `p` is how near to ±π counts as crossing it."""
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
    return float(math.floor(clip(z / _TURN + 0.5, -1e18, 1e18)))


@inlined
def _as_activation(op: int) -> tuple[int, float, float]:
    if op == RAMP:
        return CLIP, 0.0, math.inf
    return TANH_CURVE if op == TANH else LEAKY, -1.0, SMOOTH_ERROR


@inlined
def _is_in_domain(op: int, p: float, low: float, high: float) -> bool:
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
    """Below 1/8, the terms that the series of r leave out are under 10⁻¹⁹ of their sums."""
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
    """f(m + d) = f(m)·cos d + f'(m)·sin d. For |d| <= r, cos d is in [cos r, 1], and sin d is
    within r³/(9√3) of the line that meets it at 0 and ±r."""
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
    """For functions that are monotone, and convex or concave, on each side of one point. On such
    a piece f lies between its chord and any tangent; the one parallel to the chord is taken."""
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
    """Where |f'| equals |slope|, as a distance from the turning point if there is one."""
    if op == POWER:
        return 0.5 * abs(slope) if p == 2.0 else math.pow(abs(slope / p), 1.0 / (p - 1.0))
    if op in (EXP, LOG):
        return math.log(slope) if op == EXP else 1.0 / slope
    return math.atan(math.sqrt(slope - 1.0)) if op == TAN else math.sqrt(1.0 / slope - 1.0)
