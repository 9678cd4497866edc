"""Turns arrays as people write them into vectors, matrices and boxes of the size that is needed."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.paths import expanded
from nfl_safety_monitor.plants.equations import default_states
from nfl_safety_monitor.plants.models import find_model
from nfl_safety_monitor.plants.plant import Noise
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.numbers import describe
from nfl_safety_monitor.scenario.readers.csv_matrix import Fits, possible_shapes
from nfl_safety_monitor.scenario.readers.matrix_files import read_matrix
from nfl_safety_monitor.scenario.schema import FileSpec
from nfl_safety_monitor.sets.shapes import Box


def beside(document: Document, name: str) -> Path:
    """A path that the scenario gives, which is relative to the scenario's folder."""
    return expanded(name, document.path.parent)


def resolve(
    document: Document,
    value: Floats | FileSpec,
    fits: Fits | None = None,
    over: Sequence[str] | None = None,
) -> Floats:
    """The finite numbers that are written in place or held in a file.

    `fits` says which shapes are right, and so tells a CSV file's counted labels from its data.
    Labels that are names must follow `over`, or else the plant's states or inputs.
    """
    if isinstance(value, FileSpec):
        orders = _plant_names(document) if over is None else [over]
        return read_matrix(beside(document, value.file), value.key, fits, orders)
    return checked(value, "it", 0, 1, 2, 3)


def possible_sizes(document: Document, value: Floats | FileSpec) -> set[int]:
    """How many numbers `resolve` may give."""
    if isinstance(value, FileSpec) and value.file.lower().endswith(".csv"):
        return {rows * columns for rows, columns in possible_shapes(beside(document, value.file))}
    return {resolve(document, value).size}


def _plant_names(document: Document) -> list[Sequence[str]]:
    """The states and the inputs, as far as the scenario names them."""
    plant = document.data["plant"]
    states, inputs = plant.get("states"), plant.get("inputs")
    if "model" in plant:
        model = find_model(plant["model"].strip())
        states, inputs = states or list(model.rates), inputs or model.inputs
    elif isinstance(plant.get("equations"), dict):
        states = states or default_states(plant["equations"])
    return [names for names in (states, inputs) if names]


def _shape_error(array: Floats, axes: int, cure: str) -> InputError:
    if array.ndim > axes and len(array) == 1:
        return InputError(f"is nested too deep; remove the outer brackets, and {cure}")
    return InputError(f"is {describe(array.shape)}; {cure}")


def as_vector(array: Floats, size: int, each: str) -> Floats:
    """`size` finite numbers from a list, a row or a column."""
    if array.size != size or np.squeeze(array).ndim > 1:
        raise _shape_error(array, 2, f"give a list of {size}, one for each {each}")
    return checked(array.reshape(size), "it", 1)


def as_rows(array: Floats, columns: int, each: str) -> Floats:
    """A matrix, or a list of them, with `columns` columns. A flat list is one row."""
    rows = np.atleast_2d(array)
    if rows.shape[-1] != columns:
        raise InputError(f"is {describe(array.shape)}; give rows of {columns}, one for each {each}")
    return rows


def as_box(array: Floats, size: int | None = None, each: str = "") -> Box:
    """A box from [lower, upper] pairs. A single pair needs no outer brackets."""
    pairs = np.atleast_2d(array)
    if pairs.shape[1:] != (2,):
        raise _shape_error(array, 2, "give a list of [lower, upper] pairs")
    if size is not None and len(pairs) != size:
        raise InputError(f"has {len(pairs)} [lower, upper] pairs; give {size}, one for each {each}")
    return Box(pairs[:, 0], pairs[:, 1])


def check_covers(array: Floats, axes: int, horizon: int) -> None:
    """Refuse a list by step that is shorter than the horizon, so that no step is guessed. Each
    entry has `axes` axes.
    """
    if array.ndim > axes and len(array) < horizon:
        raise InputError(
            f"as a list by step it covers {len(array)} of the horizon's {horizon} steps; give an "
            "entry for every step, or one for all steps without the outer brackets"
        )


def as_noise(array: Floats | None, size: int, each: str, horizon: int) -> Noise:
    """The noise's box for each step, from one set of [lower, upper] pairs or a list of them by
    step.
    """
    if array is None:
        return None
    checked(array, "it", 0, 1, 2, 3)
    boxes = [as_box(entry, size, each) for entry in (array if array.ndim == 3 else [array])]
    check_covers(array, 2, horizon)
    return boxes
