"""A lean event loop for one node.

rclpy's executor builds a wait set, and wraps a callback in a task, for every message. That takes
several times as long as an analysis. This loop keeps one wait set and calls the callbacks itself.
That needs private members of rclpy, so it falls back to the executor if they are not as expected.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import monotonic
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

#: Seconds. Python handles a signal only once the wait is over.
_LONGEST_WAIT = 0.1
#: Seconds between looks at what the wait set leaves out, such as warnings about QoS.
_CHORES_PERIOD = 0.5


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
    """Serves the subscriptions, in the order of their making, then its own timers.

    Make it once the node has all its services. Subscriptions' callbacks take the message alone.
    `after_messages` follows those that came together, ahead of any timer or service. Services and
    events are left to rclpy's executor. The node's own timers are not waited for.
    """

    def __init__(self, node: Node, after_messages: Callable[[], None] = lambda: None) -> None:
        self._node, self._timers, self._after_messages = node, list[Timer](), after_messages
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._server: _WaitSetServer | _ExecutorServer = _WaitSetServer(node, self._executor)
        self.add_timer(self.do_chores, _CHORES_PERIOD)

    def add_timer(self, callback: Callable[[], None], period: float = math.inf) -> Timer:
        """Without a period it fires only when its `due` is set."""
        self._timers.append(Timer(callback, period, monotonic() + period))
        return self._timers[-1]

    def do_chores(self) -> None:
        """Serves what the wait set leaves out, and takes in new subscriptions."""
        self._server.do_chores()
        self._after_messages()

    def turn(self) -> None:
        """Waits for a message or a timer, and serves all that is ready."""
        left = min([timer.due for timer in self._timers]) - monotonic()
        try:
            self._server.serve(math.ceil(1e9 * min(max(left, 0.0), _LONGEST_WAIT)))
        except _UnfamiliarRclpyError as error:
            self._node.get_logger().warning(
                f"this rclpy's private members differ ({error}); using its executor, "
                "which takes longer for each message"
            )
            self._server = _ExecutorServer(self._node, self._executor)
        self._after_messages()
        if self._server.is_service_ready:
            self.do_chores()
        self._fire_timers()

    def _fire_timers(self) -> None:
        for timer in self._timers:
            if (late := monotonic() - timer.due) >= 0:
                # Periods that were missed are skipped, and the phase is kept.
                skipped = int(late // timer.period)
                timer.due += timer.period * (1 + skipped)
                timer.missed += skipped
                timer.callback()


class _UnfamiliarRclpyError(Exception):
    """A private member of rclpy is gone, or takes or gives something else."""


class _WaitSetServer:
    """Takes messages from rclpy's private wait set, and leaves the rest to the executor."""

    def __init__(self, node: Node, executor: SingleThreadedExecutor) -> None:
        self._node, self._executor = node, executor
        self._subscriptions, self._services = list(node.subscriptions), list(node.services)
        self._wait_set: Any = None
        self.is_service_ready = False

    def serve(self, nanoseconds: int) -> None:
        for callback, message in self._arrivals(nanoseconds):
            callback(message)

    def do_chores(self) -> None:
        self._executor.spin_once(timeout_sec=0)
        # Setting use_sim_time makes or destroys the subscription to /clock.
        if (subscriptions := list(self._node.subscriptions)) != self._subscriptions:
            self._subscriptions, self._wait_set = subscriptions, None

    def _arrivals(self, nanoseconds: int) -> Iterator[tuple[Callable[[Any], None], Any]]:
        """Each message with its callback, taken only once the one before it has been served.
        The caller runs the callbacks, so their errors are not mistaken for rclpy's."""
        try:
            wait_set = self._wait(nanoseconds)
            self.is_service_ready = bool(wait_set.get_ready_entities("service"))
            has_served, last = False, len(self._subscriptions) - 1
            for index, subscription in enumerate(self._subscriptions):
                # The last one's message may have come while the others were served.
                if not ((has_served and index == last) or wait_set.is_ready("subscription", index)):
                    continue
                has_served = True
                taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is None:
                    continue
                if type(taken[0]) is not subscription.msg_type:
                    raise TypeError("take_message does not give the message first")
                yield subscription.callback, taken[0]
        except (ImportError, AttributeError, TypeError, LookupError, RuntimeError) as error:
            raise _UnfamiliarRclpyError(str(error).partition("\n")[0]) from error

    def _wait(self, nanoseconds: int) -> Any:
        if self._wait_set is None:
            from rclpy.impl.implementation_singleton import rclpy_implementation

            self._wait_set = rclpy_implementation.WaitSet(
                len(self._subscriptions), 0, 0, 0, len(self._services), 0, self._node.context.handle
            )
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in self._subscriptions:
            wait_set.add_subscription(subscription.handle)
        for service in self._services:
            wait_set.add_service(service.handle)
        wait_set.wait(nanoseconds)
        return wait_set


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

    def do_chores(self) -> None:
        """The executor leaves nothing out."""
