"""A ROS lifecycle node that needs no configuring, so that only being active matters to it."""

from __future__ import annotations

from typing import Any

from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from nfl_safety_monitor.ros.node.rclpy_private import refuse_illegal_transitions


class ManagedNode(LifecycleNode):
    """Calls `begin` as it becomes active, and `end` as it stops being so."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.is_active = False
        refuse_illegal_transitions(self)

    def begin(self) -> None:
        raise NotImplementedError

    def end(self, reason: str) -> None:
        raise NotImplementedError

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.is_active = True
        self.begin()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.leave("the monitor was deactivated")

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.leave("the monitor is shutting down")

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self.leave("a lifecycle transition failed")

    def leave(self, reason: str) -> TransitionCallbackReturn:
        """Stop being active, if it is."""
        if self.is_active:
            self.is_active = False
            self.end(reason)
        return TransitionCallbackReturn.SUCCESS
