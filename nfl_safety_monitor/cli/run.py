"""Run the monitor as a ROS node, without the ros2 command."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from nfl_safety_monitor.ros.environment import prepare


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", help="a scenario file, or the name of a bundled example")
    parser.epilog = "ROS arguments go last, such as: --ros-args -p rate:=50 -r state:=estimate"


def execute(args: Namespace) -> int:
    prepare()
    from nfl_safety_monitor.ros.monitor import run

    run(["nfl-monitor", *args.ros_args], scenario=args.scenario)
    return 0
