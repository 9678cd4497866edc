"""The gate's way into the kernels: one `affine` pass whose timing and first commands follow a plan.

A `PlannedRollout` takes a box of start states and a `Plan`, and returns a `Tube`. A plan divides
time into *segments*, which on a continuous plant may be shorter than the control period.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import NEVER, Conditions, Findings
from nfl_safety_monitor.reach.forward import segments as piece
from nfl_safety_monitor.reach.forward.loop import new_loop, set_conditions
from nfl_safety_monitor.reach.forward.tube_kernels import (
    box_between,
    load_plan,
    place_start,
    read_periods,
)
from nfl_safety_monitor.reach.problem import MAX_HORIZON, Problem
from nfl_safety_monitor.sets.boxes import around
from nfl_safety_monitor.sets.shapes import Box

#: The most segments whose commands a plan may set.
MOST_PLANNED = 2048
_AS_WRITTEN = Conditions()


class Refreshes(NamedTuple):
    """When a lagging policy's commands take effect. The fields are those of `forward.lag.Lag`, with
    steps counted from the start of the plan.
    """

    share: float
    steps: Ints
    oldest: Ints
    unsure: Floats


class Plan(NamedTuple):
    """The segments of one pass, with their noise and commands. Only a continuous plant may have
    segments shorter than its period.
    """

    #: The ends of the segments, in seconds from the start, with 0 before them.
    times: Floats
    #: For each of `times`, the scenario's step in which it lies.
    steps: Ints
    #: (segments, 2, states): the bounds of the process noise that is added as each ends.
    noise: Floats
    #: The commands of the first segments, as `Loop.plan` describes. The policy gives the others.
    commands: Floats
    #: None unless the policy lags.
    refreshes: Refreshes | None = None
    #: The share of each segment that lies in the scenario's next step.
    overlap: float = 0.0


class StateError(NamedTuple):
    """How far the state that a lagging policy acts on may be from the true one. The fields are
    those of `forward.lag.Lag`.
    """

    floor: Floats
    base: Floats
    growth: Floats
    law: Floats | None
    #: The entries of `Lag.trace` for the steps before the plan.
    past: Floats


class PoseStates(NamedTuple):
    """The indices of the states that are a plant's pose. Without a `heading` state, the heading is
    `fixed_heading`.
    """

    x: int
    y: int
    heading: int | None
    fixed_heading: float = 0.0

    @property
    def indices(self) -> list[int]:
        return [self.x, self.y] if self.heading is None else [self.x, self.y, self.heading]

    def of(self, states: Floats, fixed: float) -> Floats:
        """The poses (..., 3) in `states`, with `fixed` where there is no heading."""
        poses = states[..., [self.x, self.y, self.x if self.heading is None else self.heading]]
        if self.heading is None:
            poses[..., 2] = fixed
        return poses


@dataclass(slots=True, eq=False)
class Tube:
    """Bounds on all runs along a plan.

    Treat it as immutable. It is not a frozen dataclass only because those are slower to make, and a
    cycle makes several.
    """

    times: Floats
    #: The box at each of `times`, as (segments + 1, states).
    lower: Floats
    upper: Floats
    #: The box round all states during each segment, as (segments, 2, states).
    periods: Floats
    findings: Findings
    #: The poses all the way, as `forward/segments.py` describes. Empty unless they were asked for.
    pieces: Floats
    #: As `Lag.trace`. Empty unless the policy lags.
    trace: Floats

    @property
    def is_unbounded(self) -> bool:
        return self.findings.blow_up != NEVER

    def around(self, first: float, last: float) -> Floats:
        """The (2, states) box round all states from time `first` to time `last`. A time outside the
        tube counts as its nearer end.
        """
        box = np.empty(self.periods.shape[1:])
        if (exact := box_between(self.times, self.periods, first, last, box)) >= 0:
            box[0], box[1] = self.lower[exact], self.upper[exact]
        return box


class PlannedRollout:
    """Bounds the runs of `problem` along a plan. `pose` says which states `run` may record."""

    def __init__(self, problem: Problem, pose: PoseStates | None = None) -> None:
        self.problem, self._pose = problem, pose
        # A lagging policy has two segments a step.
        roomy = replace(problem, horizon=min(2 * problem.horizon + MOST_PLANNED, MAX_HORIZON))
        self._loop = loop = new_loop(roomy, planning=True)
        loop.horizon, loop.segments.durations[0] = 1, problem.plant.dt
        self._worker = Worker(roomy, "affine", loop)
        self._conditions, self._is_recording = _AS_WRITTEN, False
        self._no_pieces, self._no_trace = loop.segments.pieces[:0], loop.lag.trace[:0]
        self._error_floor = loop.network.layers[0].linear.error_floor.copy()

    def run(
        self,
        start: Box,
        plan: Plan,
        error: StateError | None = None,
        pose_tolerance: float | None = None,
        conditions: Conditions = _AS_WRITTEN,
    ) -> Tube:
        """Bounds the runs from `start` along the plan, and checks the problem's sets on them.

        The goal, if there is one, applies at the plan's end. A plan with `refreshes` needs the
        state's `error`. With a `pose_tolerance`, in metres, the tube has pieces.
        """
        loop, n, count = self._loop, start.dim, len(plan.noise)
        segments, is_continuous = loop.segments, bool(loop.dynamics.is_continuous)
        if count > len(segments.durations) or len(plan.commands) > count:
            raise InputError(f"the proof has {count} steps, which is too many; shorten it")
        self._place(start, conditions)
        segments.overlap = plan.overlap
        segments.is_integrated = plan.refreshes is not None or plan.overlap > 0
        dt = self.problem.plant.dt
        is_noisy = load_plan(loop, plan.times, plan.steps, plan.noise, plan.commands, dt)
        trace = self._load_lag(plan, error, conditions)
        pose = None if pose_tolerance is None else self._pose
        self._set_recorded_pose(pose if is_continuous else None, pose_tolerance or 0.0)
        findings = self._worker.run()
        hull, is_bounded = findings.hull, findings.blow_up == NEVER
        periods, pieces = np.empty((count, 2, n)), self._no_pieces
        read_periods(loop, plan.noise, is_continuous and is_bounded, hull, periods)
        if pose is not None and is_bounded:
            if 0 < segments.count <= len(segments.pieces):
                pieces = segments.pieces[: segments.count].copy()
                if is_noisy:
                    _widen_by_noise(pieces, plan.noise, pose)
            else:
                pieces = pieces_of_boxes(periods, plan.times, pose)
        trace = self._no_trace if trace is None else trace.copy()
        return Tube(plan.times, hull[0, :, :n], hull[1, :, :n], periods, findings, pieces, trace)

    def set_bias(self, bias: Floats) -> None:
        """Replaces the bias of the policy's first layer, and its share of the rounding bound. That
        layer must be in float64.
        """
        linear, count = self._loop.network.layers[0].linear, len(bias)
        linear.bias[:count] = bias
        linear.error_floor[:count] = self._error_floor[:count] + linear.rho * np.abs(bias)

    def unproved_regions(self, box: Floats) -> list[bool]:
        """For each of the problem's regions, whether it is not proved on this (2, states) box,
        taken as step 0.
        """
        self._place(Box(*box), _AS_WRITTEN)
        self._loop.horizon = self._loop.segments.steps[0] = 0
        return [step != NEVER for step in self._worker.run().unproved]

    def _place(self, start: Box, conditions: Conditions) -> None:
        if not place_start(self._worker.grid.box, start.lower, start.upper):
            raise InputError("the start set is unbounded; bound every state on both sides")
        if conditions is not self._conditions:
            set_conditions(self._loop, conditions)
            self._conditions = conditions

    def _set_recorded_pose(self, pose: PoseStates | None, tolerance: float) -> None:
        """Tells the kernels which states to record as the pose, or to record none."""
        segments = self._loop.segments
        if (pose is not None) != self._is_recording:
            self._is_recording, segments.pose[:] = pose is not None, -1
            if pose is not None:
                segments.pose[: len(pose.indices)] = pose.indices
                segments.fixed_heading = pose.fixed_heading
        segments.tolerance = tolerance

    def _load_lag(
        self, plan: Plan, error: StateError | None, conditions: Conditions
    ) -> Floats | None:
        """Copies the plan's refreshes and the state's error into the loop. Returns the rows of the
        trace for the past and for this pass, or None if the policy does not lag.
        """
        lag, refreshes = self._loop.lag, plan.refreshes
        lag.is_on = refreshes is not None
        self._loop.sensor_noise.replaced = lag.is_on or conditions.sensor_noise is not None
        if refreshes is None:
            return None
        assert error is not None
        first, count, ages = len(error.past), len(refreshes.steps), len(error.base)
        last = first + len(refreshes.unsure)
        lag.share, lag.ages = refreshes.share, ages - 1
        lag.floor[:], lag.is_linear = error.floor, error.law is not None
        lag.law[:] = 0.0 if error.law is None else error.law
        lag.base[:ages], lag.growth[:ages] = error.base, error.growth
        lag.steps[:count] = first + refreshes.steps
        lag.oldest[:count] = np.maximum(first + refreshes.oldest, 0)
        lag.trace[:first], lag.unsure[first:last] = error.past, refreshes.unsure
        return lag.trace[:last]


def enclosing_tube(tubes: Sequence[Tube]) -> Tube:
    """The tube round several tubes over the same times. Its findings and pieces are those of the
    first.
    """
    if len(tubes) == 1:
        return tubes[0]
    lower = np.minimum.reduce([each.lower for each in tubes])
    upper = np.maximum.reduce([each.upper for each in tubes])
    periods = around([each.periods for each in tubes])
    return replace(tubes[0], lower=lower, upper=upper, periods=periods)


def period_boxes(lower: Floats, upper: Floats) -> Floats:
    """The box round each two successive steps, as (steps, 2, states)."""
    periods = np.empty((len(lower) - 1, 2, lower.shape[1]))
    np.minimum(lower[:-1], lower[1:], out=periods[:, 0])
    np.maximum(upper[:-1], upper[1:], out=periods[:, 1])
    return periods


def pieces_of_boxes(periods: Floats, times: Floats, pose: PoseStates) -> Floats:
    """Turns boxes of states (count, 2, states) into pieces. Box i holds from times[i] to times[i +
    1].

    Its half-widths along x and y become two generators, turned into the frame of its centre.
    """
    pieces = np.zeros((len(periods), piece.COLUMNS))
    pieces[:, piece.BEGINS], pieces[:, piece.ENDS] = times[:-1], times[1:]
    with np.errstate(invalid="ignore"):
        centres = pose.of(periods[:, 0] / 2 + periods[:, 1] / 2, pose.fixed_heading)
        half_x, half_y, half_turn = pose.of(periods[:, 1] / 2 - periods[:, 0] / 2, 0.0).T
        cos, sin, first = np.cos(centres[:, 2]), np.sin(centres[:, 2]), piece.GENERATORS
        pieces[:, piece.X : first], pieces[:, piece.BOX + 2] = centres, half_turn
        pieces[:, first], pieces[:, first + 1] = cos * half_x, -sin * half_x
        pieces[:, first + 3], pieces[:, first + 4] = sin * half_y, cos * half_y
    return pieces


def _widen_by_noise(pieces: Floats, noise: Floats, pose: PoseStates) -> None:
    """Widens the box of every piece by the largest noise of the plan, which a real robot may meet
    before its step ends.
    """
    x, y, turn = pose.of(np.abs(noise).max(axis=(0, 1)), 0.0)
    pieces[:, piece.BOX :] += np.hypot(x, y), np.hypot(x, y), turn
