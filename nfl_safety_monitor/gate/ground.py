"""Whether the ground that a command and the fallback may sweep is known to be free."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.command_log import Window
from nfl_safety_monitor.gate.commitment import Commitment, Envelope
from nfl_safety_monitor.gate.fallback_rollout import FallbackRollout
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.tracker import Tracked
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, Tube, around_all
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.space.poses import compose, inverse, transform
from nfl_safety_monitor.space.surroundings import Clearance
from nfl_safety_monitor.space.sweep import SweptPath, sweep

#: Metres by which a swept path may be wider than the runs: at the first try, and near a refusal.
_COARSE, _FINE = 0.01, 0.002
#: Metres. Within the outer half of the standoff, a command may come this much nearer.
_CREEP = 0.0005

Plans = Callable[[Window], list[Plan]]


class Checked(NamedTuple):
    envelope: Envelope
    clearance: float
    fault: str | None


class Ground:
    """`loop` is the plant under the fallback."""

    def __init__(self, loop: Problem, scenario: Scenario, situation: Situation) -> None:
        assert situation.tracker is not None and situation.surroundings is not None
        self._tracker, self._surroundings = situation.tracker, situation.surroundings
        self._pinning, self._timeline = situation.tracker.pinning, situation.timeline
        without_sets = replace(loop, avoid=(), stay_in=(), goal=None)
        self._rollout = FallbackRollout(without_sets, scenario, self._timeline, self._pinning.pose)

    def check(
        self, plans: Plans, takeover: Window, radius: Floats, *, may_approach: bool
    ) -> Checked:
        """One tube for all times of the takeover is quick. It also holds runs that switch to and
        fro between the command and the fallback, so where it fails, those times are cut up."""
        tracked, standoff = self._tracker.latest, self._surroundings.robot.standoff
        assert tracked is not None
        whole = self._tubes(tracked, radius, plans(takeover), _COARSE)
        envelope = Envelope(tracked.estimate, around_all(whole), self._pinning)
        if blown := next((each.findings for each in whole if each.findings.blow_up != NEVER), None):
            return Checked(envelope, 0.0, f"there are no bounds: {blown.failure or 'they blow up'}")
        path = self._path(tracked, whole)
        nearest = self._surroundings.clearance(path)
        if nearest.distance > (0.0 if may_approach else standoff):
            return Checked(replace(envelope, paths=(path,)), nearest.distance, None)

        paths, longest = [], None
        nearest = Clearance(2 * standoff + _COARSE)
        for part in self._timeline.parts_of(takeover):
            tubes = self._tubes(tracked, radius, plans(part), _FINE)
            tubes = tubes if all(each.findings.blow_up == NEVER for each in tubes) else whole
            paths.append(self._path(tracked, tubes))
            longest = longest or tubes[0]
            found = self._surroundings.clearance(paths[-1], nearest.distance)
            nearest = nearest if found.distance >= nearest.distance else found
            if not nearest.distance > 0:
                break
        is_clear = nearest.distance > 0
        if is_clear and nearest.distance < standoff and not may_approach:
            shortest = self._tubes(tracked, radius, plans((takeover[0], takeover[0])), _COARSE)[0]
            assert longest is not None
            is_clear = not self._approaches(tracked, nearest, shortest, longest)
        fault = None if is_clear else self._surroundings.explain(nearest, tracked.fix)
        return Checked(replace(envelope, paths=tuple(paths)), nearest.distance, fault)

    def recheck(self, commitment: Commitment, enough: float) -> float:
        """The clearance of what is left of its paths, by all that is known now."""
        for path in commitment.envelope.paths:
            enough = self._surroundings.clearance(path.after(self._timeline.now), enough).distance
            if not enough > 0:
                return 0.0
        return enough

    def _tubes(
        self, tracked: Tracked, radius: Floats, plans: list[Plan], tolerance: float
    ) -> list[Tube]:
        box = tracked.start.box
        return [
            self._rollout.run(box, self._pinning.turned(plan), radius, pose_tolerance=tolerance)
            for plan in plans
        ]

    def _path(self, tracked: Tracked, tubes: list[Tube]) -> SweptPath:
        origin, left_out, held = self._pinning.origin(tracked.estimate)
        pieces = self._pinning.placed(np.concatenate([each.pieces for each in tubes]), origin)
        footprint = self._surroundings.footprint
        patches = sweep(footprint, pieces)
        return SweptPath(
            patches, footprint.directions, tracked.fix, tracked.start.time, left_out, held
        )

    def _approaches(
        self, tracked: Tracked, nearest: Clearance, without: Tube, with_it: Tube
    ) -> bool:
        """Whether the robot comes to rest nearer to that point with the command than without it.

        This proves nothing. It keeps a robot from creeping up to a wall until the noise of the next
        scan puts it in contact, from where no command could be proved.
        """
        if nearest.point is None:
            return False
        before, after = (
            self._gap_at_rest(tracked, tube, nearest.point) for tube in (without, with_it)
        )
        is_outer = nearest.distance > self._surroundings.robot.standoff / 2
        return not after >= before - (_CREEP if is_outer else 1e-6)

    def _gap_at_rest(self, tracked: Tracked, tube: Tube, point: Floats) -> float:
        states = self._pinning.pose
        if tube.findings.blow_up != NEVER:
            return math.nan
        x, y, heading = states.of(tube.lower[-1] / 2 + tube.upper[-1] / 2, states.fixed_heading)
        pose = compose(self._pinning.origin(tracked.estimate)[0], (x, y, heading))
        return float(
            self._surroundings.footprint.distances(transform(inverse(pose), point[None]))[0]
        )
