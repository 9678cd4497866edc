"""The `.nnet` text format: a ReLU network whose header clips and normalises its input."""

from __future__ import annotations

import itertools
import logging
import re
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

_LOG = logging.getLogger(__name__)

#: Counts, sizes, an unused flag, then the inputs' minima and maxima, the means and the ranges.
_HEADER_LINES = 7
_FLAG_LINE = 2
#: Julia writes a float32 as 1.0f-5.
_JULIA_EXPONENT = re.compile(r"(?<=[0-9])f(?=[-+0-9])")


def read_nnet(path: Path, choices: Choices) -> Network:
    choices.refuse("input", "output", "activation", "constants", "ignore")
    rows = _rows(read_text(path, MAX_BYTES))
    sizes, header = _sizes(rows), rows[_FLAG_LINE + 1 : _HEADER_LINES]
    if _misstates_inputs(sizes, header, rows[_HEADER_LINES]):
        sizes[0], header = rows[_HEADER_LINES].size, [row[:1] for row in header]
    minima, maxima, means, ranges = _scaling(header, sizes[0], choices.label)
    x: Tensor = tracer.network_input(sizes[:1])
    # Writers that do not clip, or do not normalise, leave zeros on those lines.
    is_normalised = means.any() or ranges.any()
    if minima.any() or maxima.any():
        x = tracer.limit(x, minima, maxima)
    if is_normalised:
        x = tracer.divide(tracer.subtract(x, means[:-1]), ranges[:-1])
    for index, (weight, bias) in enumerate(_layers(rows[_HEADER_LINES:], sizes)):
        x = tracer.activate(x, Activation("relu")) if index else x
        x = tracer.add(tracer.matmul(x, weight.T), bias)
    if is_normalised:
        x = tracer.add(tracer.multiply(x, ranges[-1:]), means[-1:])
    return lower(x)


def _rows(text: str) -> list[Floats]:
    """The numbers on each line that is not a comment."""
    lines = [(n, line.strip()) for n, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line and not line.startswith("//")]
    # Where a comma ends every other line, its absence shows a cut within the last number.
    if len(lines) <= _HEADER_LINES or (lines[-2][1][-1] == "," and text[-1] not in ", \n"):
        raise InputError("it is cut short; copy or export the model again")
    rows = []
    for index, (number, line) in enumerate(lines):
        words = _JULIA_EXPONENT.sub("e", line) if "f" in line else line
        try:
            cells = [] if index == _FLAG_LINE else words.replace(",", " ").split()
            rows.append(np.array(cells, dtype=np.float64))
        except ValueError:
            raise InputError(f"line {number} is not a list of numbers; export it again") from None
    return rows


def _sizes(rows: list[Floats]) -> list[int]:
    """The size of the input and of each layer, from the second line. The first line gives the
    number of layers, and may go on to the numbers of inputs and outputs.
    """
    layers, *ends = rows[0][:3].tolist()
    sizes = [int(n) for n in rows[1][: int(layers) + 1]]
    if layers < 1 or len(sizes) != layers + 1 or ends not in ([], [sizes[0], sizes[-1]]):
        raise InputError("the first two lines of its header disagree; export the model again")
    return sizes


def _misstates_inputs(sizes: list[int], header: list[Floats], first_weights: Floats) -> bool:
    """Whether the header has the wrong input size that some releases of NeuralVerification.jl
    write: that of the first or the last layer.

    Their header treats all inputs alike and scales nothing, so the weights can be believed instead.
    """
    is_uniform = all(len(set(row.tolist())) == 1 for row in header)
    is_julias = is_uniform and (header[2][0], header[3][0]) == (0, 1)
    return is_julias and first_weights.size != sizes[0] and sizes[0] in (sizes[1], sizes[-1])


def _scaling(header: list[Floats], inputs: int, label: str) -> list[Floats]:
    """The minima and maxima of the inputs, and their means and ranges with the output's last.

    A line may give one number for all inputs. A mean and a range for the output may be missing.
    """
    counts = [row.size for row in header]
    if not {*counts[:2]} <= {1, inputs} or not {*counts[2:]} <= {1, inputs, inputs + 1}:
        raise InputError(
            f"its header needs {inputs} minima and maxima, then {inputs + 1} means and ranges, or "
            "one number on a line for all inputs; export the model again"
        )
    minima, maxima = (np.broadcast_to(row, inputs) for row in header[:2])
    means, ranges = header[2:]
    is_normalised = means.any() or ranges.any()
    if min(counts[2:]) <= inputs and is_normalised and (means.any() or (ranges != 1).any()):
        _LOG.warning(
            "%s: its header lacks the output's mean or range, so the output is not scaled by it; "
            "to say otherwise, or to confirm that, give %d numbers on each of those lines",
            *(label, inputs + 1),
        )
    means, ranges = (
        row if row.size > inputs else np.append(np.broadcast_to(row, inputs), neutral)
        for row, neutral in ((means, 0.0), (ranges, float(is_normalised)))
    )
    return [minima, maxima, means, ranges]


def _layers(rows: list[Floats], sizes: list[int]) -> list[tuple[Floats, Floats]]:
    """Each layer's weight and bias. A file has a line for each row of weights, and then the biases
    on one line or one to a line.
    """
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
