"""Arguments that several commands take."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.paths import expanded
from nfl_safety_monitor.scenario.numbers import to_number


def scenario_path(argument: str) -> Path:
    """A file, a folder with a scenario.yaml, or a bundled example. The user's own come first."""
    file = expanded(argument)
    if os.path.isfile(file / "scenario.yaml"):
        return file / "scenario.yaml"
    if os.path.isfile(file) or file.suffix or len(file.parts) != 1:
        return file
    if argument not in example_names():
        if os.path.isdir(file):
            raise InputError(
                f"{argument}: the folder has no scenario.yaml; check the order of the arguments"
            )
        raise InputError(
            f"{argument}: no such file or example; give a scenario's path, or one of "
            f"{', '.join(example_names())}"
        )
    return example_path(argument)


def path(text: str) -> Path:
    """An argparse type for a path that may use `~`, environment variables and ROS packages."""
    try:
        return expanded(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def number(text: str) -> float:
    """An argparse type for a number, or an expression of constants such as 1/50. Each command
    checks its range."""
    try:
        return math.nan if text == "nan" else to_number(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def nested_numbers(text: str) -> Any:
    """Parse JSON, or lists of numbers as people type them (.5, inf, -pi/2). Anything else raises
    `ValueError`.
    """
    with contextlib.suppress(json.JSONDecodeError):
        return json.loads(text)
    words, depth = [""], 0
    for mark in text:
        depth += (mark == "(") - (mark == ")")
        if mark in "[]," and not depth:
            words += [mark, ""]
        else:
            words[-1] += mark
    return json.loads(
        "".join(word if word.strip() in "[]," else json.dumps(to_number(word)) for word in words)
    )


def count(text: str) -> int:
    """An argparse type for a whole number of 1 or more."""
    if not re.fullmatch(r"\s*[0-9]{1,9}\s*", text) or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a count; give a whole number from 1")
    return int(text)


def counts(text: str) -> tuple[int, ...]:
    """An argparse type for counts such as 4,4."""
    return tuple(count(part) for part in text.split(","))


def milliseconds(text: str) -> float:
    """An argparse type for a time budget."""
    try:
        value = to_number(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time; give milliseconds, 0 or more")
    return value


def facets(text: str) -> int | Floats:
    """An argparse type for a number of facets, or for their normals as JSON rows."""
    if "[" not in text:
        return count(text)
    try:
        return checked(nested_numbers(text), "the normals", 2)
    except (ValueError, RecursionError):
        raise argparse.ArgumentTypeError(
            f"{text[:60]!r} is not rows of numbers; give normals such as '[[1,1],[-1,-1]]'"
        ) from None


def name_or_index(text: str) -> str | int:
    """An argparse type for one of a model's inputs or outputs."""
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text


def check_plot(args: argparse.Namespace, states: Sequence[str]) -> tuple[int, ...] | None:
    """Check --plot and --plot-states, before an analysis that may be long. Return the indices of
    the one or two states that the latter names, or None if it is not given.
    """
    text = args.plot_states
    if args.plot is not None:
        from nfl_safety_monitor.plots.figures import check_destination  # It loads Matplotlib.

        check_destination(args.plot)
    elif text is not None:
        raise InputError("--plot-states has nothing to draw in; add --plot FILE")
    if text is None:
        return None
    names = [name.strip() for name in text.split(",")]
    if len(names) > 2 or len(set(names)) != len(names) or not set(names) <= set(states):
        raise InputError(
            f"--plot-states is {text!r}; name one or two different states of "
            f"{', '.join(states[:30])}"
        )
    return tuple(states.index(name) for name in names)
