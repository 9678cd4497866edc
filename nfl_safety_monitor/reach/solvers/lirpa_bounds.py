"""A graph as a torch module that auto_LiRPA's CROWN bounds.

Only its linear maps, sums, ReLUs and products are used. Every other function is an operator of our
own, since version 0.3 lacks most of them and draws lines that cut through others, such as sqrt.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.graphs.graph import Graph, Node
from nfl_safety_monitor.reach.solvers.lirpa_import import import_lirpa
from nfl_safety_monitor.reach.solvers.lirpa_ledger import Ledger, is_native
from nfl_safety_monitor.reach.solvers.propagator import SolverFailure

lirpa = import_lirpa()  # First, since it says how to install torch too.

import torch  # noqa: E402

_OPERATOR = "nfl::Curve"


class GraphBounds:
    """Bounds linear functions of a graph's output over boxes of its input."""

    def __init__(self, graph: Graph) -> None:
        self._ledger = Ledger(graph)
        options = {"conv_mode": "matrix", "sparse_intermediate_bounds": False}
        with _in_float64():
            plain, example = _Module(graph), torch.zeros(1, graph.inputs)
            self._model = lirpa.BoundedModule(plain, example, options, device="cpu")
        # Version 0.3 reads its type from these, and its own way of listing them no longer works.
        self._model.parameters = plain.parameters
        for module in self._model.modules():
            if isinstance(module, _BoundCurve):
                module.ledger = self._ledger

    def bound(self, rows: Floats, box: Floats) -> Floats:
        """The (2, rows) box round rows·output over a (2, inputs) box. Raises `SolverFailure`."""
        self._ledger.begin(box)
        lower, upper = torch.tensor(box[:1]), torch.tensor(box[1:])
        with _in_float64(), torch.no_grad(), np.errstate(all="ignore"):
            region = lirpa.PerturbationLpNorm(norm=np.inf, x_L=lower, x_U=upper)
            x = lirpa.BoundedTensor((lower + upper) / 2, region)
            try:
                ends = self._model.compute_bounds((x,), C=torch.tensor(rows[None]), method="CROWN")
            except (AssertionError, RuntimeError, ValueError) as error:
                raise SolverFailure(f"auto_LiRPA failed with {error!r:.200}") from error
            return self._ledger.settle(rows, _as_box(*ends))


@contextmanager
def _in_float64() -> Iterator[None]:
    """Makes float64 torch's default type, in which auto_LiRPA creates some tensors. It also
    silences the warnings about all that auto_LiRPA uses and torch deprecates.
    """
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        torch.set_default_dtype(before)


def _as_box(lower: Any, upper: Any) -> Floats:
    return np.array([end[0].detach().numpy() for end in (lower, upper)])


class _Module(torch.nn.Module):
    """The graph for auto_LiRPA to trace. Only its structure matters, so a curve's values are never
    computed here.
    """

    def __init__(self, graph: Graph) -> None:
        super().__init__()
        self._nodes = graph.nodes
        self.arguments = torch.nn.ModuleList(
            torch.nn.ModuleList(_Sum(node, rows) for rows in _operands(node))
            for node in graph.nodes
        )

    def forward(self, x: Any) -> Any:
        values = [x]
        for index, node in enumerate(self._nodes):
            sums: Any = self.arguments[index]
            z, *factor = (each(values) for each in sums)
            if factor:
                z = z * factor[0]
            elif not is_native(node):
                z = _Curve.apply(z, index)
            elif node.names == ("relu",):
                z = torch.relu(z)
            values.append(z)
        return values[-1]


def _operands(node: Node) -> list[slice]:
    half = node.outputs
    return [slice(half), slice(half, None)] if node.operation == "product" else [slice(None)]


class _Sum(torch.nn.Module):
    """Some rows of a node's argument: the sum of a linear map of each of its sources."""

    def __init__(self, node: Node, rows: slice) -> None:
        super().__init__()
        self._sources, self.maps = list(node.weights), torch.nn.ModuleList()
        for weight in node.weights.values():
            linear = torch.nn.utils.skip_init(torch.nn.Linear, *weight[0, rows].shape[::-1])
            linear.weight.data = torch.tensor(weight[0, rows])
            linear.bias.data = torch.tensor(node.bias[0, rows] * (not self.maps))
            self.maps.append(linear)

    def forward(self, values: list[Any]) -> Any:
        first, *rest = (f(values[i]) for f, i in zip(self.maps, self._sources, strict=True))
        return sum(rest, first)


class _Curve(torch.autograd.Function):
    """Marks node `index` of the graph in the trace, as an operator of our own."""

    @staticmethod
    def symbolic(graph: Any, z: Any, index: int) -> Any:
        return graph.op(_OPERATOR, z, index_i=index).setType(z.type())

    @staticmethod
    def forward(context: Any, z: Any, index: int) -> Any:
        return z.clone()


class _BoundCurve(lirpa.bound_ops.Bound):  # type: ignore[name-defined]
    """auto_LiRPA's bounds for a `_Curve`, from the lines that the ledger draws."""

    ledger: Ledger

    def __init__(self, attr: Any, *arguments: Any, **keywords: Any) -> None:
        super().__init__(attr, *arguments, **keywords)
        self.requires_input_bounds, self._index = [0], attr["index"]

    def forward(self, z: Any) -> Any:
        return z.clone()

    def interval_propagate(self, *boxes: Any) -> tuple[Any, Any]:
        _, image = self.ledger.relax(self._index, _as_box(*boxes[0]))
        return torch.tensor(image[:1]), torch.tensor(image[1:])

    def bound_backward(self, below: Any, above: Any, z: Any, **_: Any) -> Any:
        lines, _image = self.ledger.relax(self._index, _as_box(z.lower, z.upper))
        lower, upper = torch.tensor(lines[:2]), torch.tensor(lines[2:])
        low, low_constant = _substitute(below, lower, upper)
        high, high_constant = _substitute(above, upper, lower)
        return [(low, high)], low_constant, high_constant


def _substitute(rows: Any, if_positive: Any, if_negative: Any) -> tuple[Any, Any]:
    """One backward step of CROWN through a curve. Each coefficient takes the (slope, offset) of one
    of two lines, by its sign. Returns the new coefficients and the constant.
    """
    if rows is None:
        return None, 0
    positive, negative = rows.clamp(min=0), rows.clamp(max=0)
    slopes = positive * if_positive[0] + negative * if_negative[0]
    return slopes, positive @ if_positive[1] + negative @ if_negative[1]


lirpa.register_custom_op(_OPERATOR, _BoundCurve)
