"""PyTorch's LSTM, GRU and RNN, as layers and as cells. Parameters have ATen's names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.readers import cells, tracer
from nfl_safety_monitor.networks.readers.torch.operators import in_training
from nfl_safety_monitor.networks.readers.tracer import Tensor, constant

#: By operator: its step, and the order of the gates in its weights.
_KINDS: dict[str, tuple[cells.Step, str]] = {
    "lstm": (cells.lstm, "ifgo"),
    "gru": (cells.gru, "rzn"),
    "rnn_tanh": (cells.rnn("tanh"), "h"),
    "rnn_relu": (cells.rnn("relu"), "h"),
}


def _gates(order: str, arrays: Sequence[Tensor | None]) -> cells.Gates:
    """From two weights, with or without two biases after them."""
    fixed = [None if each is None else constant(each, "each weight") for each in arrays]
    return cells.gates_of(order, *[*fixed, None, None][:4])


def state_parts(hx: Any) -> list[Any]:
    """An LSTM's state is a list of h and c, and any other is h alone."""
    return list(hx) if isinstance(hx, list | tuple) else [hx]


def _layers(step: cells.Step, order: str) -> Callable[..., list[Tensor]]:
    def operator(
        x: Tensor,
        hx: Any,
        params: Sequence[Tensor],
        has_biases: bool,
        num_layers: int,
        dropout: float,
        train: bool,
        bidirectional: bool,
        batch_first: bool,
    ) -> list[Tensor]:
        each = 4 if has_biases else 2
        if bidirectional:
            raise cells.unsupported_option("is bidirectional")
        if len(params) != each * num_layers:
            raise cells.unsupported_option("has projections (proj_size)")
        if train and dropout and num_layers > 1:
            raise in_training("recurrent layers' dropout")

        def time_first(values: Tensor) -> Tensor:
            return tracer.rearrange(values, lambda e: np.swapaxes(e, 0, int(batch_first)))

        x, states = time_first(x), []
        for layer in range(num_layers):
            gates = _gates(order, params[each * layer : each * (layer + 1)])
            x, last = cells.unroll(
                step, gates, x, [tracer.picked(h, layer) for h in state_parts(hx)]
            )
            states.append(last)
        return [time_first(x), *map(cells.stack, zip(*states, strict=True))]

    return operator


def _cell(step: cells.Step, order: str) -> Callable[..., Any]:
    def operator(
        x: Tensor, hx: Any, w_ih: Tensor, w_hh: Tensor, b_ih: Any = None, b_hh: Any = None
    ) -> Any:
        state = step(_gates(order, [w_ih, w_hh, b_ih, b_hh]), x, state_parts(hx))
        return list(state) if isinstance(hx, list) else state[0]

    return operator


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _layers(*kind) for name, kind in _KINDS.items()},
    **{f"{name}_cell": _cell(*kind) for name, kind in _KINDS.items()},
}
