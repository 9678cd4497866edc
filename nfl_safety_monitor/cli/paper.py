"""`nfl-monitor paper`: the paper's experiments, with our results beside the printed ones."""

from __future__ import annotations

import argparse
from pathlib import Path

from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.paper.catalog import EXPERIMENTS

_MAX_TIME_LIMIT = 86_400


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exits with 1 if an analysis fails or contradicts simulation, 2 on bad input, and "
        "otherwise 0, also when a time limit is reached."
    )
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        type=options.path,
        metavar="FOLDER",
        help="a folder of NAME/scenario.yaml (default: the bundled examples)",
    )
    add(
        "--out",
        type=options.path,
        default=Path("out/paper"),
        metavar="DIR",
        help="the folder for the report and its plots (default: out/paper)",
    )
    add("--only", metavar="NAME,...", help=f"run only some of {', '.join(EXPERIMENTS)}")
    add(
        "--time-limit",
        type=options.number,
        default=30.0,
        metavar="S",
        help="stop an analysis that calls a solver after S seconds (default: 30)",
    )


def execute(args: argparse.Namespace) -> int:
    names = list(EXPERIMENTS) if args.only is None else _chosen(args.only)
    if not 0 < args.time_limit <= _MAX_TIME_LIMIT:
        raise InputError(
            f"--time-limit is {args.time_limit:g}; give seconds above 0, up to {_MAX_TIME_LIMIT:,}"
        )
    from nfl_safety_monitor.paper.report import reproduce

    return 0 if reproduce(args.folder, names, args.out, args.time_limit) else 1


def _chosen(text: str) -> list[str]:
    names = list(dict.fromkeys(name.strip() for name in text.split(",")))
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(
                f"--only: no experiment is named {name!r}; use {', '.join(EXPERIMENTS)}"
            )
    return names
