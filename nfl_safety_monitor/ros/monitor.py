"""The monitor as a ROS node: messages in, one cycle, messages out."""

from __future__ import annotations

import gc
import signal
import sys
import threading
from collections.abc import Sequence

import rclpy
from builtin_interfaces.msg import Time
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray, Header
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.msg import NoiseBounds, ReachableSets, SafetyStatus, StateEstimate
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.ros import adaptors, topics
from nfl_safety_monitor.ros.markers import Markers
from nfl_safety_monitor.ros.parameters import MONITOR_NAME, read_settings, scenario_path
from nfl_safety_monitor.runtime.monitor import Cycle, Monitor
from nfl_safety_monitor.scenario.load import load_scenario

_DEPTH = 10


class MonitorNode(Node):
    """Its topics appear only once the kernels are ready."""

    def __init__(self, scenario_file: str | None = None) -> None:
        overrides = [] if scenario_file is None else [Parameter("scenario", value=scenario_file)]
        super().__init__(MONITOR_NAME, parameter_overrides=overrides)
        path = scenario_path(self)
        scenario = load_scenario(path)
        self._plant = scenario.plant
        self._settings = settings = read_settings(self, self._plant)
        self.get_logger().info(f"preparing {path}; the first start compiles the kernels")
        self._monitor = Monitor(
            Analyzer(scenario, method=settings.method, cells=settings.cells),
            clock=self._now,
            fallback=scenario.fallback,
            timing=settings.timing,
            start_time=settings.start_time,
        )
        self._warn_of_passing_sets(scenario)
        self._markers = Markers(scenario, settings.marker_axes)
        self._state_stamp = Time()
        self._latest = self._monitor.tick()
        self._logged: tuple[object, bool] | None = None
        self._connect(gated=scenario.fallback is not None)
        self._start_timers()

    def stop(self) -> None:
        """Leave the robot with the fallback, and not with a command that nobody watches."""
        self._publish(self._monitor.stop())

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
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(1 / self._settings.timing.rate, self._on_timer, clock=steady)
        self._watchdog = self.create_timer(1.0, self._on_timer, clock=steady, autostart=False)
        if self._settings.marker_rate:
            self.create_timer(1 / self._settings.marker_rate, self._draw, clock=steady)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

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
            self._output.publish(adaptors.command_message(cycle.output))
        header = self._header(cycle)
        self._status.publish(adaptors.status_message(cycle, header))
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

    def _header(self, cycle: Cycle) -> Header:
        """A state's stamp is returned to the nanosecond, which a float cannot hold."""
        is_state = cycle.stamp == adaptors.seconds(self._state_stamp)
        stamp = self._state_stamp if is_state else adaptors.stamp_at(cycle.stamp)
        return Header(stamp=stamp, frame_id=self._settings.frame_id)

    def _set_watchdog(self) -> None:
        """Run a cycle when the proof runs out, and not up to a period later."""
        deadline = self._monitor.deadline
        if deadline is None:
            self._watchdog.cancel()
        else:
            self._watchdog.timer_period_ns = max(deadline - self._now(), 1e-3) * 1e9
            self._watchdog.reset()

    def _log(self, cycle: Cycle) -> None:
        """Changes only, and at most one a second. The status has them all."""
        if (kind := (cycle.verdict, cycle.gate_open)) != self._logged:
            text = f"{'gate open' if cycle.gate_open else 'not passing commands'}: {cycle.reason}"
            if self.get_logger().info(text, throttle_duration_sec=1.0):
                self._logged = kind

    def _draw(self) -> None:
        """Markers cost more than the analysis, so they are made only for a subscriber."""
        if self._drawing.get_subscription_count():
            lifetime = 1 + 2 / self._settings.marker_rate
            cycle, header = self._latest, self._header(self._latest)
            try:
                steps = self._monitor.timeline.steps_at(cycle.stamp)
            except InputError:  # Step 0 has not come.
                steps = (0,)
            self._drawing.publish(self._markers.draw(cycle.result, header, lifetime, steps))


def run(arguments: Sequence[str], *, scenario: str | None = None) -> None:
    """Run the node with these ROS arguments until SIGINT or SIGTERM."""
    try:
        # rclpy's own handlers would shut the publishers down before the last fallback.
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except (rclpy_implementation.RCLError, rclpy_implementation.UnknownROSArgsError) as error:
        raise InputError(f"ROS did not start; check what follows --ros-args: {error}") from None
    try:
        _spin(MonitorNode(scenario))
    finally:
        rclpy.try_shutdown()


def _spin(node: MonitorNode) -> None:
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    # A full collection of all that the compiler left behind would stall a cycle.
    gc.collect()
    gc.freeze()
    try:
        while not stopping.is_set():
            executor.spin_once(timeout_sec=0.1)
    finally:
        node.stop()
        node.destroy_node()


def main() -> int:
    try:
        run(sys.argv)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
