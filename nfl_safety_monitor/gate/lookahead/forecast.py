"""Bounds on what the controller will observe from outside the plant, at each step of its tube."""

from __future__ import annotations

from math import ceil, hypot, inf

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.lookahead.readings import RangeReading, Reading, is_usable
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.reach.branching.engine import Progress
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.scenario.feeds import Feed, RangeFeed, TopicFeed
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.boxes import added, around, common, difference
from nfl_safety_monitor.space.geometry.poses import PoseError, compose, inverse
from nfl_safety_monitor.space.geometry.sweep import SweptPath
from nfl_safety_monitor.space.scans.ranging import Bundles, Ranging


class FeedForecast:
    """The `Forecast` for one tube, whose step 0 is `delay` seconds after the latest estimate. With
    no delay, that step sees the latest readings.
    """

    def __init__(
        self, scenario: Scenario, situation: Situation, delay: float, conditions: Conditions
    ) -> None:
        assert situation.follower and situation.start and situation.estimate
        self._scenario, self._situation = scenario, situation
        self._first_step = conditions.first_step
        self._delay, self._began = delay, situation.start.time + delay
        self._is_commanded = conditions.command is not None
        self._readings = situation.follower.readings
        self._present = situation.follower.candidates(
            situation.estimate, situation.estimate.arrived - scenario.plant.dt
        )
        self._rangings: dict[Feed, Ranging | None] = {}

    def __call__(self, progress: Progress) -> Floats:
        """Bound what the feeds and the sensor noise add to the observation of the tube's
        next step.
        """
        k, feeds = len(progress.periods), self._scenario.feeds
        sensor, noise = self._scenario.sensor, self._situation.timeline.sensor_noise
        own = sensor.own_noise_at(self._first_step + k)
        outside = np.zeros((2, sensor.outputs))
        for feed, reading, present in zip(feeds, self._readings, self._present, strict=True):
            if reading is None or (k == 0 and self._is_commanded):
                raw = feed.scaling.clip
            elif k == 0 and not self._delay and present:
                raw = np.sort([each.values for each in present], axis=0)[[0, -1]]
            elif isinstance(feed, TopicFeed):
                raw = self._values(feed, reading, k)
            else:
                assert isinstance(feed, RangeFeed) and isinstance(reading, RangeReading)
                raw = self._ranges(feed, reading, progress)
            outside[:, feed.columns] = feed.scaling.bounds(raw)
        return added(own if noise is None else np.array([noise.lower, noise.upper]), outside)

    def _values(self, feed: TopicFeed, reading: Reading, k: int) -> Floats:
        """Bound a topic's values at step k. They may have changed at their `max_rate` since the
        last message.
        """
        change = feed.change_between(reading.time, self._began + k * self._scenario.plant.dt)
        return np.array([reading.values - change, reading.values + change])

    def _ranges(self, feed: RangeFeed, reading: RangeReading, progress: Progress) -> Floats:
        """Bound the ranges of the next step's scan. That is the latest scan, or one taken within
        `max_age` before the step.
        """
        anything = np.outer([0.0, inf], np.ones(len(feed.columns)))
        time = self._began + len(progress.periods) * self._scenario.plant.dt
        if (ranging := self._ranging(feed)) is None:
            return anything
        try:
            bundles = self._bundles(reading, progress, feed.max_age)
        except InputError:  # Its frame cannot be placed on the robot.
            return anything
        least, most = reading.limits
        farthest = min(float(feed.scaling.clip[1].max()), most) + feed.error
        lower, upper = ranging.bounds(bundles, time, farthest)
        lower, upper = np.minimum(lower - feed.error, most), upper + feed.error
        upper[upper >= most] = inf
        if feed.source and feed.source.settings.zero_is_no_return:
            may_miss = (upper == inf) | (reading.counts > 1)
            lower[may_miss] = np.minimum(lower[may_miss], feed.invalid)
        if is_usable(feed, reading, time):
            lower, upper = np.minimum(lower, reading.values), np.maximum(upper, reading.values)
        # Drivers differ in what they report of a thing that is too close.
        return np.where(reading.is_erratic | ~(lower > least), anything, [lower, upper])

    def _ranging(self, feed: RangeFeed) -> Ranging | None:
        tracker, surroundings = self._situation.tracker, self._situation.surroundings
        if feed not in self._rangings:
            self._rangings[feed] = None
            if feed.source and surroundings and tracker and (latest := tracker.latest):
                error, none = tracker.pinning.pose_of(latest.estimate)[1], latest.fix[:0]
                path = SweptPath(none, none, latest.fix, latest.start.time, error, PoseError())
                self._rangings[feed] = surroundings.ranging(
                    feed.topic, path, feed.min_gap, feed.error
                )
        return self._rangings[feed]

    def _bundles(self, reading: RangeReading, progress: Progress, age: float) -> Bundles:
        """Bound the beams of every scan whose stamp is up to `age` seconds before the step. No such
        scan is cast before the latest one was.
        """
        situation, robot = self._situation, self._scenario.obstacles
        assert situation.tracker and situation.estimate and robot
        estimate, pose = situation.estimate, situation.tracker.pinning.pose
        early = reading.duration + reading.stamp_error
        lower, upper = self._motion(progress, age + early)
        x, y, heading = pose.of(
            estimate.center + lower / 2 + upper / 2, pose.fixed_heading
        ).tolist()
        half_x, half_y, turn = pose.of(upper / 2 - lower / 2, 0.0).tolist()
        # The motion is along the world's axes, and the robot's own are only known so well.
        way = hypot(*pose.of(np.maximum(-lower, upper), 0.0)[:2])
        shift = hypot(half_x, half_y) + way * float(pose.of(estimate.radius, 0.0)[2])
        before = age - len(progress.periods) * self._scenario.plant.dt
        seconds = max(min(before, self._began - reading.time) + early, 0.0)
        shift += (robot.max_speed or 0.0) * seconds
        turn += (robot.max_turn_rate or 0.0) * seconds
        mount = situation.frames.mount(situation.frames.robot, reading.frame)
        centre = compose(inverse(estimate.localisation.pose), (x, y, heading))
        x, y, heading = compose(centre, mount.pose)
        sign, radius = -1 if mount.is_upside_down else 1, shift + turn * hypot(*mount.pose[:2])
        firsts = heading + sign * reading.firsts
        return Bundles(x, y, radius, turn, firsts, reading.counts, sign * reading.step)

    def _motion(self, progress: Progress, seconds: float) -> Floats:
        """The (2, states) box round the states of the tube's last `seconds`, less the true state at
        the estimate. The scans were placed from that, so doubt about it does not count."""
        situation, robot, plant = self._situation, self._scenario.obstacles, self._scenario.plant
        assert situation.tracker and situation.estimate and robot
        start, periods, moved = progress
        if len(recent := periods[::-1][: ceil(seconds / plant.dt - 1e-9)]):
            swept = difference(around(recent), start)
            reach, pose = np.full(len(plant.states), inf), situation.tracker.pinning.pose
            speeds = robot.max_speed or inf, robot.max_speed or inf, robot.max_turn_rate or inf
            reach[pose.indices] = seconds * np.array(speeds[: len(pose.indices)])
            moved = common(swept, moved + np.outer([-1, 1], reach))
        if self._delay or self._scenario.topics.state.stamp_error:
            box = situation.estimate.box
            moved = added(moved, difference(start, np.array([box.lower, box.upper])))
        return moved
