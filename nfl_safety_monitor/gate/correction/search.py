"""Searches for the nearest command whose gaps are all wide enough.

The *target* is the asked command, and the *base* is the fallback's. The search walks from a few
safe commands toward the target, as far as they stay safe. From the best of those it slides along
the edge: it replaces the gaps by their tangents, and projects onto them.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.correction.gaps import (
    AHEAD,
    MOST_SETS,
    SECTORS,
    Gaps,
    measure_gaps,
    overlap_ahead,
)
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Matrix, Record, Vector, zeros

#: The rows of `Search.commands`. The caller sets those up to `UPPER`.
TARGET, BASE, PREVIOUS, LOWER, UPPER, BEST, _TRIAL, _SAFE, _OTHER, _MIDDLE, _AIM = range(11)
COUNT = MOST_SETS + SECTORS
_HALVINGS, _SLIDES, _SWEEPS = 4, 4, 80
#: As shares of the distance from the target to the base: the step of a tangent, how far inside the
#: tangents a projection aims, and the change below which the search has converged.
_NUDGE, _INSIDE, _CONVERGED = 0.02, 0.003, 0.01
#: A way round the other side must be this much nearer than the last correction's, or the robot
#: would swing from one to the other.
_LOYALTY = 0.85
#: An overlap below this share of a head-on one is a graze. Steering must lessen it by this many
#: metres, and may take the other inputs past the base by this share of their way to it.
_GRAZE, _WORTH_STEERING, _PAST_THE_BASE = 0.85, 0.004, 0.08


class Search(Record):
    gaps: Gaps
    commands: Matrix
    #: By input: what a unit of it counts as in a distance, or 0 if it may not be changed.
    scales: Vector
    has_previous: int
    #: The gap to an obstacle that a correction aims for.
    near: float
    #: By what share a command that steers past a corner may be farther than the nearest.
    leeway: float
    #: The least that each gap must be.
    needed: Vector
    #: The distances of `BEST`, which is inf while there is none, and of `BASE`.
    distance: float
    span: float
    #: Two sets of tangents, each row as normal·change >= offset in scaled units, and then the
    #: row's multiplier.
    tangents: Matrix
    measured: Matrix


def new_search(gaps: Gaps, inputs: int) -> Search:
    return Search(
        gaps=gaps,
        commands=zeros(_AIM + 1, inputs),
        scales=zeros(inputs),
        needed=zeros(COUNT),
        tangents=zeros(2 * COUNT, inputs + 2),
        measured=zeros(2, COUNT),
    )


@entry
def find_nearest(search: Search, only_slows: bool) -> float:
    """Leave the nearest safe command in `BEST`, and return its distance from the target. With
    `only_slows`, it lies on the line from the target to the base.
    """
    commands = search.commands
    search.distance, search.span = math.inf, _distance(search, commands[BASE], commands[TARGET])
    if _is_safe(search, commands[TARGET]):
        _consider(search, commands[TARGET], 1.0)
        return 0.0
    is_based = _is_safe(search, commands[BASE])
    if is_based:
        _walk(search, commands[BASE], commands[TARGET], _HALVINGS + 6 * only_slows, 1.0)
    if not only_slows:
        _try_each_input(search)
        if search.has_previous:
            _try_previous(search, is_based)
        _slide(search)
    distance = search.distance
    if not only_slows and distance < math.inf:
        _steer_past(search)
    return distance


@kernel
def _steer_past(search: Search) -> None:
    """The nearest command often stops the robot square to a corner that it nearly misses. Of the
    commands that are almost as near, this takes one that leaves less of it in the way."""
    commands, gaps, out = search.commands, search.gaps, search.measured[1]
    least = overlap_ahead(gaps, commands[BEST], commands[TARGET], search.near, out)
    if not 0.0 < least < _GRAZE * min(AHEAD, gaps.half_width + search.near):
        return
    farthest, changed = (1 + search.leeway) * search.distance, _most_changed(search)
    aside = 0.9 * math.sqrt(farthest**2 - search.distance**2)
    for j in range(len(search.scales)):
        for side in (-1.0, 1.0):
            if j == changed or not search.scales[j]:
                continue
            was_taken = (
                search.has_previous and side * (commands[PREVIOUS, j] - commands[TARGET, j]) > 0
            )
            for share in (1.0, 0.6, 0.3):
                change = side * share * aside / search.scales[j]
                if _go_aside(search, j, change) <= farthest:
                    found = commands[_SAFE]
                    overlap = overlap_ahead(gaps, found, commands[TARGET], search.near, out)
                    if overlap + (0.0 if was_taken else _WORTH_STEERING) < least:
                        least = overlap
                        _copy(found, commands[BEST])
                    break


@kernel
def _go_aside(search: Search, j: int, change: float) -> float:
    """Leaves in `_SAFE` a command with input j so changed, and returns its distance. The others may
    go a little past the base, which makes room for a corner to swing."""
    commands, trial, aim = search.commands, search.commands[_TRIAL], search.commands[_AIM]
    for i in range(len(trial)):
        aim[i] = commands[TARGET, i] + change * (i == j)
        trial[i] = (
            aim[i] if i == j else commands[BASE, i] + _PAST_THE_BASE * (commands[BASE, i] - aim[i])
        )
        aim[i] = min(max(aim[i], commands[LOWER, i]), commands[UPPER, i])
        trial[i] = min(max(trial[i], commands[LOWER, i]), commands[UPPER, i])
    if not _is_safe(search, trial):
        return math.inf
    _bisect(search, trial, aim, _HALVINGS + 1)
    return _distance(search, commands[_SAFE], commands[TARGET])


@inlined
def _most_changed(search: Search) -> int:
    most, changed = 0.0, 0
    for j in range(len(search.scales)):
        change = abs(search.commands[BEST, j] - search.commands[TARGET, j]) * search.scales[j]
        if change > most:
            most, changed = change, j
    return changed


@kernel
def _try_each_input(search: Search) -> None:
    """Change each input alone, either way, by as much as could still beat the best command."""
    commands, trial = search.commands, search.commands[_TRIAL]
    for j in range(len(trial)):
        for sign in (-1.0, 1.0):
            _copy(commands[TARGET], trial)
            change = sign * min(search.distance, search.span) / max(search.scales[j], 1e-300)
            trial[j] = min(max(trial[j] + change, commands[LOWER, j]), commands[UPPER, j])
            if trial[j] != commands[TARGET, j] and _is_safe(search, trial):
                _walk(search, trial, commands[TARGET], _HALVINGS, 1.0)


@kernel
def _try_previous(search: Search, is_based: bool) -> None:
    """Walk from or toward the last cycle's correction, which is favoured by `_LOYALTY`."""
    commands = search.commands
    if _is_safe(search, commands[PREVIOUS]):
        _walk(search, commands[PREVIOUS], commands[TARGET], _HALVINGS, _LOYALTY)
    elif is_based:
        _walk(search, commands[BASE], commands[PREVIOUS], _HALVINGS, _LOYALTY)


@kernel
def _slide(search: Search) -> None:
    """Slide along the edge of the safe commands. The tangents of the last two rounds are kept, so
    that the point where two edges meet is found.
    """
    commands, trial = search.commands, search.commands[_TRIAL]
    _copy(commands[BEST] if search.distance < math.inf else commands[BASE], trial)
    is_safe = _is_safe(search, trial)
    for turn in range(_SLIDES):
        _write_tangents(search, trial, turn % 2)
        _copy(trial, commands[_OTHER])
        _project(search, COUNT * min(turn + 1, 2), trial)
        is_safe = _is_safe(search, trial)
        if is_safe:
            _consider(search, trial, 1.0)
            if _distance(search, trial, commands[_OTHER]) < _CONVERGED * search.span:
                break
    if not is_safe and search.distance < math.inf:
        _walk(search, commands[BEST], trial, _HALVINGS, 1.0)


@kernel
def _write_tangents(search: Search, at: Floats, generation: int) -> None:
    """Linearise the gaps round the command `at`, for which they have just been measured. Each
    finite difference is taken toward the target, where the gaps close.
    """
    commands, nudged, m = search.commands, search.commands[_OTHER], len(at)
    rows, gaps = search.tangents[generation * COUNT :], search.measured[0]
    for g in range(COUNT):
        rows[g, m] = search.needed[g] - gaps[g]
    for j in range(m):
        scale, step = search.scales[j], _NUDGE * search.span
        step = math.copysign(step, commands[TARGET, j] - at[j])
        _copy(at, nudged)
        nudged[j] += step / scale if scale else 0.0
        measure_gaps(search.gaps, nudged, search.measured[1])
        for g in range(COUNT):
            rows[g, j] = (search.measured[1, g] - gaps[g]) / step
            rows[g, m] += rows[g, j] * (at[j] - commands[TARGET, j]) * scale
    for g in range(COUNT):
        length = 0.0
        for j in range(m):
            length += rows[g, j] ** 2
        length = math.sqrt(length)
        is_useful = 1e-9 < length < math.inf
        for j in range(m):
            rows[g, j] = rows[g, j] / length if is_useful else 0.0
        rows[g, m] = rows[g, m] / length + _INSIDE * search.span if is_useful else -math.inf


@kernel
def _project(search: Search, count: int, out: Floats) -> None:
    """The command within the limits and the tangents that is nearest to the target, by Hildreth's
    ascent on the multipliers."""
    commands, rows, m = search.commands, search.tangents, len(out)
    pull = commands[_MIDDLE]
    for j in range(m):
        pull[j] = 0.0
    for g in range(count):
        rows[g, m + 1] = 0.0
    for _ in range(_SWEEPS):
        moved = 0.0
        for g in range(count):
            if rows[g, m] > -2 * search.span:
                lack = rows[g, m]
                for j in range(m):
                    lack -= rows[g, j] * _within_limits(search, pull, j)
                change = max(lack, -rows[g, m + 1])
                rows[g, m + 1], moved = rows[g, m + 1] + change, moved + abs(change)
                for j in range(m):
                    pull[j] += change * rows[g, j]
        if moved < 1e-4 * search.span:
            break
    for j in range(m):
        change = _within_limits(search, pull, j) / max(search.scales[j], 1e-300)
        out[j] = min(max(commands[TARGET, j] + change, commands[LOWER, j]), commands[UPPER, j])


@inlined
def _within_limits(search: Search, change: Floats, j: int) -> float:
    target, scale = search.commands[TARGET, j], max(search.scales[j], 1e-300)
    low, high = search.commands[LOWER, j] - target, search.commands[UPPER, j] - target
    return float(min(max(change[j], low * scale), high * scale))


@kernel
def _walk(search: Search, safe: Floats, unsafe: Floats, halvings: int, discount: float) -> None:
    """Go from a safe command toward an unsafe one as far as is safe, and consider where
    that ends.
    """
    _bisect(search, safe, unsafe, halvings)
    _consider(search, search.commands[_SAFE], discount)


@kernel
def _bisect(search: Search, safe: Floats, unsafe: Floats, halvings: int) -> None:
    """Leaves the last safe command on the way from one to the other in `_SAFE`."""
    near, far = search.commands[_SAFE], search.commands[_OTHER]
    middle = search.commands[_MIDDLE]
    _copy(safe, near)
    _copy(unsafe, far)
    for _ in range(halvings):
        for j in range(len(near)):
            middle[j] = 0.5 * (near[j] + far[j])
        _copy(middle, near if _is_safe(search, middle) else far)


@kernel
def _consider(search: Search, safe: Floats, discount: float) -> None:
    """Keep this safe command as the best, if its distance times `discount` is less than
    the best's.
    """
    distance = _distance(search, safe, search.commands[TARGET])
    if discount * distance < search.distance:
        search.distance = distance
        _copy(safe, search.commands[BEST])


@kernel
def _is_safe(search: Search, command: Floats) -> bool:
    gaps, is_safe = search.measured[0], True
    measure_gaps(search.gaps, command, gaps)
    for g in range(COUNT):
        is_safe &= gaps[g] >= search.needed[g]
    return is_safe


@inlined
def _distance(search: Search, a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += ((a[j] - b[j]) * search.scales[j]) ** 2
    return math.sqrt(total)


@inlined
def _copy(source: Floats, out: Floats) -> None:
    for j in range(len(out)):
        out[j] = source[j]
