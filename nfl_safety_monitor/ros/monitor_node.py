"""The monitor as a ROS node: messages in, one cycle, messages out."""

from __future__ import annotations

import math
import time

from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray, Header
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.msg import NoiseBounds, ReachableSets, SafetyStatus, StateEstimate
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.ros import adaptors, topics
from nfl_safety_monitor.ros.loop import Loop
from nfl_safety_monitor.ros.markers import Markers
from nfl_safety_monitor.ros.parameters import MONITOR_NAME, read_settings, scenario_path
from nfl_safety_monitor.runtime.monitor import Cycle, Monitor
from nfl_safety_monitor.runtime.timeline import Timeline
from nfl_safety_monitor.scenario.load import load_scenario

_DEPTH = 10
#: Seconds that the publishers outlive the last fallback.
_FAREWELL = 0.25


class MonitorNode(Node):
    """Its topics appear only once the kernels are ready. It runs by turning its `loop`."""

    def __init__(self, scenario_file: str | None = None) -> None:
        overrides = [] if scenario_file is None else [Parameter("scenario", value=scenario_file)]
        super().__init__(MONITOR_NAME, parameter_overrides=overrides)
        path = scenario_path(self)
        scenario = load_scenario(path)
        self._plant = scenario.plant
        self._settings = settings = read_settings(self, self._plant)
        self.get_logger().info(f"preparing {path}; the first start compiles the kernels")
        self._monitor = Monitor(
            self._analyzer(scenario),
            clock=self._now,
            fallback=scenario.fallback,
            timing=settings.timing,
            start_time=settings.start_time,
        )
        self._warn_of_passing_sets(scenario)
        self._markers = Markers(scenario, settings.marker_axes)
        self._state_stamp = Time()
        self._report = SafetyStatus(header=Header(frame_id=settings.frame_id))
        self._command = Float64MultiArray()
        self._latest = self._monitor.tick()
        self._logged: tuple[object, bool] | None = None
        self._quiet_until = -math.inf
        self._connect(gated=scenario.fallback is not None)
        self._start_timers()

    def stop(self) -> None:
        """Leave the robot with the fallback, and not with a command that nobody watches."""
        self._publish(self._monitor.stop())
        # A subscriber drops what it has not yet read once its publisher is gone.
        time.sleep(_FAREWELL)

    def _analyzer(self, problem: Problem) -> Analyzer:
        """Where the scenario varies by step, the two steps round a stamp share the budget."""
        settings, runs = self._settings, 2 if Timeline(problem).varies else 1
        return Analyzer(
            problem,
            method=settings.method,
            cells=settings.cells,
            budget_ms=None if settings.budget_ms is None else settings.budget_ms / runs,
            safety_only=settings.safety_only,
            threads=settings.threads,
        )

    def _warn_of_passing_sets(self, problem: Problem) -> None:
        """`steps` that were written to span one horizon would guard a robot only that long."""
        names = [name for *_, name, region in problem.regions if region.steps]
        if names:
            self.get_logger().warning(
                f"these sets apply only during their `steps`, counted from start_time, and never "
                f"again: {', '.join(names[:10])}{' and more' * (len(names) > 10)}"
            )

    def _connect(self, *, gated: bool) -> None:
        self._status = self.create_publisher(SafetyStatus, "status", _DEPTH)
        self._sets = self.create_publisher(ReachableSets, "reachable_sets", _DEPTH)
        self._drawing = self.create_publisher(MarkerArray, "markers", _DEPTH)
        self._start = self.create_publisher(Time, topics.START_TIME, topics.LATCHED)
        self._has_started = False
        self._announce_start()
        # Messages that wait together are taken in this order, so a command meets the newest
        # state.
        topics.subscribe_to_noise(self, self._on_noise)
        self.create_subscription(StateEstimate, "state", self._on_state, topics.LATEST)
        if not gated:
            self.get_logger().warning("the scenario has no fallback: monitoring, with no gate")
            return
        if self.resolve_topic_name("command_in") == self.resolve_topic_name("command_out"):
            raise InputError("command_in and command_out are one topic; remap them apart")
        self._output = self.create_publisher(Float64MultiArray, "command_out", _DEPTH)
        self.create_subscription(Float64MultiArray, "command_in", self._on_command, topics.LATEST)

    def _start_timers(self) -> None:
        # On the steady clock, the fallback goes out even if simulated time never starts.
        self.loop = Loop(self)
        self.loop.add_timer(self._on_timer, 1 / self._settings.timing.rate)
        self._watchdog = self.loop.add_timer(self._on_timer)
        if self._settings.marker_rate:
            self.loop.add_timer(self._draw, 1 / self._settings.marker_rate)

    def _now(self) -> float:
        """Without simulated time ROS reads this same clock, only more slowly."""
        if self.get_parameter("use_sim_time").value:
            return float(self.get_clock().now().nanoseconds / 1e9)
        return time.time_ns() / 1e9

    def _on_state(self, message: StateEstimate) -> None:
        self._state_stamp = message.header.stamp
        stamp = adaptors.seconds(self._state_stamp)
        self._publish(self._monitor.on_state(message.state, message.radius, stamp))

    def _on_command(self, message: Float64MultiArray) -> None:
        self._publish(self._monitor.on_command(message.data))

    def _on_noise(self, message: NoiseBounds) -> None:
        process = (message.process_lower, message.process_upper)
        self._publish(self._monitor.on_noise(process, (message.sensor_lower, message.sensor_upper)))

    def _on_timer(self) -> None:
        self._publish(self._monitor.tick())

    def _publish(self, cycle: Cycle) -> None:
        if cycle.output is not None:
            self._command.data = adaptors.numbers(cycle.output)
            self._output.publish(self._command)
        header = self._report.header
        header.stamp = self._stamp(cycle)
        adaptors.fill_status(self._report, cycle)
        self._status.publish(self._report)
        if cycle.result is not None and self._sets.get_subscription_count():
            self._sets.publish(adaptors.sets_message(cycle.result, self._plant, header))
        self._latest = cycle
        self._announce_start()
        self._set_watchdog()
        self._log(cycle)

    def _announce_start(self) -> None:
        if not self._has_started and (start := self._monitor.timeline.start) is not None:
            self._has_started = True
            self._start.publish(adaptors.stamp_at(start))

    def _stamp(self, cycle: Cycle) -> Time:
        """A state's stamp is returned to the nanosecond, which a float cannot hold."""
        is_state = cycle.stamp == adaptors.seconds(self._state_stamp)
        return self._state_stamp if is_state else adaptors.stamp_at(cycle.stamp)

    def _set_watchdog(self) -> None:
        """Run a cycle when the proof runs out, and not up to a period later."""
        deadline = self._monitor.deadline
        left = math.inf if deadline is None else max(deadline - self._now(), 1e-3)
        self._watchdog.due = time.monotonic() + left

    def _log(self, cycle: Cycle) -> None:
        """Changes only, and at most one a second. The status has them all."""
        kind = (cycle.verdict, cycle.gate_open)
        # The logger's own throttle walks the stack each time, which takes longer than a cycle.
        if kind != self._logged and (now := time.monotonic()) >= self._quiet_until:
            self._logged, self._quiet_until = kind, now + 1.0
            text = f"{'gate open' if cycle.gate_open else 'not passing commands'}: {cycle.reason}"
            self.get_logger().info(text)

    def _draw(self) -> None:
        """Markers cost more than the analysis, so they are made only for a subscriber."""
        if self._drawing.get_subscription_count():
            lifetime = 1 + 2 / self._settings.marker_rate
            cycle = self._latest
            header = Header(stamp=self._stamp(cycle), frame_id=self._settings.frame_id)
            try:
                steps = self._monitor.timeline.steps_at(cycle.stamp)
            except InputError:  # Step 0 has not come.
                steps = (0,)
            self._drawing.publish(self._markers.draw(cycle.result, header, lifetime, steps))
