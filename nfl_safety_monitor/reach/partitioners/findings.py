"""Putting together what was proved of several cells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nfl_safety_monitor.reach.engine import NEVER, Findings


def is_proved(findings: Findings) -> bool:
    """Whether every set is proved, and the bounds are finite at every step."""
    return min([findings.blow_up, *findings.unproved]) == NEVER


def united(one: Findings, other: Findings) -> Findings:
    """What holds of two cells together: the weaker claim of each kind. A NaN stays."""
    hull = np.maximum(one.hull, other.hull)
    np.minimum(one.hull[0], other.hull[0], out=hull[0])
    polytopes = None
    if one.polytopes is not None and other.polytopes is not None:
        polytopes = [a + b for a, b in zip(one.polytopes, other.polytopes, strict=False)]
    return replace(
        one if one.blow_up <= other.blow_up else other,
        hull=hull,
        unproved=list(map(min, one.unproved, other.unproved)),
        margins=list(map(min, one.margins, other.margins)),
        cells=one.cells + other.cells,
        polytopes=polytopes,
    )


def narrowed(part: Findings, whole: Findings) -> Findings:
    """What holds of a cell, given what holds of a larger one: the stronger claim of each kind.

    A relaxation can be looser on a smaller set, so without this a split could lose a proof.
    Bounds that cross belong to a cell with no start in it, and take the larger cell's.
    """
    hull = np.fmin(part.hull, whole.hull)
    np.fmax(part.hull[0], whole.hull[0], out=hull[0])
    return replace(
        part if part.blow_up >= whole.blow_up else whole,
        hull=np.where(hull[0] <= hull[1], hull, whole.hull),
        unproved=list(map(max, part.unproved, whole.unproved)),
        margins=list(map(max, part.margins, whole.margins)),
        cells=part.cells,
    )
