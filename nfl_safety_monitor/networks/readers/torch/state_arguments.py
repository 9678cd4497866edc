"""A hidden state that `forward` takes as arguments and returns, as in `forward(obs, h, c)`.

TorchScript records neither the arguments' shapes nor which result is fed back to which. The
shapes follow from the recurrent layer's weights. A trial call on distinct numbers shows the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.torch import recurrent
from nfl_safety_monitor.networks.readers.torch.machines import Machine, Tracing
from nfl_safety_monitor.networks.readers.torch.pickles import Inert, shape_of
from nfl_safety_monitor.networks.readers.torch.programs import Shape


class StateArguments:
    """The arguments of `module` with these annotations, each a tensor or a tuple of them."""

    def __init__(self, annotations: Mapping[str, str], module: Inert) -> None:
        self._annotations = annotations
        count = sum(each.count("Tensor") for each in annotations.values())
        #: The shape of each tensor in the arguments, in order.
        self.shapes = [self._shape(module)] * count if count else []

    def named(self, hidden: Sequence[Any]) -> dict[str, Any]:
        """The arguments that hold these tensors."""
        parts = iter(hidden)
        return {
            name: tuple(next(parts) for _ in range(annotation.count("Tensor")))
            if "Tuple" in annotation
            else next(parts)
            for name, annotation in self._annotations.items()
        }

    def fed_back(self, call: Callable[[Machine, list[Any]], Mapping[str, Any]]) -> list[str]:
        """For each tensor, the result that is the recurrent layer's next value of it.

        `call` runs `forward` with those tensors, and gives its results by name.
        """
        machine, rng = _Watching(), np.random.default_rng(0)
        hidden = [rng.uniform(0.1, 1, shape) for shape in self.shapes]
        results = call(machine, list(map(machine.tensor, hidden)))
        names = []
        for part in hidden:
            found = [
                name
                for before, after in machine.steps
                for name, result in results.items()
                if machine.holds(result)
                and np.array_equal(before, part.ravel())
                and np.array_equal(after, machine.flat(result))
            ]
            if not found:
                raise self._refusal()
            names.append(found[-1])
        return names

    def _shape(self, module: Inert) -> Shape:
        layers = [each.state for each in _modules(module) if _recurrent_weights(each.state)]
        if len(layers) != 1:
            raise self._refusal()
        weights = _recurrent_weights(layers[0])
        size = shape_of(layers[0][weights[0]])[1]
        return (1, size) if weights == ["weight_hh"] else (len(weights), 1, size)

    def _refusal(self) -> Unbounded:
        return Unbounded(
            f"it is recurrent, and its arguments {list(self._annotations)} are not just the state "
            "of one LSTM, GRU or RNN whose next state it returns; fix those that are no state in "
            "`constants`, or export it to ONNX"
        )


class _Watching(Tracing):
    """Traces as usual, and notes each part of a recurrent operator's state before and after it."""

    def __init__(self) -> None:
        self.steps: list[tuple[Any, Any]] = []

    def flat(self, tensor: Any) -> Any:
        return np.ravel(np.asarray(self.value(tensor)))

    def _apply(self, name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
        result = super()._apply(name, arguments, options)
        if name in recurrent.FUNCTIONS:
            before = recurrent.state_parts(arguments[1])
            after = recurrent.state_parts(result)[-len(before) :]
            self.steps += zip(map(self.flat, before), map(self.flat, after), strict=True)
        return result


def _recurrent_weights(attributes: Mapping[str, Any]) -> list[str]:
    return [name for name in attributes if name.startswith("weight_hh")]


def _modules(root: Inert) -> Iterator[Inert]:
    seen, waiting = set(), [root]
    while waiting:
        module = waiting.pop()
        if isinstance(module, Inert) and isinstance(module.state, dict) and module not in seen:
            seen.add(module)
            yield module
            waiting += module.state.values()
