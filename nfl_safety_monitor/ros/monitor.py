"""The monitor's program. It imports the node late, after it has limited the thread pools."""

from __future__ import annotations

import gc
import signal
import sys
import threading
from collections.abc import Sequence

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.ros.environment import forbid_thread_pools, prepare
from nfl_safety_monitor.ros.launching.launch_arguments import OVERRIDES


def run(arguments: Sequence[str], *, scenario: str | None = None) -> None:
    """Run the node with this command line until SIGINT or SIGTERM."""
    forbid_thread_pools()
    prepare()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    try:
        # rclpy's own handlers would shut the publishers down before the last fallback.
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS did not start; check what follows --ros-args: {error}") from None
    try:
        own = [word for word in arguments if word.startswith(OVERRIDES)]
        _spin(own if scenario is None else [scenario, *own])
    finally:
        rclpy.try_shutdown()


def _spin(words: Sequence[str]) -> None:
    from nfl_safety_monitor.ros.node.monitor_node import MonitorNode

    node, stopping = MonitorNode(words), threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    # A full collection of all that the imports left behind would stall a cycle.
    gc.freeze()
    try:
        while not stopping.is_set():
            node.turn()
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
