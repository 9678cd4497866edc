"""A cloud as the beams of a level scanner, by which it clears ground."""

from __future__ import annotations

from math import inf, pi, tau

import numpy as np

from nfl_safety_monitor.space.clouds.columns import DIRECTIONS, Survey
from nfl_safety_monitor.space.scans.beams import FAR, Beams, Kind

_INCREMENT = tau / DIRECTIONS
#: A sensor whose widest gap has no more directions than this sees all round.
_WIDEST_GAP = 8


class CloudBeams:
    """Makes beams from each cloud. The field of view is taken to be the arc round all directions
    from which a point has ever come.
    """

    def __init__(self) -> None:
        self._has_seen = np.zeros(DIRECTIONS, dtype=np.bool_)

    def of(self, survey: Survey) -> Beams:
        """Make a beam for each direction. It ends at its nearest point within the heights, or else
        passes up to its farthest point at any height. One without a point says nothing.
        """
        self._has_seen |= survey.last_point > 0
        arc = self._arc()
        first_hit, last_point = (
            each[arc % DIRECTIONS] for each in (survey.first_hit, survey.last_point)
        )
        kinds = np.where(last_point > 0, Kind.PASSED, Kind.INVALID)
        kinds[first_hit < FAR] = Kind.RETURN
        return Beams(
            origin=complex(*survey.origin[:2]),
            angles=(arc + 0.5) * _INCREMENT - pi,
            increment=_INCREMENT,
            ranges=np.minimum(np.where(first_hit < inf, first_hit, last_point), FAR),
            kinds=kinds,
            range_min=0.0,
            range_max=FAR,
            phases=np.zeros(len(arc)),
            duration=0.0,
            exits=np.zeros(len(arc)),
            intrusion=None,
        )

    def _arc(self) -> np.ndarray:
        """The directions of the field of view, in order. Those past a full turn go on counting."""
        seen = np.flatnonzero(self._has_seen)
        if len(seen) < 2:
            return np.arange(2)
        gaps = np.diff(seen, append=seen[0] + DIRECTIONS)
        widest = int(gaps.argmax())
        if gaps[widest] <= _WIDEST_GAP:
            return np.arange(DIRECTIONS)
        return seen[(widest + 1) % len(seen)] + np.arange(DIRECTIONS + 1 - gaps[widest])
