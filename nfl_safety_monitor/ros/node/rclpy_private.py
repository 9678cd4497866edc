"""Every use of what rclpy does not promise to keep, in one place.

That is its compiled `WaitSet`, the `handle` of a context, subscription or service, and replacing
the callback of a service that rclpy made. test/ros/test_rclpy_private.py names what has changed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node


class UnfamiliarRclpyError(Exception):
    """A private member of rclpy is gone, or takes or gives something else."""


class WaitSetServer:
    """Takes messages from rclpy's private wait set, and leaves the rest to the executor."""

    def __init__(self, node: Node, executor: SingleThreadedExecutor) -> None:
        self._node, self._executor = node, executor
        self._subscriptions, self._services = list(node.subscriptions), list(node.services)
        self._wait_set: Any = None
        self.is_service_ready = False

    def serve(self, nanoseconds: int) -> None:
        for callback, message in self._arrivals(nanoseconds):
            callback(message)

    def do_housekeeping(self) -> None:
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
            raise UnfamiliarRclpyError(str(error).partition("\n")[0]) from error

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


def refuse_illegal_transitions(node: Node) -> None:
    """Make a lifecycle node answer a transition that is not allowed, such as a second `activate`,
    with a failure. rclpy raises instead, which would end the process.
    """
    for service in node.services:
        if service.srv_type is ChangeState:
            service.callback = _refusing(service.callback)


def _refusing(change_state: Any) -> Any:

    def callback(request: ChangeState.Request, response: ChangeState.Response) -> Any:
        try:
            return change_state(request, response)
        except RuntimeError:
            return ChangeState.Response(success=False)

    return callback
