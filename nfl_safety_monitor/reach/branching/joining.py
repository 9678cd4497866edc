"""Joins several branches into fewer.

Each result holds all the branches that it replaces, and allows for its own rounding. Which are
joined, and along which axes, is only a matter of tightness.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.reach.branching.branch import Branch

#: The generators of this many of a group's largest members are tried as its axes.
_CANDIDATE_MEMBERS = 2
#: No axis is shorter than this share of the group's width, so that the axes can be inverted.
_THINNEST = 1e-7


def at_most(branches: list[Branch], count: int, columns: Ints) -> list[Branch]:
    """Reduces the branches to at most `count`, by joining those that are most alike in place and
    size.

    They are clustered by Ward's method, in coordinates in which a typical branch is round.
    """
    if len(branches) <= count:
        return branches
    if count == 1:
        return [joined(branches, columns)]
    from scipy.cluster.hierarchy import fcluster, linkage  # It takes a fifth of a second to load.

    offsets, generators, firsts, _, _ = _in_own_units(branches, columns)
    lengths, axes = np.linalg.eigh(generators.T @ generators)
    axes = axes / np.sqrt(np.abs(lengths) + _THINNEST * lengths.max() + 1e-30)
    shapes = np.hstack([offsets @ axes, np.add.reduceat(np.abs(generators @ axes), firsts)])
    labels = fcluster(linkage(shapes, "ward"), count, "maxclust").tolist()
    groups: dict[int, list[Branch]] = {}
    for branch, label in zip(branches, labels, strict=True):
        groups.setdefault(label, []).append(branch)
    return [joined(group, columns) for group in groups.values()]


def joined(branches: Sequence[Branch], columns: Ints) -> Branch:
    """One parallelotope round these columns of the branches. The other columns become 0.

    With its edges as the rows of E, and R ≈ E⁻¹, a point y is (y·R)·E + y·(I - R·E). The first term
    is bounded axis by axis. The second, and all rounding, go to the slack.
    """
    if len(branches) == 1:
        return branches[0]
    offsets, generators, firsts, middle, unit = _in_own_units(branches, columns)
    best = None
    for edges in _candidate_edges(generators, firsts, offsets):
        inverse = np.linalg.inv(edges)
        along, radii = offsets @ inverse, np.add.reduceat(np.abs(generators @ inverse), firsts)
        least, most = (along - radii).min(axis=0), (along + radii).max(axis=0)
        volume = np.log(most - least + 1e-30).sum() + np.linalg.slogdet(edges)[1]
        if best is None or volume < best[0]:
            best = volume, edges, inverse, least, most
    assert best is not None
    _, edges, inverse, least, most = best
    lower = np.minimum.reduce([each.lower for each in branches])
    upper = np.maximum.reduce([each.upper for each in branches])
    rows, slack = np.zeros((1 + len(columns), len(lower))), np.zeros(len(lower))
    rows[0, columns] = middle + unit * (0.5 * (least + most) @ edges)
    rows[1:, columns] = 0.5 * (most - least)[:, None] * edges * unit
    rho = 4 * max(each.allowance for each in branches)
    extent = (np.abs(offsets) + np.add.reduceat(np.abs(generators), firsts)).max(axis=0)
    missed = np.abs(np.eye(len(columns)) - inverse @ edges) + rho * np.abs(inverse) @ np.abs(edges)
    own = np.maximum.reduce([each.slack + rho * each.sizes for each in branches])[columns]
    slack[columns] = own + 2 * unit * (extent @ missed)
    is_kept = np.zeros(len(lower), dtype=np.bool_)
    is_kept[columns] = True
    return Branch(rows, slack, lower * is_kept, upper * is_kept)


def _in_own_units(
    branches: Sequence[Branch], columns: Ints
) -> tuple[Floats, Floats, Ints, Floats, Floats]:
    """The branches in scaled coordinates, in which the group is about 1 wide along each column.

    Returns their centres, all their generators stacked, the index of each branch's first generator,
    and the origin and the unit of those coordinates.
    """
    centres = np.array([each.rows[0, columns] for each in branches])
    generators = np.vstack([each.rows[1:, columns] for each in branches])
    firsts = np.cumsum([0, *(len(each.rows) - 1 for each in branches[:-1])])
    middle = centres.mean(axis=0)
    reach = np.abs(centres - middle) + np.add.reduceat(np.abs(generators), firsts)
    unit = reach.max(axis=0) + 1e-9 * np.abs(middle) + 1e-100
    return (centres - middle) / unit, generators / unit, firsts, middle, unit


def _candidate_edges(generators: Floats, firsts: Ints, offsets: Floats) -> list[Floats]:
    """Matrices to try as the edges of the parallelotope: the principal axes, and the main
    generators of the largest members.

    The latter keep the faces that earlier cuts have made. Without them, every join would give away
    what the cuts have won.
    """
    from scipy.linalg.lapack import dgeqp3

    size = generators.shape[1]
    found = [np.linalg.eigh(generators.T @ generators + offsets.T @ offsets)[1].T]
    members = np.split(generators, firsts[1:])
    for member in sorted(members, key=lambda each: -np.abs(each).sum())[:_CANDIDATE_MEMBERS]:
        pool = np.vstack([member, _THINNEST * np.eye(size)])
        found.append(pool[dgeqp3(pool.T)[1][:size] - 1])  # By QR with pivoting, counted from 1.
    return found
