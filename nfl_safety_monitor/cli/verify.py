"""`nfl-monitor verify`: one offline analysis of a scenario."""

from __future__ import annotations

import argparse
import dataclasses
import shutil
import statistics
from collections.abc import Callable
from pathlib import Path

from nfl_safety_monitor.cli import options, report
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.analyzer import METHODS, Analyzer
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.scenario.load import Scenario, load_scenario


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
    add(
        "--repeat",
        type=options.count,
        default=1,
        metavar="K",
        help="report the median time of K analyses, after one to warm up",
    )
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--plot", type=Path, metavar="FILE", help="draw the tube, sampled runs and the sets")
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
    plot = _prepare_plot(args, scenario)
    try:
        result = _timed(Analyzer(scenario, method=args.method, cells=args.cells), args.repeat)
    except InputError as error:
        raise InputError(f"{scenario.path}: {error}") from None
    if args.json:
        print(report.as_json(scenario, result, args.method))
    else:
        print(report.as_table(scenario, result, args.method, shutil.get_terminal_size((100, 0))[0]))
    plot(result)
    return 0 if result.verdict is Verdict.VERIFIED else 1


def _timed(analyzer: Analyzer, repeat: int) -> Result:
    """The result, with the median time of `repeat` runs that follow a warm-up."""
    result = analyzer.run()
    times = [analyzer.run().compute_ms for _ in range(repeat)]
    return dataclasses.replace(result, compute_ms=statistics.median(times))


def _prepare_plot(args: argparse.Namespace, scenario: Scenario) -> Callable[[Result], None]:
    """Checks the plot's options before the analysis. Matplotlib loads only if it is needed."""
    if args.plot is None:
        if args.plot_states is not None:
            raise InputError("--plot-states has nothing to draw in; add --plot FILE")
        return lambda result: None
    from nfl_safety_monitor.cli.plots import figures, tube

    figures.check_destination(args.plot)
    states = (
        tube.default_states(scenario)
        if args.plot_states is None
        else options.plotted_states(args.plot_states, scenario.plant.states)
    )
    return lambda result: figures.save_figure(tube.plot_tube(scenario, result, states), args.plot)
