"""`nfl-monitor inspect`: what a controller's file holds, its output at a point, and its bounds."""

from __future__ import annotations

import argparse
import decimal
import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.activations import Activation, Join
from nfl_safety_monitor.networks.graphs.graph import Graph, Node
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.load import load_network
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork, cell_of
from nfl_safety_monitor.plots.text import format_rounded, table_lines
from nfl_safety_monitor.sets.shapes import Box

_DIGITS = 7
_MOST_KINDS = 4


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("controller", metavar="CONTROLLER", help="a model file")
    add("--at", metavar="'[...]'", help="the input, or one number for all; default 0")
    add("--radius", metavar="R", help="also bound the box of this half-width: a number or a list")
    add("--input", type=options.name_or_index, help="the file's input that is the observation")
    add("--output", type=options.name_or_index, help="the file's output that is the command")
    add("--activation", metavar="NAME", help="the activation of a state dict")
    add("--ignore", metavar="NAME,...", help="a state dict's tensors that do not touch the action")
    add("--json", action="store_true", help="print one JSON object")


def execute(args: argparse.Namespace) -> int:
    network = load_network(
        args.controller,
        input=args.input,
        output=args.output,
        activation=args.activation,
        ignore=args.ignore,
    )
    point = _vector("0" if args.at is None else args.at, "--at", network.inputs)
    with np.errstate(all="ignore"):
        columns = {"output": network(point)}
    if args.radius is not None or args.json:
        # Imported late: a look at the layers should not wait for the kernels.
        from nfl_safety_monitor.reach.output_bounds import output_bounds

        box = _box(
            point, _vector("0" if args.radius is None else args.radius, "--radius", network.inputs)
        )
        columns["lower"], columns["upper"] = output_bounds(network, box)
    print(_as_json(network, columns) if args.json else _as_text(args, network, columns))
    return 0


def _vector(text: str, option: str, size: int) -> Floats:
    """Parse `size` numbers, or one for all. Brackets and commas are optional, so a row pasted from
    NumPy or a spreadsheet will do.
    """
    try:
        numbers = _numbers(text)
    except (ValueError, RecursionError):
        raise InputError(f"{option} is {text[:60]!r}; give numbers such as '[0.1, -2]'") from None
    if len(numbers) != size and (len(numbers) != 1 or "[" in text):
        raise InputError(
            f"{option} has {len(numbers)} entries, but the controller takes {size} inputs; give "
            f"{size}, or one number without brackets for all"
        )
    return np.broadcast_to(checked(numbers, option, 1), size)


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.translate(str.maketrans("[](),", "     ")).split()]
    except ValueError:
        return list(checked(options.nested_numbers(f"[{text}]"), text, 1, 2).flat)


def _box(point: Floats, radius: Floats) -> Box:
    if (radius < 0).any():
        raise InputError("--radius is negative; give half-widths of 0 or more")
    with np.errstate(over="ignore"):
        ends = np.nextafter([point - radius, point + radius], [[-np.inf], [np.inf]])
    return Box(*checked(ends, "the box of --at and --radius", 2))


def _layers(network: Network) -> list[dict[str, Any]]:
    """Describe each layer. Those of a recurrent policy are its cell's, which also takes and gives
    the hidden state.
    """
    if isinstance(network, Graph):
        return [
            {
                "from": sorted(node.weights),
                "inputs": sum(weight.shape[2] for weight in node.weights.values()),
                "outputs": node.outputs,
                "activations": _kinds(node),
            }
            for node in network.nodes
        ]
    layers = cell_of(network).layers
    return [
        {
            "from": [index],
            "inputs": layer.inputs,
            "outputs": layer.outputs,
            "activations": _counted(layer.activations),
        }
        for index, layer in enumerate(layers)
    ]


def _kinds(node: Node) -> dict[str, int]:
    if isinstance(node.operation, tuple):
        return _counted(node.operation)
    return {node.names[0]: node.outputs}


def _counted(activations: Sequence[Activation]) -> dict[str, int]:
    return dict(Counter(map(_label, activations)))


def _label(activation: Activation) -> str:
    if activation.name == "clip":
        return f"clip({activation.a:g}, {activation.b:g})"
    is_usual = isinstance(activation, Join) or activation == Activation(activation.name)
    return activation.name if is_usual else f"{activation.name}({activation.a:g})"


def _as_json(network: Network, columns: dict[str, Floats]) -> str:
    report: dict[str, Any] = {"inputs": network.inputs, "outputs": network.outputs}
    hidden = network.hidden if isinstance(network, RecurrentNetwork) else 0
    report |= {"hidden": hidden, "discrete": network.is_discrete}
    report |= {"compiled": not isinstance(network, Graph), "layers": _layers(network)}
    for name, values in columns.items():
        report[name] = [each if math.isfinite(each) else None for each in values.tolist()]
    return json.dumps(report, allow_nan=False)


def _as_text(args: argparse.Namespace, network: Network, columns: dict[str, Floats]) -> str:
    engine = "the method 'lirpa' only" if isinstance(network, Graph) else "the compiled kernels"
    layers = [["layer", "from", "inputs", "outputs", "activation"]]
    for number, layer in enumerate(_layers(network), 1):
        sources = ",".join(str(source or "input") for source in layer["from"])
        sizes = str(layer["inputs"]), str(layer["outputs"])
        layers.append([str(number), sources, *sizes, _summary(layer["activations"])])
    titles = {"output": "at 0" if args.at is None else "at the point"}
    outputs = [["output", *(titles.get(name, name) for name in columns)]]
    for i in range(network.outputs):
        outputs.append([str(i), *(_rounded(values[i], name) for name, values in columns.items())])
    head = f"{args.controller}\ninputs: {network.inputs}, outputs: {network.outputs}"
    lines = [f"{head}, bounded by {engine}", *_remarks(network)]
    return "\n".join([*lines, "", *table_lines(layers), "", *table_lines(outputs)])


def _remarks(network: Network) -> list[str]:
    remarks = []
    if isinstance(network, RecurrentNetwork):
        remarks.append(
            f"recurrent, with {network.hidden} hidden values after the layers' inputs and outputs; "
            "the values below are from a zero hidden state"
        )
    if network.is_discrete:
        remarks.append("discrete: each output is the score of an action, and the greatest chooses")
    return remarks


def _summary(kinds: dict[str, int]) -> str:
    if len(kinds) > _MOST_KINDS:
        names = Counter(label.partition("(")[0] for label in Counter(kinds).elements())
        kinds = dict(names)
    return ", ".join(f"{count} {name}" if len(kinds) > 1 else name for name, count in kinds.items())


def _rounded(value: float, column: str) -> str:
    """A value of this column as text. Bounds are rounded outward."""
    ways = {"lower": decimal.ROUND_FLOOR, "upper": decimal.ROUND_CEILING}
    return format_rounded(float(value), _DIGITS, ways.get(column, decimal.ROUND_HALF_EVEN))
