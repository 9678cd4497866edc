"""The backprojection service's program. As a process of its own, it cannot hold the monitor up."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.ros.common.twin import monitor_twin
from nfl_safety_monitor.ros.service.service_node import BackprojectionNode

_NICENESS = 10


def _lower_priority() -> None:
    """Lower the priority of every thread. Linux keeps one for each, and the imports have already
    started some.
    """
    niceness = min(os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS, 19)
    for thread in [int(task.name) for task in Path("/proc/self/task").glob("*")] or [0]:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def _serve(words: Sequence[str]) -> None:
    with monitor_twin(words) as twin:
        node = BackprojectionNode(twin)
    node.start()
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not stopping.is_set():
        executor.spin_once(timeout_sec=0.1)
    node.destroy_node()


def main() -> int:
    """Run the service. An argument before the ROS ones names the scenario, in place of the
    parameter.
    """
    _lower_priority()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    try:
        _serve(remove_ros_args(sys.argv)[1:])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    os._exit(0)  # An ordinary exit would wait for the worker's request.


if __name__ == "__main__":
    sys.exit(main())
