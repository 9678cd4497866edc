"""Publishes what each cycle found: the status, the tube, markers, diagnostics and the log."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence

from builtin_interfaces.msg import Time
from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor.errors import joined
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.msg import Correction, ReachableSets, SafetyStatus
from nfl_safety_monitor.ros.common import adaptors
from nfl_safety_monitor.ros.drawing.correction_markers import correction_markers
from nfl_safety_monitor.ros.drawing.markers import Markers
from nfl_safety_monitor.ros.drawing.obstacle_markers import STYLES, OutlineMarker
from nfl_safety_monitor.ros.node.diagnostics import Diagnostics
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.space.sources.fields import seconds
from nfl_safety_monitor.space.surroundings import Outline

DEPTH = 10


class Reporter:
    """Owns the publishers of all that the node reports. It sends no command."""

    def __init__(self, node: Node, scenario: Scenario, parameters: Parameters) -> None:
        self._scenario, self._logger = scenario, node.get_logger()
        self._axes = [scenario.plant.states.index(name) for name in parameters.marker_states]
        self._markers, self._goal = Markers(scenario, self._axes), scenario.goal
        self._corrects = parameters.correct
        live = scenario.obstacles
        self._outline_markers = (
            [OutlineMarker(kind, live.position, self._axes) for kind in STYLES] if live else []
        )
        self._statuses = node.create_publisher(SafetyStatus, "status", DEPTH)
        self._sets = node.create_publisher(ReachableSets, "reachable_sets", DEPTH)
        self._corrections = node.create_publisher(Correction, "corrections", DEPTH)
        self._marker_publisher = node.create_publisher(MarkerArray, "markers", DEPTH)
        self._diagnostics = Diagnostics(node)
        self._status = SafetyStatus(header=Header(frame_id=parameters.frame_id))
        self._logged: tuple[object, ...] | None = None
        self._quiet_until, self._warned = -math.inf, ""
        #: The latest state's stamp. The status repeats it to the nanosecond, which a float cannot.
        self.state_stamp = Time()
        #: What is wrong with the connections. It often explains why an input is missing.
        self.miswiring = ""

    def report(self, cycle: Cycle) -> None:
        """Publish the cycle's status, and its tube and correction if it has them."""
        status = self._status
        is_state = cycle.stamp == seconds(self.state_stamp)
        status.header.stamp = self.state_stamp if is_state else adaptors.stamp_at(cycle.stamp)
        adaptors.fill_status(status, cycle)
        status.warning = joined(self.miswiring, cycle.warning)
        if self.miswiring and not cycle.gate_open:
            status.reason = f"{cycle.reason}; {self.miswiring}"
        self._statuses.publish(status)
        if cycle.result is not None and self._sets.get_subscription_count():
            plant = self._scenario.plant
            self._sets.publish(adaptors.sets_message(cycle.result, plant, status.header))
        if cycle.corrected and cycle.output is not None:
            self._corrections.publish(adaptors.correction_message(cycle, status.header))
        self._diagnostics.add_cycle(status, cycle)
        self._log(status, cycle.corrected)

    def diagnose(self, now: float, missed: int) -> None:
        self._diagnostics.publish(self._status, now, missed)

    @property
    def has_marker_subscribers(self) -> bool:
        """Whether anybody subscribes to the markers. They cost more than the analysis, so they are
        made only then.
        """
        return bool(self._marker_publisher.get_subscription_count())

    def draw(
        self,
        cycle: Cycle,
        steps: Sequence[int],
        lifetime: float,
        goal: Region | None,
        outlines: Sequence[Outline],
    ) -> None:
        """Publish the markers of `cycle`, which is the one that was reported last."""
        if goal is not self._goal:
            self._goal = goal
            self._markers = Markers(dataclasses.replace(self._scenario, goal=goal), self._axes)
        header, result = self._status.header, cycle.result
        recovery = cycle.envelope.boxes if cycle.envelope else None
        message = self._markers.draw(result, header, lifetime, steps, recovery=recovery)
        state = cycle.envelope.estimate.center if cycle.envelope else None
        state = result.lower[0] if result else state
        message.markers += [
            each.draw(outlines, state, header, lifetime) for each in self._outline_markers
        ]
        if self._corrects:
            message.markers += correction_markers(cycle, self._axes, header, lifetime)
        self._marker_publisher.publish(message)

    def _log(self, status: SafetyStatus, is_corrected: bool) -> None:
        """Log the status if its kind has changed, at most once a second. The status topic has every
        change.
        """
        kind = (
            status.verdict,
            status.gate_open,
            is_corrected,
            bool(status.warning),
            status.latched,
        )
        # The logger's own throttle walks the stack each time, which takes longer than a cycle.
        if kind != self._logged and (now := time.monotonic()) >= self._quiet_until:
            self._logged, self._quiet_until = kind, now + 1.0
            gate = "gate open: " if status.gate_open else "not passing commands: "
            self._logger.info(f"{'' if status.watch_only else gate}{status.reason}")
            if status.warning and status.warning != self._warned:
                self._logger.warning(status.warning)
            self._warned = status.warning
