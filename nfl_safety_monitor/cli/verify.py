"""`nfl-monitor verify`: one offline analysis of a scenario."""

from __future__ import annotations

import argparse
import shutil

from nfl_safety_monitor.cli import options, report
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.methods import METHODS, PARTITIONERS
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.reach.timing import run_repeatedly
from nfl_safety_monitor.scenario.load import load_scenario


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 0 if verified, 1 if not, and 2 on bad input."
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", help="a scenario file, or a bundled example's name")
    add("--method", choices=METHODS, default="auto", help="how to bound the runs (default: auto)")
    add(
        "--cells",
        type=options.counts,
        metavar="N,N",
        help="split the start set into a uniform grid, with one count for each state",
    )
    add("--partitioner", choices=PARTITIONERS, help="how to choose the cells to halve")
    add("--max-calls", type=options.count, metavar="N", help="refine for at most N passes")
    add("--budget-ms", type=options.milliseconds, metavar="B", help="refine for at most B ms")
    add("--tighten", action="store_true", help="spend the whole budget on the bounds")
    add(
        "--threads", type=options.count, default=1, metavar="N", help="share the cells (default: 1)"
    )
    add(
        "--facets",
        type=options.facets,
        metavar="N|ROWS",
        help="bound each step by a polytope: a number of facets, or normals as [[1,0],[1,1],...]",
    )
    add(
        "--repeat",
        type=options.count,
        default=1,
        metavar="K",
        help="report the median time of K analyses, after one to warm up",
    )
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add(
        "--plot", type=options.path, metavar="FILE", help="draw the tube, sampled runs and the sets"
    )
    add("--plot-states", metavar="X,Y", help="the two states to draw, or one against the step")


def execute(args: argparse.Namespace) -> int:
    scenario = load_scenario(options.scenario_path(args.scenario))
    states = scenario.plant.states
    if scenario.initial_set is None:
        raise InputError(f"{scenario.path}: initial_set: missing; add the set that runs start in")
    if args.cells is not None and len(args.cells) != len(states):
        raise InputError(
            f"--cells has {len(args.cells)} counts; give {len(states)}, one for each state, with "
            "1 for those that stay whole"
        )
    if args.tighten and args.budget_ms is None and args.max_calls is None:
        raise InputError("--tighten has no budget to spend; add --budget-ms B")
    plotted = options.check_plot(args, states)
    try:
        analyzer = Analyzer(
            scenario.up_to_step(scenario.horizon),
            method=args.method,
            cells=args.cells,
            partitioner=args.partitioner,
            max_calls=args.max_calls,
            budget_ms=args.budget_ms,
            tighten=args.tighten,
            threads=args.threads,
            facets=args.facets,
        )
        result = run_repeatedly(analyzer, args.repeat)
    except InputError as error:
        raise InputError(f"{scenario.path}: {error}") from None
    if args.json:
        print(report.as_json(scenario, result, args.method))
    else:
        print(report.as_table(scenario, result, args.method, shutil.get_terminal_size((100, 0))[0]))
    if args.plot is not None:
        from nfl_safety_monitor.plots.figures import save_figure
        from nfl_safety_monitor.plots.tube import plot_tube

        save_figure(plot_tube(scenario, result, plotted), args.plot)
    return 0 if result.verdict is Verdict.VERIFIED else 1
