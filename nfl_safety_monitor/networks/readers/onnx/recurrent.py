"""ONNX's LSTM, GRU and RNN. Signatures follow the rule in `operators.py`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.readers import cells, formulas, tracer
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.onnx.operators import Operator, binary, integers
from nfl_safety_monitor.networks.readers.tracer import Tensor, constant


def _layer(
    step: cells.Step,
    order: str,
    x: Tensor,
    arrays: Sequence[Tensor | None],
    lengths: Tensor | None,
    initial: Sequence[Tensor | None],
    outputs: int,
) -> list[Tensor]:
    """Unrolls a recurrent layer, and returns its first `outputs` results. ONNX gives the weights,
    the states and the outputs an axis for the direction.
    """
    w, r, b = (None if each is None else constant(each, "each weight")[0] for each in arrays)
    gates = cells.gates_of(order, w, r, *((None, None) if b is None else np.split(b, 2)))
    if lengths is not None and set(integers(lengths, "sequence_lens")) != {x.shape[0]}:
        raise cells.unsupported_option("stops before the end of its sequence (sequence_lens)")
    zeros = np.zeros((x.shape[1], len(gates[order[0]].on_state)))
    state = [zeros if each is None else tracer.picked(each, 0) for each in initial]
    sequence, last = cells.unroll(step, gates, x, state)
    by_time = tracer.rearrange(sequence, lambda entries: entries[:, None])
    return [by_time, *(cells.stack([each]) for each in last)][:outputs]


def _check_options(direction: bytes, layout: int, activations: Any, usual: str) -> None:
    if direction != b"forward":
        raise cells.unsupported_option(f"has the direction {direction.decode()!r}")
    if layout:
        raise cells.unsupported_option("has the batch first (layout=1)")
    if activations and (names := b" ".join(activations).decode()).lower() != usual:
        raise cells.unsupported_option(f"has the activations {names}")


def _lstm(
    x: Tensor,
    w: Tensor,
    r: Tensor,
    b: Tensor | None = None,
    lengths: Tensor | None = None,
    h: Tensor | None = None,
    c: Tensor | None = None,
    peepholes: Tensor | None = None,
    /,
    *,
    activations: Any = (),
    direction: bytes = b"forward",
    hidden_size: int = 0,
    input_forget: int = 0,
    layout: int = 0,
    _outputs: int,
) -> list[Tensor]:
    _check_options(direction, layout, activations, "sigmoid tanh tanh")
    if input_forget or (peepholes is not None and constant(peepholes, "each weight").any()):
        raise cells.unsupported_option("has peepholes or coupled gates (input_forget)")
    return _layer(cells.lstm, "iofg", x, (w, r, b), lengths, (h, c), _outputs)


def _gru(
    x: Tensor,
    w: Tensor,
    r: Tensor,
    b: Tensor | None = None,
    lengths: Tensor | None = None,
    h: Tensor | None = None,
    /,
    *,
    activations: Any = (),
    direction: bytes = b"forward",
    hidden_size: int = 0,
    layout: int = 0,
    linear_before_reset: int = 0,
    _outputs: int,
) -> list[Tensor]:
    _check_options(direction, layout, activations, "sigmoid tanh")
    step = partial(cells.gru, linear_before_reset=bool(linear_before_reset))
    return _layer(step, "zrn", x, (w, r, b), lengths, (h,), _outputs)


def _rnn(
    x: Tensor,
    w: Tensor,
    r: Tensor,
    b: Tensor | None = None,
    lengths: Tensor | None = None,
    h: Tensor | None = None,
    /,
    *,
    activations: Any = (),
    direction: bytes = b"forward",
    hidden_size: int = 0,
    layout: int = 0,
    _outputs: int,
) -> list[Tensor]:
    name = "relu" if b"Relu" in activations else "tanh"
    _check_options(direction, layout, activations, name)
    return _layer(cells.rnn(name), "h", x, (w, r, b), lengths, (h,), _outputs)


def _gating(a: Tensor, b: Tensor) -> Tensor:
    try:
        return formulas.multiply(a, b)
    except Unsupported:
        return cells.product(a, b)


OPERATORS: dict[str, Operator] = {"GRU": _gru, "LSTM": _lstm, "RNN": _rnn}
#: In a graph with a hidden state, a product of two values may be a gate that was written out.
WITH_HIDDEN_STATE: dict[str, Operator] = {"Mul": binary(_gating)}
