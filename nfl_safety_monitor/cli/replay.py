"""`nfl-monitor replay`: the monitor over a recorded rosbag2, without ROS."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from pathlib import Path

from tqdm import tqdm

from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.methods import METHODS
from nfl_safety_monitor.recordings.bag import open_bag
from nfl_safety_monitor.recordings.page import render
from nfl_safety_monitor.recordings.player import Player
from nfl_safety_monitor.recordings.summary import REPLAYED, as_text, summarise
from nfl_safety_monitor.scenario.load import Scenario, load_scenario

_TIMING = (
    *("rate", "state_timeout", "command_timeout", "hold_tolerance", "actuation_delay"),
    *("delay_jitter", "reopen_after", "start_time"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "bag",
        type=options.path,
        metavar="BAG",
        help="a rosbag2's folder, or a .mcap, .db3 or ROS 1 .bag file",
    )
    add("scenario", metavar="SCENARIO", help="a scenario file, or a bundled example's name")
    add(
        "--out",
        type=options.path,
        metavar="FILE",
        help="the report (default: NAME_replay.html, here)",
    )
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("--namespace", metavar="NS", help="the node's (default: the one with the state's topic)")
    add(
        "--topic",
        type=_remapping,
        action="append",
        default=[],
        metavar="NAME=TOPIC",
        help="read the node's topic NAME from the bag's TOPIC; may be repeated",
    )
    add(
        "--clock",
        choices=("auto", "bag", "sim", "stamps"),
        default="auto",
        help="the recorder's times, /clock, or the states' stamps (default: what fits the stamps)",
    )
    add = parser.add_argument_group(
        "the node's parameters, by default as the scenario has them"
    ).add_argument
    add("--method", choices=METHODS)
    add("--cells", type=options.counts, metavar="N,N")
    add("--budget-ms", type=options.milliseconds, metavar="B")
    add("--threads", type=options.count, metavar="N")
    for name in _TIMING:
        add(
            f"--{name.replace('_', '-')}",
            type=options.number,
            metavar="HZ" if name == "rate" else "S",
        )
    add("--closes", choices=("early", "late"))
    add("--correct", action=argparse.BooleanOptionalAction)
    add("--correct-by", choices=("any", "slowing"))
    add("--correction-weights", metavar="W,W")
    add("--latch", action=argparse.BooleanOptionalAction)
    add("--watch-assumptions", action=argparse.BooleanOptionalAction)


def execute(args: argparse.Namespace) -> int:
    scenario = load_scenario(options.scenario_path(args.scenario))
    scenario.parameters(**(parameters := _parameters(args)))
    with open_bag(args.bag) as bag:
        out = _report_path(args.out, args.bag)
        player = Player(
            bag,
            scenario,
            parameters,
            namespace=args.namespace,
            remapped=_remapped(args.topic, scenario),
            clock=args.clock,
        )
        # In a log, the bar is redrawn rarely.
        interval = 0.1 if sys.stderr.isatty() else 10
        with tqdm(total=player.messages, unit=" messages", mininterval=interval) as bar:
            player.play(bar.update)
    summary = summarise(player)
    _write(out, render(player, summary))
    summary["report"] = str(out)
    for each in summary["warnings"]:
        print(f"warning: {each['warning']}", file=sys.stderr)
    print(json.dumps(summary) if args.json else as_text(summary))
    return 0


def _parameters(args: argparse.Namespace) -> dict[str, object]:
    if args.start_time is not None and not 0 <= args.start_time < math.inf:
        raise InputError(f"--start-time is {args.start_time}; give seconds on the bag's clock")
    return {name: value for name in REPLAYED if (value := getattr(args, name)) is not None}


def _remapping(text: str) -> tuple[str, str]:
    name, _, topic = text.replace(":=", "=").partition("=")
    if not (name and topic):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=TOPIC, such as state=/robot/odom")
    return name, topic


def _remapped(pairs: list[tuple[str, str]], scenario: Scenario) -> dict[str, str]:
    """The bag's topic for each of the node's. Where the scenario renames a topic, its default name
    works too.
    """
    state, command = scenario.topics.state, scenario.topics.command
    own = {"state": state.topic, "command_in": command.input, "command_out": command.output}
    remapped = {own.get(name, name): topic for name, topic in pairs}
    if len(remapped) < len(pairs):
        raise InputError("--topic names one of the node's topics twice; give each once")
    return remapped


def _report_path(given: Path | None, bag: Path) -> Path:
    """The report's path, checked before a replay that may be long. It must end in .html, so that it
    cannot replace an input.
    """
    out = given or Path(f"{bag.resolve().stem}_replay.html")
    if out.suffix.lower() not in (".html", ".htm") or os.path.isdir(out):
        raise InputError(f"--out is {out}; name a file that ends in .html")
    if not (os.path.isdir(out.parent) and os.access(out.parent, os.W_OK)):
        raise InputError(f"{out}: its folder is missing or read-only; give another with --out")
    return out


def _write(path: Path, page: str) -> None:
    try:
        path.write_text(page, "utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give another file with --out") from None
