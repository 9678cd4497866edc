"""One step of an LSTM, a GRU or a plain RNN on traced tensors, whatever the file's format.

The input and each part of the state are (batch, size). A step returns the next state, h first.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.networks.activations import BLEND, PRODUCT, Activation
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.tracer import Constant, Tensor, Traced

_SIGMOID, _TANH = Activation("sigmoid"), Activation("tanh")

State = Sequence[Tensor]


class Gate(NamedTuple):
    """The weights of one gate, as (size, inputs) and (size, size), and their biases."""

    on_input: Constant
    on_state: Constant
    input_bias: Constant
    state_bias: Constant

    def of_input(self, x: Tensor) -> Tensor:
        return tracer.add(tracer.matmul(x, self.on_input.T), self.input_bias)

    def of_state(self, h: Tensor) -> Tensor:
        return tracer.add(tracer.matmul(h, self.on_state.T), self.state_bias)

    def activated(self, activation: Activation, x: Tensor, h: Tensor) -> Tensor:
        """The gate's output on the input x and the state h."""
        # A runtime may sum the products of both parts as one chain.
        z = tracer.add(self.of_input(x), self.of_state(h))
        return tracer.activate(tracer.rounded(z, min(x.shape[-1], h.shape[-1]) + 1), activation)


#: The gates by their letters.
Gates = dict[str, Gate]
Step = Callable[[Gates, Tensor, State], State]


def gates_of(order: str, *arrays: Constant | None) -> Gates:
    """The gates, from the four arrays of a `Gate` that each stack all gates in `order`. A missing
    bias is zero.
    """
    rows = len(np.asarray(arrays[0]))
    parts = [np.split(np.zeros(rows) if each is None else each, len(order)) for each in arrays]
    return {letter: Gate(*own) for letter, *own in zip(order, *parts, strict=True)}


def lstm(gates: Gates, x: Tensor, state: State) -> State:
    """One step of an LSTM, with the input, forget and output gates i, f and o, and the
    candidate g.
    """
    h, c = state
    i, f, o = (gates[letter].activated(_SIGMOID, x, h) for letter in "ifo")
    c = tracer.add(product(f, c), product(i, gates["g"].activated(_TANH, x, h)))
    return product(o, tracer.activate(c, _TANH)), c


def gru(gates: Gates, x: Tensor, state: State, *, linear_before_reset: bool = True) -> State:
    """One step of a GRU, with the reset and update gates r and z, and the candidate n."""
    (h,), candidate = state, gates["n"]
    r, z = (gates[letter].activated(_SIGMOID, x, h) for letter in "rz")
    if linear_before_reset:
        recalled = product(r, candidate.of_state(h))
        n = tracer.activate(tracer.add(candidate.of_input(x), recalled), _TANH)
    else:
        n = candidate.activated(_TANH, x, product(r, h))
    return (tracer.join(BLEND, z, n, h),)


def rnn(activation: str) -> Step:
    """The step of a plain RNN, whose one gate is h."""
    return lambda gates, x, state: (gates["h"].activated(Activation(activation), x, state[0]),)


def unroll(step: Step, gates: Gates, sequence: Tensor, state: State) -> tuple[Tensor, State]:
    """Steps through a sequence of (time, batch, inputs). Returns h at each time, and the last
    state.
    """
    outputs = []
    for time in range(sequence.shape[0]):
        state = step(gates, tracer.picked(sequence, time), state)
        outputs.append(state[0])
    return stack(outputs), state


def product(a: Tensor, b: Tensor) -> Tensor:
    """a·b entry by entry, where both may depend on the input."""
    if not isinstance(a, Traced) or not isinstance(b, Traced):
        return tracer.multiply(a, b)
    shape = np.broadcast_shapes(a.shape, b.shape)
    factors = [tracer.rearrange(x, lambda entries: np.broadcast_to(entries, shape)) for x in (a, b)]
    return tracer.join(PRODUCT, *factors)


def stack(parts: Sequence[Tensor]) -> Tensor:
    return tracer.concatenate([tracer.reshape(part, (1, *part.shape)) for part in parts], 0)


def unsupported_option(option: str) -> Unbounded:
    return Unbounded(
        f"its recurrent layer {option}, which is not supported; use a plain LSTM, GRU or RNN that "
        "runs forward in time"
    )
