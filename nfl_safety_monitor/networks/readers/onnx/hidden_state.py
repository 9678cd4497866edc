"""Which inputs of an ONNX graph are a hidden state, and which output gives the next value of each.

A file does not say that an output is fed back. An output is taken to be fed back to an input if a
recurrent layer starts from the one and ends in the other, or if both have the usual names of a
hidden state.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import onnx

from nfl_safety_monitor.errors import InputError

#: By operator: for each part of the state, the position of its input and that of its output.
_STATE_PORTS = {"LSTM": ((5, 1), (6, 2)), "GRU": ((5, 1),), "RNN": ((5, 1),)}
#: These only move the entries of their first input, or for Concat those of all.
_MOVES = {"Cast", "Concat", "Expand", "Flatten", "Gather", "Identity", "Reshape", "Slice", "Split"}
_MOVES |= {"Squeeze", "Transpose", "Unsqueeze"}
_NAMED_INPUT = re.compile(r"((?:[hc]x?|hidden|cell|recurrent)(?:_state)?_?\d*)_in")


def next_states(graph: onnx.GraphProto) -> dict[str, list[str]]:
    """For each input that is a hidden state, in the graph's order, the outputs that may be its next
    value.
    """
    makers = {name: node for node in graph.node for name in node.output if name}
    weights = {each.name for each in graph.initializer}
    outputs = {each.name: _origins(each.name, makers) for each in graph.output}
    ends: dict[str, set[str]] = {}
    for node in graph.node:
        for before, after in _STATE_PORTS.get(node.op_type, ()):
            for name in _origins("".join(node.input[before : before + 1]), makers):
                ends.setdefault(name, set()).add("".join(node.output[after : after + 1]))
    pairs = {}
    for name in (each.name for each in graph.input if each.name not in weights):
        named = _NAMED_INPUT.fullmatch(name)
        if named and f"{named[1]}_out" in outputs:
            pairs[name] = [f"{named[1]}_out"]
        elif name in ends:
            pairs[name] = [output for output, origins in outputs.items() if origins == ends[name]]
    return pairs


def fed_back(name: str, candidates: Sequence[str]) -> str:
    """The output that is fed back to the input `name`, of those that `next_states` found."""
    if len(candidates) != 1:
        raise InputError(
            f"its input {name!r} is a hidden state, but {len(candidates)} outputs give the next "
            "one; export the next state too, and name the pairs h_in and h_out, c_in and c_out"
        )
    return candidates[0]


def _origins(name: str, makers: Mapping[str, onnx.NodeProto]) -> set[str]:
    """The inputs and computed tensors whose entries are moved into the tensor `name`."""
    seen, origins, waiting = {name}, set(), [name]
    while waiting:
        node = makers.get(tensor := waiting.pop())
        if node is None or node.op_type not in _MOVES:
            origins.add(tensor)
            continue
        moved = set(node.input if node.op_type == "Concat" else node.input[:1]) - seen
        seen |= moved
        waiting += moved
    return origins
