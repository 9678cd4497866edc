"""All live obstacles of a scenario, and the check of a tube against them."""

from __future__ import annotations

from collections import deque
from math import inf
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.inputs import Estimate
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.space.distances import compile_kernels
from nfl_safety_monitor.space.fields import LARGEST
from nfl_safety_monitor.space.shapes import Outline, Shape, furthest_ages
from nfl_safety_monitor.space.source import Source

TYPE_NAMES = {
    "scan": "sensor_msgs/msg/LaserScan",
    "grid": "nav_msgs/msg/OccupancyGrid",
    "moving_sets": "nfl_safety_monitor/msg/MovingSets",
}
#: How many estimates are kept, to find the one nearest to a scan's stamp.
_HISTORY = 256


class Surroundings:
    """Messages may come from rclpy or from rosbags. One thread uses it at a time."""

    def __init__(self, scenario: Scenario, frames: Frames) -> None:
        if scenario.obstacles is None:
            raise InputError(f"{scenario.path} has no live obstacles; add the key `obstacles`")
        self._robot = robot = scenario.obstacles
        self._sources = {each.topic: Source(each, robot, frames) for each in robot.sources}
        self._estimates: deque[Estimate] = deque(maxlen=_HISTORY)
        compile_kernels()

    @property
    def inputs(self) -> list[tuple[str, str, bool]]:
        """The topic, the type's name and whether it is latched, for each source."""
        return [
            (source.topic, TYPE_NAMES[source.settings.type], source.latched)
            for source in self._robot.sources
        ]

    @property
    def deadline(self) -> float:
        """When the first source goes stale, unless a message comes first."""
        return min(source.expires for source in self._sources.values())

    def on_estimate(self, estimate: Estimate | None) -> None:
        """Given every estimate, a late scan is placed by the one nearest to its stamp."""
        if estimate is None or (self._estimates and estimate is self._estimates[-1]):
            return
        if self._estimates and estimate.arrived < self._estimates[-1].arrived:
            self._estimates.clear()  # The clock went back, so these stamps will come again.
        self._estimates.append(estimate)

    def on_message(self, topic: str, message: Any, now: float, estimate: Estimate | None) -> bool:
        """Never raises on a bad message. False if what was proved before still stands."""
        self.on_estimate(estimate)
        source = self._sources[topic]
        before, fault = source.placed, source.fault(now)
        source.take(message, now, self._estimates_until(now))
        return (
            source.placed is not before
            or source.fault(now) != fault
            or source.config.settings.obstacle_speed > 0
        )

    def fault(self, now: float) -> str | None:
        """Why the obstacles are not known at `now`, if they are not. Call it in every cycle."""
        for source in self._sources.values():
            source.refresh(self._estimates_until(now))
            if fault := source.fault(now):
                return f"obstacles from {source.config.name}: {fault}"
        return None

    def check(self, boxes: Floats, start_time: float, dt: float) -> tuple[float, int | None, str]:
        """The clearance, the first period that is not proved clear, and the obstacle's name.

        `boxes` (periods, 2, states) holds all states during each period from `start_time`. The
        clearance is a lower bound on the gap to the footprint, and is 0 unless all are clear.
        """
        plane = np.asarray(boxes, dtype=np.float64)[:, :, self._robot.position]
        is_bounded = (np.abs(plane) <= LARGEST).all(axis=(1, 2)) & (dt > 0)
        is_bounded &= (plane[:, 0] <= plane[:, 1]).all(axis=1) & (abs(start_time) + dt < inf)
        least, first, name = inf, None, ""
        if not is_bounded.all():
            first, name = int(is_bounded.argmin()), "any obstacle, as the position has no bound"
        lower, upper = plane[:first, 0], plane[:first, 1]
        centred = np.ascontiguousarray(np.hstack([lower + upper, upper - lower]) / 2)
        for source in self._sources.values():
            if isinstance(source.placed, str):
                return 0.0, 0, source.config.name
            ages = start_time - source.stamp + dt * np.arange(len(centred) + 1)
            margins = self._robot.radius + source.placed.placement.errors(centred)
            margins += source.config.settings.obstacle_speed * furthest_ages(ages)
            for shape in source.placed.shapes:
                count = len(centred) if first is None else first
                gap, step = shape.gap(centred[:count], ages[: count + 1], margins[:count], least)
                if step >= 0:
                    first, name = step, _name(source, shape)
                elif first is None and gap < least:
                    least, name = gap, _name(source, shape)
        return (least if first is None else 0.0), first, name

    def outlines(self, now: float | None = None) -> list[Outline]:
        """Moving sets are drawn where they are at `now`, or else at their stamp."""
        return [
            Outline(_name(source, shape), shape.segments(0 if now is None else now - source.stamp))
            for source in self._sources.values()
            if not isinstance(source.placed, str)
            for shape in source.placed.shapes
        ]

    def _estimates_until(self, now: float) -> deque[Estimate]:
        if self._estimates and now < self._estimates[-1].arrived:
            self._estimates.clear()
        return self._estimates


def _name(source: Source, shape: Shape) -> str:
    return f"{source.config.name} ({shape.name})" if shape.name else source.config.name
