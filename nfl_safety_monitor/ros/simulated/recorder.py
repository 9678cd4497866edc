"""Listens to a simulator, a controller and a monitor, and keeps what they say."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Empty, Float64MultiArray
from visualization_msgs.msg import Marker, MarkerArray

from nfl_safety_monitor.monitor.commands import Commands
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.msg import ReachableSets, SafetyStatus
from nfl_safety_monitor.ros.common.topics import message_type
from nfl_safety_monitor.ros.simulated.simulation import HISTORY, START_TOPIC, TRUTH_TOPIC
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.simulation.recording import Drawing, Recording, SentCommand, Status, Step
from nfl_safety_monitor.space.sources.fields import seconds

#: The namespaces of markers that differ from cycle to cycle, as `Drawing` names them.
_CHANGING = (
    *("tube", "counterexample", "recovery", "correction"),
    *("obstacles", "free_space", "swept_footprint"),
)


class Recorder(Node):
    """Fills `recording` from the demo's topics. `obstacles` names the simulator's flags of contact,
    in their order.
    """

    def __init__(self, scenario: Scenario, obstacles: Sequence[str]) -> None:
        super().__init__("recorder")
        self.recording = Recording()
        self._plant, self._obstacles = scenario.plant, obstacles
        command = scenario.topics.command
        self._commands = Commands(command, Frames(scenario.topics))
        self._unread: deque[bytes] = deque()
        self._start = self.create_publisher(Empty, START_TOPIC, 1)
        self.create_subscription(Float64MultiArray, TRUTH_TOPIC, self._on_truth, HISTORY)
        self.create_subscription(
            message_type(command.type), command.input, self._on_command, HISTORY
        )
        self.create_subscription(SafetyStatus, "status", self._on_status, HISTORY)
        self.create_subscription(ReachableSets, "reachable_sets", self._on_tube, HISTORY)
        self.create_subscription(MarkerArray, "markers", self._keep_markers, 10, raw=True)
        self._listener = SingleThreadedExecutor()
        self._listener.add_node(self)

    def listen(self) -> None:
        """Take one message, or wait a moment for one."""
        self._listener.spin_once(timeout_sec=0.05)

    def read_markers(self, until: float = math.inf) -> None:
        """Decode the markers heard so far, up to the first after `until`. Decoding them as they
        come would take most of the recorder's time, and leave it far behind on the other topics.
        """
        drawings = self.recording.drawings
        while self._unread and not (drawings and drawings[-1].stamp > until):
            self._on_markers(deserialize_message(self._unread.popleft(), MarkerArray))

    def start_simulator(self) -> None:
        self._start.publish(Empty())

    def _on_truth(self, message: Float64MultiArray) -> None:
        number, stamp, *rest = message.data
        sizes = len(self._plant.states), len(self._plant.inputs), len(self._obstacles)
        state, command, flags, places = np.split(rest, np.cumsum(sizes))
        people = tuple((x, y) for x, y in places.reshape(-1, 2).tolist())
        contacts = tuple(compress(self._obstacles, flags))
        step = Step(int(number), stamp, state, tuple(command.tolist()), contacts, people)
        steps = self.recording.steps
        if not steps or step.number > steps[-1].number:
            steps.append(step)
        elif step.number == 0:  # The run begins where the pause ends.
            steps[0] = step

    def _on_command(self, message: Any) -> None:
        steps = self.recording.steps
        now = steps[-1].stamp if steps else 0.0
        self.recording.commands.append(SentCommand(now, tuple(self._commands.read(message))))

    def _on_status(self, message: SafetyStatus) -> None:
        stamp = seconds(message.header.stamp) or 0.0
        verified = message.verdict == SafetyStatus.VERIFIED
        self.recording.statuses.append(
            Status(stamp, verified, message.gate_open, message.reason, message.compute_ms)
        )

    def _on_tube(self, message: ReachableSets) -> None:
        bounds = np.reshape([message.lower, message.upper], (2, -1, len(message.states)))
        stamp = round(1e6 * (seconds(message.header.stamp) or 0.0))
        self.recording.tubes.setdefault(stamp, []).append(bounds)

    def _keep_markers(self, encoded: bytes) -> None:
        self._unread.append(encoded)

    def _on_markers(self, message: MarkerArray) -> None:
        if shown := [marker for marker in message.markers if marker.action == Marker.ADD]:
            stamp = seconds(shown[0].header.stamp) or 0.0
            parts = {name: [each for each in shown if each.ns == name] for name in _CHANGING}
            sets = [marker for marker in shown if marker.ns not in _CHANGING]
            self.recording.drawings.append(Drawing(stamp, sets=sets, **parts))


@contextmanager
def recorder(scenario: Scenario, obstacles: Sequence[str] = ()) -> Iterator[Recorder]:
    """Join the ROS network with a `Recorder`. The handling of signals is left to the caller."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield Recorder(scenario, obstacles)
    finally:
        rclpy.try_shutdown()
