"""A lean event loop for one node.

rclpy's executor builds a wait set, and wraps a callback in a task, for every message. That takes
several times as long as an analysis. This loop keeps one wait set and calls the callbacks itself.
That needs the private members in `rclpy_private`, so it falls back to the executor if they are not
as expected.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from nfl_safety_monitor.ros.node.rclpy_private import UnfamiliarRclpyError, WaitSetServer

#: Seconds. Python handles a signal only once the wait is over.
_LONGEST_WAIT = 0.1
#: Seconds between turns of rclpy's executor, which serves what the wait set leaves out, such as
#: warnings about QoS.
_HOUSEKEEPING_PERIOD = 0.5


@dataclass(slots=True)
class Timer:
    """Fires at `due` on the steady clock, and then every `period`."""

    callback: Callable[[], None]
    period: float
    due: float
    #: How many periods have passed without it.
    missed: int = 0

    def set_period(self, period: float) -> None:
        if period != self.period:
            self.period, self.due = period, monotonic() + period


class Loop:
    """Serves the node's subscriptions in the order in which they were made, and then its own
    timers.

    Make it once the node has all its services. A subscription's callback takes the message alone.
    `after_messages` is called after the messages that came together, before any timer or service.
    Services and events are left to rclpy's executor. The node's own ROS timers do not end a wait.
    """

    def __init__(self, node: Node, after_messages: Callable[[], None] = lambda: None) -> None:
        self._node, self._timers, self._after_messages = node, list[Timer](), after_messages
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._server: WaitSetServer | _ExecutorServer = WaitSetServer(node, self._executor)
        self.add_timer(self.do_housekeeping, _HOUSEKEEPING_PERIOD)

    def add_timer(self, callback: Callable[[], None], period: float = math.inf) -> Timer:
        """Add a timer. One without a period fires only when its `due` is set."""
        self._timers.append(Timer(callback, period, monotonic() + period))
        return self._timers[-1]

    def do_housekeeping(self) -> None:
        """Let rclpy's executor serve services and events, and start waiting on any new
        subscriptions.
        """
        self._server.do_housekeeping()
        self._after_messages()

    def turn(self) -> None:
        """Waits for a message or a timer, and serves all that is ready."""
        left = min([timer.due for timer in self._timers]) - monotonic()
        try:
            self._server.serve(math.ceil(1e9 * min(max(left, 0.0), _LONGEST_WAIT)))
        except UnfamiliarRclpyError as error:
            self._node.get_logger().warning(
                f"this rclpy's private members differ ({error}); using its executor, "
                "which takes longer for each message"
            )
            self._server = _ExecutorServer(self._node, self._executor)
        self._after_messages()
        if self._server.is_service_ready:
            self.do_housekeeping()
        self._fire_timers()

    def _fire_timers(self) -> None:
        for timer in self._timers:
            if (late := monotonic() - timer.due) >= 0:
                # Periods that were missed are skipped, and the phase is kept.
                skipped = int(late // timer.period)
                timer.due += timer.period * (1 + skipped)
                timer.missed += skipped
                timer.callback()


class _ExecutorServer:
    """Serves one callback at a time, with rclpy's public members alone.

    A timer ends the wait. With a timeout that varied, the executor would start again from the
    first subscription each time, and a busy topic would starve those after it.
    """

    is_service_ready = False

    def __init__(self, node: Node, executor: SingleThreadedExecutor) -> None:
        self._executor = executor
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._alarm = node.create_timer(_LONGEST_WAIT, lambda: None, clock=steady)

    def serve(self, nanoseconds: int) -> None:
        self._alarm.timer_period_ns = max(nanoseconds, 1)
        self._alarm.reset()
        self._executor.spin_once(timeout_sec=_LONGEST_WAIT)

    def do_housekeeping(self) -> None:
        """Do nothing: `serve` already leaves everything to the executor."""
