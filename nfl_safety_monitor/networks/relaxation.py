"""Lines that enclose an activation on an interval.

Everything rests on one function, `offsets`: for any slope s it bounds f(z) - s·z on [l, u]. How
the slope is chosen decides only how tight the result is, never whether it holds.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part
from nfl_safety_monitor.jit.rounding import EPSILON, TINY
from nfl_safety_monitor.networks.curves import (
    CLIP,
    SIGMOID,
    SMOOTH_ERROR,
    bend,
    clip,
    dip,
    evaluate,
)

#: The search for a touching point ends when it can gain no more than this share of the gap.
_GOOD_ENOUGH = 0.01


@kernel
def chord_band(
    kind: int, a: float, b: float, low: float, high: float
) -> tuple[float, float, float, float, float]:
    """Two parallel lines round the activation f on [low, high], with the slope s of its chord.

    Returns (s, least, most, floor, ceiling): f(z) - s·z lies in [least, most], and f(z) in [floor,
    ceiling].
    """
    left, right = evaluate(kind, a, b, low), evaluate(kind, a, b, high)
    slope = (right[0] - left[0]) / (high - low) if high - low > 1e-9 or kind == CLIP else left[1]
    if kind == CLIP:
        slope = slope if low < high else 0.0
        least, most = clip_offsets(a, b, low, high, slope)
        return slope, least, most, left[0], right[0]
    least, most = _smooth_offsets(kind, a, b, low, high, left, right, slope)
    floor, ceiling = min(left[0], right[0]), max(left[0], right[0])
    if kind > SIGMOID and low < dip(kind) < high:
        floor = min(floor, evaluate(kind, a, b, dip(kind))[0])
    error = b * (1.0 + (max(-low, high) if kind > SIGMOID else 0.0))
    return slope, least, most, floor - error, ceiling + error


@kernel
def offsets(
    kind: int, a: float, b: float, low: float, high: float, slope: float
) -> tuple[float, float]:
    """A lower and an upper bound on f(z) - slope·z over [low, high]."""
    if kind == CLIP:
        return clip_offsets(a, b, low, high, slope)
    left, right = evaluate(kind, a, b, low), evaluate(kind, a, b, high)
    return _smooth_offsets(kind, a, b, low, high, left, right, slope)


@kernel
def tightest_line(
    kind: int, a: float, b: float, low: float, high: float, at: float, is_upper: bool
) -> tuple[float, float]:
    """The slope and the offset of an upper or a lower line on [low, high], chosen to be tight at
    the point `at`.
    """
    if kind == CLIP:
        slopes = hull_slopes(a, b, low, high, at)
        slope = slopes[1] if is_upper else slopes[0]
        least, most = clip_offsets(a, b, low, high, slope)
        return slope, most if is_upper else least
    at = clip(at, low, high)
    chord, least, most, _, _ = chord_band(kind, a, b, low, high)
    tangent = evaluate(kind, a, b, at)[1]
    under, over = offsets(kind, a, b, low, high, tangent)
    if is_upper:
        return (tangent, over) if tangent * at + over < chord * at + most else (chord, most)
    return (tangent, under) if tangent * at + under > chord * at + least else (chord, least)


@kernel
def hull_slopes(a: float, b: float, low: float, high: float, at: float) -> tuple[float, float]:
    """The slopes at `at` of the lower and the upper hull of a clip on [low, high], low < high.

    At the interval's middle they give the lines of least area, which for ReLU are CROWN's.
    """
    left, right = clip(low, a, b), clip(high, a, b)
    lower = upper = (right - left) / (high - low)
    if low < a < high:
        lower = (right - a) / (high - a) if at > a else 0.0
    if low < b < high:
        upper = (b - left) / (b - low) if at < b else 0.0
    return lower, upper


@inlined
def clip_offsets(a: float, b: float, low: float, high: float, slope: float) -> tuple[float, float]:
    """`offsets` for a clip to [a, b]. A piecewise linear function has its extremes at the ends and
    the kinks.
    """
    least, most = math.inf, -math.inf
    for z in (low, clip(a, low, high), clip(b, low, high), high):
        value = clip(z, a, b)
        error = 2 * EPSILON * (abs(value) + abs(slope * z)) + TINY
        least, most = min(least, value - slope * z - error), max(most, value - slope * z + error)
    return least, most


@optional_part
def _smooth_offsets(
    kind: int,
    a: float,
    b: float,
    low: float,
    high: float,
    left: tuple[float, float],
    right: tuple[float, float],
    slope: float,
) -> tuple[float, float]:
    """`offsets` for any other activation. `left` and `right` are (f, f') at the two ends.

    The interval is cut where the curvature changes sign, and `_arc_offsets` bounds each piece. The
    result is widened by the error of evaluating f, which b scales.
    """
    error = b * (1.0 + (1.0 + abs(slope)) * max(abs(low), abs(high)))
    least, most = math.inf, -math.inf
    for piece in range(3):
        end = (-bend(kind), bend(kind), high)[piece]
        if piece == 2 or low < end < high:
            there = right if piece == 2 else evaluate(kind, a, b, end)
            under, over = _arc_offsets(kind, a, low, end, left, there, slope)
            least, most, low, left = min(least, under), max(most, over), end, there
    return least - error, most + error


@kernel
def _arc_offsets(
    kind: int,
    a: float,
    low: float,
    high: float,
    left: tuple[float, float],
    right: tuple[float, float],
    slope: float,
) -> tuple[float, float]:
    """The range of g(z) = f(z) - slope·z on an interval where f is convex, or concave, throughout.

    g' is monotone there, so g has an extreme inside only if g' changes sign. A bracket round that
    change is narrowed by false position and bisection. The tangent at any point bounds g across the
    bracket, so the search may stop anywhere.
    """
    at_low, at_high = left[0] - slope * low, right[0] - slope * high
    least, most = min(at_low, at_high), max(at_low, at_high)
    rate_low, rate_high = left[1] - slope, right[1] - slope
    if not (rate_low < 0.0 < rate_high or rate_high < 0.0 < rate_low):
        return least, most
    concave, value, doubt = rate_low > 0.0, 0.0, 0.0
    for attempt in range(60):
        share = 0.5 if attempt % 3 == 2 else rate_low / (rate_low - rate_high)
        z = clip(low + share * (high - low), low, high)
        value, rate = evaluate(kind, a, 0.0, z)
        value, rate = value - slope * z, rate - slope
        if (rate > 0.0) == concave:
            low, rate_low = z, rate
        else:
            high, rate_high = z, rate
        doubt = abs(rate) * (high - low)
        if doubt <= _GOOD_ENOUGH * (max(most, value) - min(least, value)) + SMOOTH_ERROR:
            break
    return (least, max(most, value + doubt)) if concave else (min(least, value - doubt), most)
