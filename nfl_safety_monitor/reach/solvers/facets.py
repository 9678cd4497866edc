"""The directions along which a reachable set is bounded, besides the axes.

Any direction gives a sound bound, so no proof rests on this choice.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.solvers.propagator import axis_directions
from nfl_safety_monitor.sets.obstacle import row_scales

MAX_FACETS = 1000


def facet_normals(facets: int | ArrayLike | None, states: int) -> Floats:
    """The outward normals (count, states) for `facets`, which is None, a number of them, or rows.

    Every set is also cut by its box, so normals along an axis are dropped.
    """
    if facets is None:
        return np.zeros((0, states))
    if isinstance(facets, int | np.integer):
        normals = _spread(int(facets), states)
    else:
        normals = _given(facets, states)
    return normals[np.count_nonzero(normals, axis=1) > 1]


def _given(facets: ArrayLike, states: int) -> Floats:
    normals = checked(facets, "facets, if not a whole number,", 2)
    if normals.shape[1] != states or not 1 <= len(normals) <= MAX_FACETS:
        raise InputError(
            f"the facets' normals have shape {normals.shape}; give from 1 to {MAX_FACETS} rows "
            f"of {states}, one entry for each state"
        )
    if not normals.any(axis=1).all():
        raise InputError("a facet's normal is all zero; remove it")
    return normals * row_scales(normals)[:, None]


def _spread(count: int, states: int) -> Floats:
    """`count` normals that are spread evenly.

    In the plane they are at equal angles, as in the paper. With more states, the axes come first.
    Each further normal is the one, of a fixed random pool, that is farthest from those before it.
    """
    least = 3 if states == 2 else 2 * states
    if not least <= count <= max(least, MAX_FACETS):
        raise InputError(
            f"facets is {count}; with {states} states give from {least} to {max(least, MAX_FACETS)}"
        )
    if states == 1:
        return axis_directions(1)
    if states == 2:
        angles = 2 * np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)]).round(12) + 0.0
    pool = np.random.default_rng(0).normal(size=(8 * MAX_FACETS, states))
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    chosen, nearness = list(axis_directions(states)), np.abs(pool).max(axis=1)
    while len(chosen) < count:
        chosen.append(pool[nearness.argmin()])
        nearness = np.maximum(nearness, pool @ chosen[-1])
    return np.array(chosen)
