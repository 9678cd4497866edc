"""The `.nnet` text format: a ReLU network whose header clips and normalises its input."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_text
from nfl_safety_monitor.networks.activations import Activation
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.lowering import lower
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES
from nfl_safety_monitor.networks.readers.tracer import Tensor

#: Counts, sizes, an unused flag, then the inputs' minima and maxima, the means and the ranges.
_HEADER_LINES = 7


def read_nnet(path: Path, choices: Choices) -> Network:
    choices.refuse("input", "output", "activation", "constants")
    rows = _rows(read_text(path, MAX_BYTES))
    sizes = _sizes(rows)
    scaling = rows[3:_HEADER_LINES]
    # Writers that do not normalise leave a single 0 on each of these lines.
    is_scaled = any(row.tolist() != [0] for row in scaling)
    x: Tensor = tracer.network_input(sizes[:1])
    if is_scaled:
        _check_scaling(scaling, sizes[0])
        minima, maxima, means, ranges = (row[: sizes[0]] for row in scaling)
        x = tracer.divide(tracer.subtract(tracer.limit(x, minima, maxima), means), ranges)
    for index, (weight, bias) in enumerate(_layers(rows[_HEADER_LINES:], sizes)):
        x = tracer.activate(x, Activation("relu")) if index else x
        x = tracer.add(tracer.matmul(x, weight.T), bias)
    if is_scaled:
        x = tracer.add(tracer.multiply(x, scaling[3][-1:]), scaling[2][-1:])
    return lower(x)


def _rows(text: str) -> list[Floats]:
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line and not line.startswith("//")]
    # Where a comma ends every other line, its absence shows a cut within the last number.
    if len(lines) <= _HEADER_LINES or (lines[-2][1][-1] == "," and text[-1] not in ", \n"):
        raise InputError("it is cut short; copy or export the model again")
    rows = []
    for number, line in lines:
        try:
            rows.append(np.array(line.replace(",", " ").split(), dtype=np.float64))
        except ValueError:
            raise InputError(f"line {number} is not a list of numbers; export it again") from None
    return rows


def _sizes(rows: list[Floats]) -> list[int]:
    layers, inputs, outputs = (int(n) for n in rows[0][:3])
    sizes = [int(n) for n in rows[1][: layers + 1]]
    if layers < 1 or len(sizes) != layers + 1 or (sizes[0], sizes[-1]) != (inputs, outputs):
        raise InputError("the first two lines of its header disagree; export the model again")
    return sizes


def _check_scaling(scaling: list[Floats], inputs: int) -> None:
    if [row.size for row in scaling] != [inputs, inputs, inputs + 1, inputs + 1]:
        raise InputError(
            f"its header needs {inputs} minima and maxima, then {inputs + 1} means and ranges; "
            "export the model again"
        )


def _layers(rows: list[Floats], sizes: list[int]) -> list[tuple[Floats, Floats]]:
    """A line for each row of weights, then a layer's biases on one line or one to a line."""
    lines = iter(rows)
    layers: list[tuple[Floats, Floats]] = []
    for inputs, outputs in itertools.pairwise(sizes):
        weight = list(itertools.islice(lines, outputs))
        bias = next(lines, np.zeros(0))
        if bias.size == 1:
            bias = np.concatenate([bias, *itertools.islice(lines, outputs - 1)])
        if bias.size != outputs or any(row.size != inputs for row in weight):
            raise InputError(
                f"layer {len(layers) + 1} is cut short or is not {outputs} by {inputs}, as the "
                "header says; copy or export the model again"
            )
        layers.append((np.array(weight), bias))
    if next(lines, None) is not None:
        raise InputError("it has more weights than its header says; export the model again")
    return layers
