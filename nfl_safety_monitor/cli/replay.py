"""`nfl-monitor replay`: the monitor over a recorded rosbag2, without ROS."""

from __future__ import annotations

import argparse
import json
import math
import os
import sys
from dataclasses import fields, replace
from pathlib import Path

from tqdm import tqdm

from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.gate import Rules
from nfl_safety_monitor.gate.timing import Timing
from nfl_safety_monitor.reach.methods import METHODS
from nfl_safety_monitor.recordings.bag import open_bag
from nfl_safety_monitor.recordings.monitor import Settings
from nfl_safety_monitor.recordings.page import render
from nfl_safety_monitor.recordings.player import Player
from nfl_safety_monitor.recordings.summary import as_text, summarise
from nfl_safety_monitor.scenario.load import Scenario, load_scenario

_TIMING = [field.name for field in fields(Timing)]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bag", type=Path, metavar="BAG", help="a rosbag2's folder, or a .mcap or .db3 file")
    add("scenario", metavar="SCENARIO", help="a scenario file, or a bundled example's name")
    add("--out", type=Path, metavar="FILE", help="the report (default: NAME_replay.html, here)")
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
        choices=("auto", "bag", "sim"),
        default="auto",
        help="the recorder's times, or /clock (default: /clock where it differs from them)",
    )
    add = parser.add_argument_group("the node's parameters, with its defaults").add_argument
    add("--method", choices=METHODS, default="auto")
    add("--cells", type=options.counts, metavar="N,N")
    add("--budget-ms", type=options.milliseconds, metavar="B")
    add("--threads", type=options.count, default=1, metavar="N")
    for name in [*_TIMING, "start_time"]:
        add(f"--{name.replace('_', '-')}", type=float, metavar="HZ" if name == "rate" else "S")
    add("--closes", choices=("early", "late"), default=Rules().closes)
    add("--latch", action="store_true")
    add("--watch-assumptions", action=argparse.BooleanOptionalAction, default=True)


def execute(args: argparse.Namespace) -> int:
    scenario = load_scenario(options.scenario_path(args.scenario))
    settings = settings_from(args, scenario)
    with open_bag(args.bag) as bag:
        out = _report_path(args.out, args.bag)
        player = Player(
            bag,
            scenario,
            settings,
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


def settings_from(args: argparse.Namespace, scenario: Scenario) -> Settings:
    plant = scenario.plant
    given = {name: value for name in _TIMING if (value := getattr(args, name)) is not None}
    timing = replace(Timing.for_period(plant.dt), **given)
    if args.start_time is not None and not 0 <= args.start_time < math.inf:
        raise InputError(f"--start-time is {args.start_time}; give seconds on the bag's clock")
    return Settings(
        method=args.method,
        cells=args.cells,
        budget_ms=timing.budget_ms(plant.dt, args.method, args.budget_ms),
        threads=args.threads,
        start_time=args.start_time,
        timing=timing,
        rules=Rules(closes=args.closes, latch=args.latch, watch_assumptions=args.watch_assumptions),
    )


def _remapping(text: str) -> tuple[str, str]:
    name, _, topic = text.replace(":=", "=").partition("=")
    if not (name and topic):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=TOPIC, such as state=/robot/odom")
    return name, topic


def _remapped(pairs: list[tuple[str, str]], scenario: Scenario) -> dict[str, str]:
    """The default names work too where the scenario renames a topic."""
    state, command = scenario.topics.state, scenario.topics.command
    own = {"state": state.topic, "command_in": command.input, "command_out": command.output}
    remapped = {own.get(name, name): topic for name, topic in pairs}
    if len(remapped) < len(pairs):
        raise InputError("--topic names one of the node's topics twice; give each once")
    return remapped


def _report_path(given: Path | None, bag: Path) -> Path:
    """Checked before a replay that may be long. The suffix keeps it from replacing an input."""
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
