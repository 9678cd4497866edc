"""`nfl-monitor demo`: a simulator, a controller and the monitor as separate ROS processes."""

from __future__ import annotations

import json
import sys
import tempfile
from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path

from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.ros.environment import prepare
from nfl_safety_monitor.simulation.demo_catalog import DEFAULT, DEMOS
from nfl_safety_monitor.simulation.demo_processes import DemoError, interruptible
from nfl_safety_monitor.simulation.rover import require_mujoco

_MAX_SEED = 2**31 - 1


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", choices=DEMOS, default=DEFAULT, help="the demo (default: %(default)s)"
    )
    gating = parser.add_mutually_exclusive_group()
    gating.add_argument(
        "--compare", action="store_true", help="run without the gate first, and draw both runs"
    )
    gating.add_argument(
        "--no-gate", action="store_true", help="let the controller drive; the monitor only watches"
    )
    parser.add_argument(
        "--out",
        type=options.path,
        default=Path("out"),
        metavar="DIR",
        help="the folder for demo.gif and the logs (default: %(default)s)",
    )
    parser.add_argument(
        "--scenario",
        type=options.path,
        metavar="FILE",
        help="your own scenario, such as with another policy, on the demo's robot",
    )
    parser.add_argument("--seed", type=int, default=0, help="chooses the start and the noise")
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")


def execute(args: Namespace) -> int:
    """0 if the demo ran to its end, with or without a collision, and 1 if it could not."""
    if not 0 <= args.seed <= _MAX_SEED:
        raise InputError(f"--seed is {args.seed}; give a whole number from 0 to {_MAX_SEED}")
    if DEMOS[args.name].world == "mujoco":
        require_mujoco()
    _make_writable(args.out)
    try:
        with interruptible():
            prepare(services=False)
            _run(args)
    except DemoError as error:
        print(f"The demo failed: {error}", file=sys.stderr)
        return 1
    return 0


def _run(args: Namespace) -> None:
    # These need ROS or are slow to load, and `--help` should need and wait for neither.
    from nfl_safety_monitor.plots.animation import write_animation
    from nfl_safety_monitor.ros.simulated.demo import load_demo, record_runs
    from nfl_safety_monitor.simulation.demo_summary import describe, summarise

    demo, scenario = load_demo(args.name, args.scenario)
    gates = (False, True) if args.compare else (not args.no_gate,)
    runs, world = record_runs(demo, scenario, gates, seed=args.seed, logs=args.out)
    summary, animation = summarise(runs[-1].recording, scenario), args.out / "demo.gif"
    if not args.json:
        print(*describe(summary, scenario), sep="\n", flush=True)
    try:
        write_animation(runs, scenario, animation, world)
    except OSError as error:
        raise InputError(f"cannot write {animation}: {error}; choose another --out") from None
    if args.json:
        print(json.dumps({**asdict(summary), "animation": str(animation)}))
    else:
        print(f"Wrote {animation}. Compare {demo.relatives}.")


def _make_writable(folder: Path) -> None:
    """Make the folder and check that it can be written, so that a failure comes before the run."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror}; give --out a folder that you can write"
        ) from None
