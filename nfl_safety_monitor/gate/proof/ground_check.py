"""Checks that all the ground which a command and the fallback may sweep is known to be free."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.estimation.tracker import Tracked
from nfl_safety_monitor.gate.proof.attempt import NOT_SETTLED, Attempt, Cleared, Plans
from nfl_safety_monitor.gate.proof.commitment import Commitment, Envelope, Refusal
from nfl_safety_monitor.gate.proof.fallback_rollout import FallbackRollout
from nfl_safety_monitor.gate.proof.velocity import Motion, Velocity
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.tails.tail import Tail, box_round_tails
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.reach.forward import segments
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.rollout import Plan, Tube, enclosing_tube, pieces_of_boxes
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.space.geometry.poses import compose, inverse, transform
from nfl_safety_monitor.space.geometry.sweep import SweptPath, sweep
from nfl_safety_monitor.space.surroundings import Clearance

#: Metres by which a swept path may be wider than the runs: at the first try, and near a refusal.
_COARSE, _FINE = 0.01, 0.002
#: Metres. Within the outer half of the standoff, a command may come this much nearer.
_CREEP = 0.0005


class _Runs(NamedTuple):
    """A tube, what comes after it, and how the robot moves in both if obstacles may move."""

    tube: Tube
    tail: Tail | None
    motion: Motion | None

    @property
    def rests_after(self) -> float:
        return math.inf if self.motion is None else self.motion.rests_after


class GroundCheck:
    """Sweeps the footprint along the tubes of `loop`, the plant under the fallback, and asks the
    surroundings how near that comes to anything.
    """

    def __init__(self, loop: Problem, scenario: Scenario, situation: Situation) -> None:
        assert situation.tracker is not None and situation.surroundings is not None
        self._tracker, self._surroundings = situation.tracker, situation.surroundings
        self._pinning, self._timeline = situation.tracker.pinning, situation.timeline
        without_sets = replace(loop, avoid=(), stay_in=(), goal=None)
        self._rollout = FallbackRollout(without_sets, scenario, self._timeline, self._pinning.pose)
        self._velocity = None
        if self._surroundings.robot.may_move and not Schedule(without_sets).varies:
            self._velocity = Velocity(loop.plant, self._surroundings.robot, self._pinning)

    def check(self, plans: Plans, attempt: Attempt) -> Cleared | Refusal:
        """Clear the attempt, or say what is in its way.

        One tube for the whole window of takeover is tried first, since that is quick. But it also
        holds runs that switch to and fro between the command and the fallback. If it fails, the
        window is cut into parts, each with its own tighter tube. Where a refusal is expected, the
        latest part is tried before anything else, as the one most likely to fail.
        """
        tracked, standoff = self._tracker.latest, self._surroundings.robot.standoff
        assert tracked is not None
        if attempt.expects_refusal:
            latest = self._timeline.parts_of(attempt.takeover)[0]
            runs = self._runs(tracked, attempt, plans(latest), _FINE)
            if self._are_usable(runs, attempt):
                found = self._check_in_parts(tracked, plans, attempt, [runs], runs)
                if isinstance(found, Refusal):
                    return found
        whole = self._runs(tracked, attempt, plans(attempt.takeover), _COARSE)
        if not self._are_usable(whole, attempt):
            envelope = self._envelope(tracked, attempt, whole, ())
            if blown := next((x.tube.findings for x in whole if x.tube.is_unbounded), None):
                reason = f"there are no bounds: {blown.failure or 'they blow up'}"
                return Refusal(reason, envelope, 0.0)
            return Refusal(NOT_SETTLED, envelope, 0.0, is_unsettled=True)
        path = self._path(tracked, whole)
        distance = self._surroundings.clearance(path).distance
        if distance > (0.0 if attempt.command is None else standoff):
            return self._cleared(self._envelope(tracked, attempt, whole, (path,)), distance)
        parts = self._timeline.parts_of(attempt.takeover)
        finer = (self._runs(tracked, attempt, plans(part), _FINE) for part in parts)
        usable = (runs if self._are_usable(runs, attempt) else whole for runs in finer)
        return self._check_in_parts(tracked, plans, attempt, usable, whole)

    def _check_in_parts(
        self,
        tracked: Tracked,
        plans: Plans,
        attempt: Attempt,
        parts: Iterable[list[_Runs]],
        shown: list[_Runs],
    ) -> Cleared | Refusal:
        """Check each of the `parts` of the window, which begin with the latest takeover. The
        envelope that is returned shows the tubes of `shown`.
        """
        paths, standoff = list[SweptPath](), self._surroundings.robot.standoff
        nearest, longest, shortest = Clearance(2 * standoff + _COARSE), None, None
        for runs in parts:
            paths.append(self._path(tracked, runs))
            longest = longest or runs[0].tube
            found = self._surroundings.clearance(paths[-1], nearest.distance)
            if found.distance >= nearest.distance:
                continue
            nearest, is_clear = found, found.distance > 0
            if is_clear and nearest.distance < standoff and attempt.command is not None:
                shortest = shortest or self._without_command(tracked, plans, attempt)
                is_clear = not self._approaches(tracked, nearest, shortest, longest)
            if not is_clear:
                reason = self._surroundings.explain(nearest, tracked.fix)
                envelope = self._envelope(tracked, attempt, shown, tuple(paths))
                is_loose = any(each.tail is not None and each.tail.is_loose for each in runs)
                return Refusal(reason, envelope, nearest.distance, nearest.point, is_loose)
        return self._cleared(
            self._envelope(tracked, attempt, shown, tuple(paths)), nearest.distance
        )

    def _without_command(self, tracked: Tracked, plans: Plans, attempt: Attempt) -> Tube:
        """The tube in which the fallback takes over at once, in place of the command."""
        plan = self._pinning.turned(plans((attempt.takeover[0], attempt.takeover[0]))[0])
        return self._rollout.run(tracked.start.box, plan, attempt.radius, anchor=attempt.anchor)

    def _envelope(
        self, tracked: Tracked, attempt: Attempt, runs: list[_Runs], paths: tuple[SweptPath, ...]
    ) -> Envelope:
        tube = enclosing_tube([each.tube for each in runs])
        tail = box_round_tails([each.tail for each in runs if each.tail is not None])
        return Envelope(tracked.estimate, tube, self._pinning, paths, tail, attempt.takeover)

    def _cleared(self, envelope: Envelope, clearance: float) -> Cleared:
        moves = self._surroundings.moves
        rests = all(each.rests_after < math.inf for each in envelope.paths)
        return Cleared(envelope, clearance, moves and rests, moves and not rests)

    def recheck(self, commitment: Commitment, enough: float) -> float:
        """Measure the clearance of what is left of a commitment's paths, by all that is known now.
        It is 0 if they may be blocked, and distances beyond `enough` are not looked for.
        """
        for path in commitment.envelope.paths:
            enough = self._surroundings.clearance(path.after(self._timeline.now), enough).distance
            if not enough > 0:
                return 0.0
        return enough

    def _runs(
        self, tracked: Tracked, attempt: Attempt, plans: list[Plan], tolerance: float
    ) -> list[_Runs]:
        """Compute the tube, the tail and the motion of each plan."""
        found = []
        for plan in map(self._pinning.turned, plans):
            tube = self._rollout.run(
                tracked.start.box,
                plan,
                attempt.radius,
                anchor=attempt.anchor,
                pose_tolerance=tolerance,
            )
            tail, motion = None if tube.is_unbounded else attempt.tail_after(tube), None
            if self._velocity and not tube.is_unbounded:
                commands = self._rollout.commands_by_segment(tube, plan)
                command = attempt.command.values if attempt.command else commands[-1].mean(axis=0)
                acted = attempt.takeover[0] + self._rollout.plant.dt / 2 - tracked.start.time
                radius = self._surroundings.footprint.outer_radius
                motion = self._velocity.along(tube, plan, commands, tail, command, acted, radius)
            found.append(_Runs(tube, tail, motion))
        return found

    def _are_usable(self, runs: list[_Runs], attempt: Attempt) -> bool:
        """Whether the runs are bounded, and have a tail if the attempt needs one. Among things that
        move, a robot that coasts must also be at rest by the tube's end.
        """
        if any(each.tube.is_unbounded for each in runs):
            return False
        return attempt.tails is None or all(
            each.tail is not None
            and (each.tail.drift is None or not each.motion or each.rests_after < math.inf)
            for each in runs
        )

    def _path(self, tracked: Tracked, runs: list[_Runs]) -> SweptPath:
        """Sweep the footprint along the runs, in the odometry's frame."""
        origin, omitted_error, included_error = tracked.origin
        pieces = np.concatenate([part for each in runs for part in self._pieces(each)])
        footprint = self._surroundings.footprint
        return SweptPath(
            sweep(footprint, self._pinning.placed(pieces, origin)),
            footprint.directions,
            tracked.fix,
            tracked.start.time,
            omitted_error,
            included_error,
            rests_after=max(each.rests_after for each in runs),
            keeps_to_view=all(
                each.motion and self._surroundings.is_in_view(each.motion.velocities)
                for each in runs
            ),
        )

    def _pieces(self, runs: _Runs) -> list[Floats]:
        """The boxes of poses that cover the tube and its tail. The tail's is dated at the tube's
        end.
        """
        (tube, tail, _), pose = runs, self._pinning.pose
        if tail is None or (tail.drift is not None and not np.count_nonzero(tail.drift)):
            return [tube.pieces]
        if tail.drift is None:
            return [tube.pieces, pieces_of_boxes(tail.states[None], tube.times[[-1, -1]], pose)]
        last, (x, y, turn) = tube.pieces[-1:].copy(), pose.of(tail.drift, 0.0).tolist()
        last[:, segments.BOX :] += math.hypot(x, y), math.hypot(x, y), turn
        return [tube.pieces[:-1], last]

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
        """About how far the footprint is from the point at the tube's end."""
        states = self._pinning.pose
        if tube.is_unbounded:
            return math.nan
        x, y, heading = states.of(tube.lower[-1] / 2 + tube.upper[-1] / 2, states.fixed_heading)
        pose = compose(tracked.origin[0], (x, y, heading))
        return float(
            self._surroundings.footprint.distances(transform(inverse(pose), point[None]))[0]
        )
