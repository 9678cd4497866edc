"""`nfl-monitor init --bag`: a whole scenario for the robot that made a recording."""

from __future__ import annotations

import argparse
import os
import shlex
import sys
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.bag import open_bag
from nfl_safety_monitor.recordings.fit.from_bag import fit_scenario
from nfl_safety_monitor.recordings.fit.remarks import remarks
from nfl_safety_monitor.recordings.fit.robot import RobotFit
from nfl_safety_monitor.recordings.fit.survey import ROLES
from nfl_safety_monitor.recordings.summary import printable
from nfl_safety_monitor.scenario.numbers import to_number
from nfl_safety_monitor.space.geometry.footprint import Footprint

_LARGEST = 20.0


def fit(args: argparse.Namespace) -> tuple[RobotFit, str]:
    """Check the options, and return the fit to the bag and the scenario's text."""
    outline, footprint = _outline(args.radius, args.outline)
    chosen, mount = _chosen(args.topic), args.mount and _mount(args.mount)
    with open_bag(args.bag) as bag, tqdm(unit=" messages", disable=not sys.stderr.isatty()) as bar:
        return fit_scenario(
            bag, outline, footprint, topics=chosen, mount=mount, progress=bar.update
        )


def report(fitted: RobotFit, bag: Path, out: Path) -> str:
    """What `init --bag` prints: the remarks on the fit, and the commands to run next."""
    lines = [f"Wrote {out}."]
    for title, items in remarks(fitted).items():
        lines += ["", f"{title}:"]
        lines += [
            textwrap.fill(printable(each), 100, initial_indent="- ", subsequent_indent="  ")
            for each in items
        ]
    scenario, recording = (shlex.quote(os.path.join(".", each)) for each in (out, bag))
    return "\n".join(
        [
            *lines,
            "",
            "See what the gate would have done on this drive:",
            f"  nfl-monitor replay {recording} {scenario}",
            f"Then send the controller's commands to {printable(fitted.command_input)}, and watch:",
            f"  nfl-monitor run {scenario} --no-backprojection --ros-args -p watch_only:=true",
            "When its log looks right, run it without watch_only.",
        ]
    )


def _outline(radius: float | None, text: str | None) -> tuple[dict[str, Any], Footprint]:
    if (radius is None) == (text is None):
        raise InputError(
            "give the robot's size, as either --radius R or --outline '[[x, y], ...]', in metres"
        )
    if radius is not None:
        if not 0 < radius <= _LARGEST:
            raise InputError(f"--radius is {radius:g}; give metres, above 0 and up to {_LARGEST:g}")
        return {"radius": radius}, Footprint(radius, None)
    try:
        vertices = np.array(options.nested_numbers(text or ""), dtype=np.float64)
    except (ValueError, TypeError, RecursionError):
        vertices = np.zeros(0)
    if not (
        vertices.ndim == 2
        and len(vertices) >= 3
        and vertices.shape[1] == 2
        and np.abs(vertices).max() <= _LARGEST
    ):
        raise InputError(
            "--outline is no polygon; give three or more corners in metres, with x forward, such "
            "as '[[0.3, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.3, -0.2]]'"
        )
    return {"polygon": vertices.tolist()}, Footprint(float(np.hypot(*vertices.T).max()), vertices)


def _chosen(words: list[str]) -> dict[str, list[str]]:
    chosen: dict[str, list[str]] = {}
    for word in words:
        role, _, topic = word.replace(":=", "=").partition("=")
        if role not in ROLES or not topic or (role in chosen and role != "scan"):
            raise InputError(
                f"--topic is {word!r}; give state=TOPIC or command=TOPIC once, or scan=TOPIC"
            )
        chosen.setdefault(role, []).append(topic)
    return chosen


def _mount(text: str) -> list[float]:
    try:
        numbers = [to_number(each) for each in text.strip("[] ").split(",")]
    except ValueError:
        numbers = []
    angles = numbers[2:] if len(numbers) == 3 else numbers[3:]
    if (
        len(numbers) not in (3, 6)
        or not all(abs(x) <= _LARGEST for x in numbers)
        or max(map(abs, angles)) > 6.3
    ):
        raise InputError(
            f"--mount is {text!r}; give X,Y,YAW or X,Y,Z,ROLL,PITCH,YAW, in metres and radians"
        )
    return numbers if len(numbers) == 6 else [*numbers[:2], 0.0, 0.0, 0.0, numbers[2]]
