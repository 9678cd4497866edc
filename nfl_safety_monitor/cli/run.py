"""Run the monitor and the backprojection service, without the ros2 command."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from nfl_safety_monitor.ros.environment import forbid_thread_pools, prepare
from nfl_safety_monitor.simulation.demo_processes import end_with_parent

_GRACE_SECONDS = 2.0


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", help="a scenario file, or the name of a bundled example")
    parser.add_argument(
        "--no-backprojection", action="store_true", help="do not start the backproject service"
    )
    parser.add_argument(
        "--with-controller",
        action="store_true",
        help="also run the scenario's network, which answers each state on command_in",
    )
    parser.epilog = (
        "Parameters and remappings go last: --ros-args -p watch_only:=true -r odom:=odom2"
    )


def execute(args: Namespace) -> int:
    forbid_thread_pools()
    prepare()
    from nfl_safety_monitor.ros.monitor import run

    arguments = [args.scenario, *args.ros_args]
    with ExitStack() as children:
        if not args.no_backprojection:
            children.enter_context(_child("backprojection", "backproject service", arguments))
        if args.with_controller:
            beside = ["--beside-monitor", *arguments]
            children.enter_context(_child("controller", "controller", beside))
        run(["nfl-monitor", *args.ros_args], scenario=args.scenario)
    return 0


@contextmanager
def _child(module: str, title: str, arguments: Sequence[str]) -> Iterator[None]:
    """The child stays in this session: Linux weighs priorities only within one."""
    child = subprocess.Popen(
        [sys.executable, "-m", f"nfl_safety_monitor.ros.{module}", *arguments],
        env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        preexec_fn=end_with_parent(signal.SIGKILL),
    )
    ending = threading.Event()

    def watch() -> None:
        code = child.wait()
        if not ending.wait(1.0):  # Ctrl-C reaches both processes.
            print(f"the {title} ended ({code}); the monitor goes on", file=sys.stderr)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ending.set()
        child.terminate()
        try:
            child.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
