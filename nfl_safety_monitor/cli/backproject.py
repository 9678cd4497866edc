"""`nfl-monitor backproject`: the states that surely, or possibly, reach a target."""

from __future__ import annotations

import argparse
import json
import math

from nfl_safety_monitor.arrays import checked
from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plots.text import table_lines
from nfl_safety_monitor.reach.backward.backprojector import Backprojection, Backprojector
from nfl_safety_monitor.reach.backward.targets import named_target, placed_target
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

_MAX_STATES = 6
_MEANINGS = {
    "under": "every state in a step's polytopes is in the target after exactly that many steps",
    "over": "no state outside a step's polytopes is in the target after exactly that many steps",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add, box = parser.add_argument, "'[[LO,HI],...]'"
    add("scenario", metavar="SCENARIO", help="a scenario file, or a bundled example's name")
    add("--target", required=True, help=f"a box {box}, `goal`, or the name of a scenario's set")
    add("--over", metavar="X,Y", help="the states that the target's box is over (default: all)")
    add("--steps", type=options.count, required=True, metavar="K", help="how far to look back")
    add("--side", choices=_MEANINGS, required=True, help="surely (under) or possibly (over)")
    add("--cells", type=options.counts, metavar="N,N", help="a first grid: a count for each state")
    add(
        "--budget-ms",
        type=options.number,
        metavar="B",
        help="the time to refine in (default: 100, or 0 with --cells)",
    )
    add("--within", metavar=box, help="consider only the starts in this box")
    add(
        "--max-polytopes",
        type=options.count,
        default=4096,
        metavar="N",
        help="stop refining a step at this many (default: 4096)",
    )
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add(
        "--plot",
        type=options.path,
        metavar="FILE",
        help="draw the target and each step's polytopes",
    )
    add("--plot-states", metavar="X,Y", help="the two states to draw, or one against the step")


def execute(args: argparse.Namespace) -> int:
    scenario = load_scenario(options.scenario_path(args.scenario))
    try:
        target = _target(scenario, args.target, args.over)
        within = None if args.within is None else _box("--within", args.within)
        plotted = options.check_plot(args, scenario.plant.states)
        result = Backprojector(scenario.up_to_step(args.steps)).run(
            target,
            args.steps,
            args.side,
            budget_ms=args.budget_ms,
            cells=args.cells,
            within=within,
            max_polytopes=args.max_polytopes,
        )
    except InputError as error:
        raise InputError(f"{scenario.path}: {error}") from None
    plant = scenario.plant
    print(_as_json(plant, result) if args.json else _as_table(plant, result, within is not None))
    if args.plot is not None:
        from nfl_safety_monitor.plots.backprojection import plot_backprojection
        from nfl_safety_monitor.plots.figures import save_figure

        save_figure(plot_backprojection(plant.states, target, result, plotted), args.plot)
    return 0


def _target(problem: Problem, text: str, over: str | None) -> Region:
    if text.lstrip().startswith("["):
        names = [] if over is None else [name.strip() for name in over.split(",")]
        return placed_target(problem, _box("--target", text), names)
    if over is not None:
        raise InputError("a named target has its own states; remove --over")
    return named_target(problem, text)


def _box(flag: str, text: str) -> Box:
    try:
        rows = options.nested_numbers(text)
        lower, upper = checked(rows, flag, 2, infinite=True).T
    except (ValueError, RecursionError, InputError):
        raise InputError(
            f"{flag} is {text[:80]!r}; give [lower, upper] for each state, such as '[[0,1],[-2,2]]'"
        ) from None
    try:
        return Box(lower, upper)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def _as_json(plant: Plant, result: Backprojection) -> str:
    steps = [
        {
            "polytopes": [{"A": A.tolist(), "b": b.tolist()} for A, b in union.halfspaces()],
            "bounds": _finite(union.bounds()),
            "searched": _finite(domain),
            "window": _finite(window),
        }
        for union, domain, window in zip(result.steps, result.domains, result.windows, strict=True)
    ]
    report = {
        "side": result.side,
        "states": list(plant.states),
        "angles": [plant.states[axis] for axis in plant.angles],
        "complete": bool(result.complete),
        "compute_ms": result.compute_ms,
        "steps": steps,
    }
    return json.dumps(report, allow_nan=False)


def _finite(box: Box | None) -> dict[str, list[float | None]] | None:
    """A box for strict JSON, which has no infinity: null stands for no bound."""
    if box is None:
        return None
    sides = {"lower": box.lower.tolist(), "upper": box.upper.tolist()}
    return {name: [x if math.isfinite(x) else None for x in side] for name, side in sides.items()}


def _as_table(plant: Plant, result: Backprojection, is_limited: bool) -> str:
    states, shown = plant.states, plant.states[:_MAX_STATES]
    rows = [["steps back", "polytopes", *shown]]
    for step, union in enumerate(result.steps, 1):
        box, spans = union.examined().bounds(), ["-"] * len(shown)
        if box is not None:
            spans = [f"[{box.lower[i]:.5g}, {box.upper[i]:.5g}]" for i in range(len(shown))]
        rows.append([str(step), str(len(union)), *spans])
    lines = table_lines(rows, str.rjust)
    lines += ["", "the ranges are a rounded box round the polytopes; --json gives the polytopes"]
    if len(shown) < len(states):
        lines.append(f"{len(shown)} of {len(states)} states are shown")
    if plant.angles and not is_limited:
        angles = ", ".join(states[axis] for axis in plant.angles)
        lines.append(f"the polytopes repeat with every turn of {angles}; one turn is shown")
    if not result.complete and is_limited:
        lines.append("only the starts in --within were considered; others may arrive too")
    elif not result.complete:
        lines.append(f"{result.describe_window(states)}; choose other limits with --within")
    lines += [f"{result.compute_ms:.1f} ms", f"{result.side.upper()}: {_MEANINGS[result.side]}"]
    return "\n".join(lines)
