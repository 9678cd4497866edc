"""What the simulators share: their parameters, their pace and `/clock`."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod

import numpy as np
from builtin_interfaces.msg import Time
from rclpy.clock import Clock, ClockType
from rosgraph_msgs.msg import Clock as ClockMessage
from std_msgs.msg import Empty, Float64MultiArray

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.msg import Correction, SafetyStatus
from nfl_safety_monitor.ros.common.command_topics import listen_to_commands
from nfl_safety_monitor.ros.common.scenario_node import ScenarioNode
from nfl_safety_monitor.ros.common.topics import LATEST
from nfl_safety_monitor.simulation.lockstep import Lockstep
from nfl_safety_monitor.space.sources.fields import seconds

TRUTH_TOPIC = "simulator/truth"
START_TOPIC = "simulator/start"
#: A queue deep enough that a listener which stalls for many seconds still hears every message.
HISTORY = 2000
_SECOND = 10**9
#: Seconds on the wall between repeats of a state, for nodes that start late.
_REPEAT = 0.3


class Simulation(ScenarioNode, ABC):
    """Every `dt` it applies the latest command for one step, and publishes the new state.

    Without a command the robot stands still and that state is sent again. With `publish_clock`
    time stands still too, so a busy machine makes the run slower and changes nothing else.

    `simulator/truth` carries [step, the state's stamp, the true state..., the command that led
    to it..., a flag for each obstacle that can be touched..., x and y of each person...], with
    NaN for the command at step 0.
    """

    def __init__(self) -> None:
        super().__init__("simulator")
        self.seed = self.setting("seed", 0, "Chooses the start and the noise.")
        self._paused = self.setting("paused", False, f"Stand still until {START_TOPIC} is sent.")
        self._owns_clock = self.setting(
            "publish_clock", False, "Publish /clock, in step with the controller and the monitor."
        )
        self._pending: Floats | None = None
        self._applied = np.full(len(self.scenario.plant.inputs), np.nan)
        self._truth = self.create_publisher(Float64MultiArray, TRUTH_TOPIC, HISTORY)
        self.create_subscription(Empty, START_TOPIC, self._on_start, 1)
        if self._owns_clock:
            self._own_clock()
        else:
            listen_to_commands(self, self.scenario.topics.command.output, self._keep)
            self.create_timer(self.scenario.plant.dt, self._follow_clock)

    @abstractmethod
    def advance(self, command: Floats) -> None:
        """Hold the command for one period."""

    @abstractmethod
    def sense(self, stamp: Time) -> tuple[int, Floats, list[float]]:
        """Publish the sensors. Returns the step, the true state, and what follows the command."""

    def _on_start(self, _: Empty) -> None:
        self._paused = False

    def _keep(self, command: Floats) -> None:
        self._pending = command

    def _follow_clock(self) -> None:
        """Take one step on a clock that runs by itself."""
        if self._pending is not None and not self._paused:
            self._apply(self._pending)
        self._pending = None
        self._publish(self.get_clock().now().to_msg())

    def _own_clock(self) -> None:
        """Set up to publish /clock, which moves on only when the controller and the monitor have
        answered the present state.
        """
        self._nanoseconds = _SECOND  # A stamp of zero means none.
        self._lockstep, self._sent = Lockstep(), -np.inf
        self._lockstep.begin(1.0, time.monotonic())
        self._time = self.create_publisher(ClockMessage, "/clock", 10)
        self.create_subscription(SafetyStatus, "status", self._on_status, LATEST)
        listen_to_commands(self, self.scenario.topics.command.input, self._lockstep.on_request)
        listen_to_commands(self, self.scenario.topics.command.output, self._lockstep.on_output)
        self.create_subscription(Correction, "corrections", self._on_correction, LATEST)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(self.scenario.plant.dt, self._lead_clock, clock=steady)

    def _on_status(self, message: SafetyStatus) -> None:
        self._lockstep.on_status(seconds(message.header.stamp) or 0.0)

    def _on_correction(self, message: Correction) -> None:
        self._lockstep.on_correction(np.array(message.asked), np.array(message.sent))

    def _lead_clock(self) -> None:
        """Take a step and move /clock on if the command for it is known. Otherwise repeat the state
        now and then, for nodes that start late.
        """
        command = None if self._paused else self._lockstep.command(time.monotonic())
        if command is not None:
            self._apply(command)
            self._nanoseconds += round(self.scenario.plant.dt * _SECOND)
            self._lockstep.begin(self._nanoseconds / _SECOND, time.monotonic())
        elif time.monotonic() < self._sent + _REPEAT or (
            self._lockstep.is_heard and not self._paused
        ):
            return
        stamp = Time(sec=self._nanoseconds // _SECOND, nanosec=self._nanoseconds % _SECOND)
        self._time.publish(ClockMessage(clock=stamp))
        self._publish(stamp)
        self._sent = time.monotonic()

    def _apply(self, command: Floats) -> None:
        self.advance(command)
        self._applied = command

    def _publish(self, stamp: Time) -> None:
        step, state, rest = self.sense(stamp)
        truth = np.concatenate([[step, seconds(stamp) or 0.0], state, self._applied, rest])
        self._truth.publish(Float64MultiArray(data=truth.tolist()))
