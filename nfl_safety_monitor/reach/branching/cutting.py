"""Encloses the part of a branch in which one action's score is at least another's.

Every result allows for its own rounding.
"""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.rounding import TINY
from nfl_safety_monitor.reach.branching.branch import Branch

#: A symbol is replaced by the lead if that makes the set's volume at most this many times larger.
#: Even a larger set pays, since the next cut runs along the face that this one leaves.
_WORTH_A_FACE = 2.0


def where_ahead(branch: Branch, first: int, second: int) -> Branch | None:
    """A branch that holds the part in which column `first` is at least column `second`, or None if
    that part is proved empty.

    The *lead* of one over the other is d = d₀ + c·ε, and the part has 0 <= d <= d₀ + |c|₁. For any
    λ, a point x₀ + G·ε is also x₀ + (G - λ·c)·ε + λ·(d - d₀), in which d has only that shorter
    range. With λ = G_p / c_p the symbol p drops out, and d takes its place. The cut is then a face
    of the new set, and the faces of the other symbols stay where they were.
    """
    sizes, rho = branch.sizes, branch.allowance
    doubt = branch.slack[first] + branch.slack[second] + rho * (sizes[first] + sizes[second]) + TINY
    lead = branch.rows[:, first] - branch.rows[:, second]
    # With this added to d₀, d >= 0 holds wherever the true lead is not negative.
    centre, slopes = lead[0] + doubt, lead[1:]
    reach = float(np.abs(slopes).sum()) * (1 + rho)
    if centre + reach < 0:
        return None
    if not centre - reach < 0:
        return branch
    lower, upper = _box_of_part(branch, centre, slopes)
    if (lower > upper).any():
        return None
    rows, centre, slopes = _with_narrower_symbols(branch.rows, centre, slopes, reach)
    half = max(0.5 * (centre + float(np.abs(slopes).sum())), 0.0) + rho * reach
    pivot, slack = int(np.abs(slopes).argmax()), branch.slack + 4 * rho * sizes + TINY
    if half < _WORTH_A_FACE * abs(slopes[pivot]):
        gain = rows[1 + pivot] / slopes[pivot]
        rows[0] += gain * (half - centre)
        rows[1:] -= np.outer(slopes, gain)
        rows[1 + pivot] = half * gain
        slack += 16 * rho * reach * np.abs(gain)
    return Branch(rows, slack, lower, upper)


def _with_narrower_symbols(
    rows: Floats, centre: float, slopes: Floats, reach: float
) -> tuple[Floats, float, Floats]:
    """Narrows each symbol to the range in which the lead centre + slopes·ε can still be 0 or more,
    and rescales it to [-1, 1].

    Returns the rows, and the lead's centre and slopes, over the new symbols.
    """
    share = np.minimum((centre + reach) / (2 * np.abs(slopes) + TINY) + 1e-9, 1.0)
    middle = np.sign(slopes) * (1 - share)
    narrower = np.vstack([rows[0] + middle @ rows[1:], rows[1:] * share[:, None]])
    return narrower, centre + float(middle @ slopes), slopes * share


def _box_of_part(branch: Branch, centre: float, slopes: Floats) -> tuple[Floats, Floats]:
    """The box round the part in which the lead d = centre + slopes·ε is not negative.

    There, ±x is at most ±x + μ·d for every μ >= 0. That bound is least at a weighted median of the
    values of μ at which one of its generators changes sign.
    """
    generators = np.hstack([-branch.rows[1:], branch.rows[1:]])
    weights = np.abs(slopes)
    turns = -generators / np.where(weights > TINY, slopes, 1.0)[:, None]
    order = turns.argsort(axis=0)
    median = (2 * weights[order].cumsum(axis=0) >= weights.sum() - centre).argmax(axis=0)
    columns = np.arange(generators.shape[1])
    mu = turns[order[median, columns], columns].clip(0.0, 1e100)
    reach = np.abs(generators + np.outer(slopes, mu)).sum(axis=0) + mu * centre
    reach += 2 * branch.allowance * (np.tile(branch.sizes, 2) + 2 * mu * weights.sum())
    below, above = np.split(reach + np.tile(branch.slack, 2) + TINY, 2)
    middle = branch.rows[0]
    return np.maximum(branch.lower, middle - below), np.minimum(branch.upper, middle + above)
