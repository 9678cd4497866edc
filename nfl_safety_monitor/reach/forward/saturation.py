"""A tighter box for the next state, under a lagging linear law that may saturate.

A zonotope encloses a clip by a line and a remainder. Once the set reaches past both limits, that
remainder outweighs the line, and the tube of a robot that brakes hard grows for ever. So each state
is also written as

    next = Σⱼ (gⱼ·uⱼ + μⱼ·sⱼ) + y,    where sⱼ = Kⱼ·x + bⱼ and uⱼ = clip(sⱼ ± noise).

That is exact for any g and μ, since y is a difference of zonotopes over the same symbols. They are
chosen to leave y small. Each term of the sum is piecewise linear in sⱼ, so it is largest at an end
or at a kink.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part
from nfl_safety_monitor.jit.rounding import TINY, allowance
from nfl_safety_monitor.reach.forward.lag import BIAS, CEILING, FLOOR, Lag
from nfl_safety_monitor.sets.zonotope import Zonotope

#: The rows of `Lag.terms`, by input: the range of s, its noise for the newest command, and its
#: noise for any command.
_LOW, _HIGH, _NEAR, _FAR = range(4)
#: A state's generators are replaced by its box, once the box is narrower than this share of them.
_NARROWER = 0.8


@optional_part
def cut_successor(lag: Lag, joint: Zonotope, column: int, successor: Zonotope) -> None:
    """Cuts the box of each next state to the bounds above.

    The commands in `joint` must be the policy's alone, and its last rows one generator for each
    command.
    """
    if not _may_saturate(lag, joint):
        return
    for i in range(len(lag.floor)):
        low, high = _state_bounds(lag, joint, column, successor, i)
        successor.lower[i] = low = max(low, successor.lower[i])
        successor.upper[i] = high = min(high, successor.upper[i])
        half = 0.5 * (high - low) + allowance(0) * (abs(low) + abs(high)) + TINY
        if half < _NARROWER * successor.radius[i]:
            for g in range(1, successor.count):
                successor.rows[g, i] = 0.0
            successor.rows[0, i], successor.slack[i] = 0.5 * low + 0.5 * high, half


@kernel
def _may_saturate(lag: Lag, joint: Zonotope) -> bool:
    """Whether some command may reach a limit. It also writes each sⱼ, over the symbols of `joint`,
    to row j of `lag.forms`, and its range and noise to `lag.terms`.
    """
    n, found = len(lag.floor), False
    for j in range(len(lag.half)):
        law, form = lag.law[j], lag.forms[j]
        low = high = law[BIAS]
        near = far = radius = 0.0
        size = abs(law[BIAS])
        for g in range(joint.count):
            form[g] = law[BIAS] if g == 0 else 0.0
            for i in range(n):
                form[g] += law[i] * joint.rows[g, i]
            radius += abs(form[g]) if g else 0.0
        for i in range(n):
            low += min(law[i] * joint.lower[i], law[i] * joint.upper[i])
            high += max(law[i] * joint.lower[i], law[i] * joint.upper[i])
            near, far = near + abs(law[i]) * lag.near[i], far + abs(law[i]) * lag.far[i]
            size += abs(law[i]) * (joint.size[i] + lag.far[i])
        error = allowance(n + joint.count) * size
        lag.terms[_LOW, j] = max(low, form[0] - radius) - error
        lag.terms[_HIGH, j] = min(high, form[0] + radius) + error
        lag.terms[_NEAR, j], lag.terms[_FAR, j] = near + error, far + error
        found |= low - far < law[FLOOR] or high + far > law[CEILING]
    return found


@kernel
def _state_bounds(
    lag: Lag, joint: Zonotope, column: int, successor: Zonotope, i: int
) -> tuple[float, float]:
    """The lower and the upper bound on state i of the successor.

    The gⱼ are `lag.effects`, and each μⱼ is the least-squares fit of sⱼ to what then remains.
    `rest` ends as y.
    """
    m, count = len(lag.half), joint.count
    rest, low, high, size = lag.forms[m], 0.0, 0.0, successor.size[i]
    for g in range(count):
        rest[g] = successor.rows[g, i]
    for j in range(m):
        effect = lag.effects[i, j]
        for g in range(count):
            rest[g] -= effect * joint.rows[g, column + j]
        size += abs(effect) * joint.size[column + j]
    for j in range(m):
        form, product, square = lag.forms[j], 0.0, TINY
        for g in range(1, count):
            product, square = product + rest[g] * form[g], square + form[g] * form[g]
        slope = product / square
        for g in range(count):
            rest[g] -= slope * form[g]
            size += abs(slope * form[g])
        size += abs(slope) * (lag.terms[_FAR, j] + _size_of_law(lag, joint, j))
        low -= _largest_term(lag, j, -lag.effects[i, j], -slope)
        high += _largest_term(lag, j, lag.effects[i, j], slope)
    radius = successor.slack[i] + allowance(count + 4 * m + len(lag.floor)) * size
    for g in range(1, count):
        radius += abs(rest[g])
    if not radius + high - low < math.inf:
        return -math.inf, math.inf
    return rest[0] + low - radius, rest[0] + high + radius


@inlined
def _size_of_law(lag: Lag, joint: Zonotope, j: int) -> float:
    """A bound on the sum of the magnitudes of the terms of sⱼ, which scales its rounding."""
    size = abs(lag.law[j, BIAS])
    for i in range(len(lag.floor)):
        size += abs(lag.law[j, i]) * joint.size[i]
    return float(size)


@kernel
def _largest_term(lag: Lag, j: int, effect: float, slope: float) -> float:
    """The maximum of effect·u + slope·s for input j, taken over the ends of the range of s and the
    kinks of u.

    At most the share `lag.blend` of u is an older command, which has the larger noise.
    """
    floor, ceiling, sign = lag.law[j, FLOOR], lag.law[j, CEILING], math.copysign(1.0, effect)
    low, high = lag.terms[_LOW, j], lag.terms[_HIGH, j]
    near, far, largest = sign * lag.terms[_NEAR, j], sign * lag.terms[_FAR, j], -math.inf
    for point in (low, high, floor - near, floor - far, ceiling - near, ceiling - far):
        s = min(max(point, low), high)
        newest, older = min(max(s + near, floor), ceiling), min(max(s + far, floor), ceiling)
        largest = max(largest, effect * (newest + lag.blend * (older - newest)) + slope * s)
    return largest
