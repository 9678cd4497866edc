"""A lean event loop for one node.

rclpy's executor builds a wait set, and wraps a callback in a task, for every message. That takes
several times as long as an analysis. This loop keeps one wait set and calls the callbacks itself.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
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

    Make it once the node has all its subscriptions, whose callbacks take the message alone.
    Services and events are left to rclpy's executor. The node's own timers are not waited for.
    """

    def __init__(self, node: Node) -> None:
        self._node, self._timers = node, list[Timer]()
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._services = [service.handle for service in node.services]
        self._gather()
        self.add_timer(self._do_chores, _CHORES_PERIOD)

    def add_timer(self, callback: Callable[[], None], period: float = math.inf) -> Timer:
        """Without a period it fires only when its `due` is set."""
        self._timers.append(Timer(callback, period, monotonic() + period))
        return self._timers[-1]

    def turn(self) -> None:
        """Waits for a message or a timer, and serves all that is ready."""
        waiting = self._waiting
        waiting.clear_entities()
        for subscription in self._subscriptions:
            waiting.add_subscription(subscription.handle)
        for service in self._services:
            waiting.add_service(service)
        left = min([timer.due for timer in self._timers]) - monotonic()
        waiting.wait(math.ceil(1e9 * min(max(left, 0.0), _LONGEST_WAIT)))
        for index, subscription in enumerate(self._subscriptions):
            if waiting.is_ready("subscription", index):
                taken = subscription.handle.take_message(subscription.msg_type, False)
                if taken is not None:
                    subscription.callback(taken[0])
        self._fire_timers()
        if waiting.get_ready_entities("service"):
            self._do_chores()

    def _fire_timers(self) -> None:
        for timer in self._timers:
            if (late := monotonic() - timer.due) >= 0:
                # Periods that were missed are skipped, and the phase is kept.
                skipped = int(late // timer.period)
                timer.due += timer.period * (1 + skipped)
                timer.missed += skipped
                timer.callback()

    def _do_chores(self) -> None:
        self._executor.spin_once(timeout_sec=0)
        # Setting use_sim_time makes or destroys the subscription to /clock.
        if list(self._node.subscriptions) != self._subscriptions:
            self._gather()

    def _gather(self) -> None:
        self._subscriptions = list(self._node.subscriptions)
        self._waiting = rclpy_implementation.WaitSet(
            len(self._subscriptions), 0, 0, 0, len(self._services), 0, self._node.context.handle
        )
