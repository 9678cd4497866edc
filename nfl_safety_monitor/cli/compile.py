"""`nfl-monitor compile`: fills the cache ahead of time, so that no later start has to."""

from __future__ import annotations

import argparse
import json

from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.cache import cache_root
from nfl_safety_monitor.jit.compiler import is_cached, prepare, units_of
from nfl_safety_monitor.monitor.kernels import every_kernel, for_any_use
from nfl_safety_monitor.scenario.load import load_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenarios",
        nargs="*",
        metavar="SCENARIO",
        help="only what the node, verify and backproject need for these (default: everything)",
    )
    parser.add_argument("--json", action="store_true", help="print the counts as one JSON object")


def execute(args: argparse.Namespace) -> int:
    if (folder := cache_root()) is None:
        raise InputError("no folder can hold the cache; set XDG_CACHE_HOME to a writable one")
    scenarios = [load_scenario(options.scenario_path(each)) for each in args.scenarios]
    wanted = [each for scenario in scenarios for each in for_any_use(scenario)] or every_kernel()
    compiled, units = prepare(wanted), units_of(wanted)
    if not is_cached(units):
        raise InputError(f"the kernels could not be stored in {folder}; check that it has room")
    if args.json:
        print(json.dumps({"kernels": len(units), "compiled": compiled, "cache": str(folder)}))
    else:
        print(f"{len(units)} kernels are ready in {folder}; {compiled} had to be compiled.")
    return 0
