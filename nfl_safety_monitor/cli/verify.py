"""`nfl-monitor verify`: one offline analysis of a scenario."""

from __future__ import annotations

import argparse
import dataclasses
import shutil
import statistics
from collections.abc import Callable

from nfl_safety_monitor.cli import options, report
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.methods import METHODS, PARTITIONERS
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.scenario.load import Scenario, load_scenario

_LONG_MS = 1000.0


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
    plot = _prepare_plot(args, scenario)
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
        result = _timed(analyzer, args.repeat)
    except InputError as error:
        raise InputError(f"{scenario.path}: {error}") from None
    if args.json:
        print(report.as_json(scenario, result, args.method))
    else:
        print(report.as_table(scenario, result, args.method, shutil.get_terminal_size((100, 0))[0]))
    plot(result)
    return 0 if result.verdict is Verdict.VERIFIED else 1


def _timed(analyzer: Analyzer, repeat: int) -> Result:
    """The result, with the median time of `repeat` runs that follow a warm-up.

    A first run so long that warming up is no part of it counts as one of them.
    """
    result = analyzer.run()
    times = [result.compute_ms] if result.compute_ms > _LONG_MS else []
    while len(times) < repeat:
        result = analyzer.run()
        times.append(result.compute_ms)
    return dataclasses.replace(result, compute_ms=statistics.median(times))


def _prepare_plot(args: argparse.Namespace, scenario: Scenario) -> Callable[[Result], None]:
    """Checks the plot's options before the analysis. Matplotlib loads only if it is needed."""
    if args.plot is None:
        if args.plot_states is not None:
            raise InputError("--plot-states has nothing to draw in; add --plot FILE")
        return lambda result: None
    from nfl_safety_monitor.plots import figures, tube
    from nfl_safety_monitor.sets.projection import default_states

    figures.check_destination(args.plot)
    states = (
        default_states(scenario.regions, len(scenario.plant.states))
        if args.plot_states is None
        else options.plotted_states(args.plot_states, scenario.plant.states)
    )
    return lambda result: figures.save_figure(tube.plot_tube(scenario, result, states), args.plot)
