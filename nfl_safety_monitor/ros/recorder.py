"""Listens to a simulator, a controller and a monitor, and keeps what they say."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Empty, Float64MultiArray
from visualization_msgs.msg import Marker, MarkerArray

from nfl_safety_monitor.msg import SafetyStatus
from nfl_safety_monitor.ros.adaptors import seconds
from nfl_safety_monitor.ros.simulation import HISTORY, START_TOPIC, TRUTH_TOPIC
from nfl_safety_monitor.runtime.recording import Drawing, Recording, SentCommand, Status, Step


class Recorder(Node):
    """`states` is how many states the simulated plant has."""

    def __init__(self, states: int) -> None:
        super().__init__("recorder")
        self.recording = Recording()
        self._states = states
        self._start = self.create_publisher(Empty, START_TOPIC, 1)
        self.create_subscription(Float64MultiArray, TRUTH_TOPIC, self._on_truth, HISTORY)
        self.create_subscription(Float64MultiArray, "command_in", self._on_command, HISTORY)
        self.create_subscription(SafetyStatus, "status", self._on_status, HISTORY)
        self.create_subscription(MarkerArray, "markers", self._on_markers, 10)
        self._listener = SingleThreadedExecutor()
        self._listener.add_node(self)

    def listen(self) -> None:
        """Take one message, or wait a moment for one."""
        self._listener.spin_once(timeout_sec=0.05)

    def start_simulator(self) -> None:
        self._start.publish(Empty())

    def _on_truth(self, message: Float64MultiArray) -> None:
        number, stamp, *rest = message.data
        step = Step(int(number), stamp, np.array(rest[: self._states]), tuple(rest[self._states :]))
        steps = self.recording.steps
        if not steps or step.number > steps[-1].number:
            steps.append(step)
        elif step.number == 0:  # The run begins where the pause ends.
            steps[0] = step

    def _on_command(self, message: Float64MultiArray) -> None:
        steps = self.recording.steps
        now = steps[-1].stamp if steps else 0.0
        self.recording.commands.append(SentCommand(now, tuple(message.data)))

    def _on_status(self, message: SafetyStatus) -> None:
        stamp = seconds(message.header.stamp) or 0.0
        verified = message.verdict == SafetyStatus.VERIFIED
        self.recording.statuses.append(
            Status(stamp, verified, message.gate_open, message.reason, message.compute_ms)
        )

    def _on_markers(self, message: MarkerArray) -> None:
        if shown := [marker for marker in message.markers if marker.action == Marker.ADD]:
            tube = [marker for marker in shown if marker.ns == "tube"]
            sets = [marker for marker in shown if marker.ns not in ("tube", "counterexample")]
            run = [marker for marker in shown if marker.ns == "counterexample"]
            stamp = seconds(shown[0].header.stamp) or 0.0
            self.recording.drawings.append(Drawing(stamp, tube, sets, run))


@contextmanager
def recorder(states: int) -> Iterator[Recorder]:
    """Joins the ROS network, and leaves the handling of signals to the caller."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield Recorder(states)
    finally:
        rclpy.try_shutdown()
