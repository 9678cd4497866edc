"""`nfl-monitor run`: the monitor and the backprojection service, without the ros2 command."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack

from nfl_safety_monitor.ros.companions import companion
from nfl_safety_monitor.ros.environment import forbid_thread_pools, prepare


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
            children.enter_context(companion("backprojection", "backproject service", arguments))
        if args.with_controller:
            beside = ["--beside-monitor", *arguments]
            children.enter_context(companion("controller", "controller", beside))
        run(["nfl-monitor", *args.ros_args], scenario=args.scenario)
    return 0
