"""The states of a managed node, for one that is ready as soon as it exists."""

from __future__ import annotations

from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn


class ManagedNode(LifecycleNode):
    """Calls `begin` as it becomes active, and `end` as it stops being so."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.is_active = False
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = _refusing(service.callback)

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
        if self.is_active:
            self.is_active = False
            self.end(reason)
        return TransitionCallbackReturn.SUCCESS


def _refusing(change_state: Any) -> Any:
    """rclpy raises on a transition that is not allowed, such as a second `activate`, and that
    would end the process."""

    def callback(request: ChangeState.Request, response: ChangeState.Response) -> Any:
        try:
            return change_state(request, response)
        except RuntimeError:
            return ChangeState.Response(success=False)

    return callback
