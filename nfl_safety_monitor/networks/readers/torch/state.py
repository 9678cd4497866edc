"""State dicts, alone or inside a checkpoint. They hold weights only; the user says the rest."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.torch import pickles
from nfl_safety_monitor.networks.readers.torch.machines import Machine
from nfl_safety_monitor.networks.readers.torch.operators import recurrent
from nfl_safety_monitor.networks.readers.torch.pickles import Inert
from nfl_safety_monitor.networks.readers.torch.programs import checked_network

Tensors = Mapping[str, Inert]
#: An operator, and its arguments after the first. A dict at the end holds the named ones.
Step = tuple[Any, ...]

_MAX_ENTRIES = 100_000
_ACTIVATIONS: dict[str, Step] = {
    **{name: (name,) for name in ("relu", "relu6", "tanh", "sigmoid", "silu", "gelu", "selu")},
    **{name: (name,) for name in ("elu", "celu", "softplus", "hardtanh")},
    **dict.fromkeys(("identity", "linear", "none"), ("alias",)),
    **dict.fromkeys(("leakyrelu", "lrelu"), ("leaky_relu",)),
    "swish": ("silu",),
    "gelutanh": ("gelu", {"approximate": "tanh"}),
}
_WITH_PARAMETER = ("leaky_relu", "elu", "celu", "softplus")
_NORMALISER = re.compile(r"norm(?!al$)|mean_std|rms|scaler|(^|[._])(obs_)?mean$", re.IGNORECASE)
#: What rsl_rl's EmpiricalNormalization adds to the deviation, unless it is told otherwise.
_RSL_RL_EPSILON = 1e-2


def read_state(saved: Any, choices: Choices) -> Network:
    choices.refuse("constants")
    tensors = tensors_in(saved)
    if not tensors:
        raise InputError(
            f"it holds a pickled {pickles.origin_of(saved) or type(saved).__name__} and no state "
            "dict, and loading that could run code; save `model.state_dict()`, or use "
            "torch.export.save or torch.jit.save"
        )
    refuse_other_layers(tensors)
    layers = _chosen_layers(tensors, choices.output)
    steps = _normaliser(tensors, layers, choices.input)
    for layer, activation in zip(layers, _activations(layers, choices.activation), strict=True):
        steps += [linear_step(tensors, layer), activation]
    return network_of(steps, pickles.shape_of(tensors[_key(layers[0], "weight")])[1])


def network_of(steps: Sequence[Step], inputs: int) -> Network:
    def program(machine: Machine, x: Any) -> Any:
        for name, *rest in steps:
            named = rest.pop() if rest and isinstance(rest[-1], dict) else {}
            values = [machine.tensor(each) if hasattr(each, "shape") else each for each in rest]
            x = machine.call(name, x, *values, **named)
        return x

    return checked_network(program, (1, inputs))


def tensors_in(saved: Any) -> dict[str, Inert]:
    """Every tensor in nested dicts, by its dotted path, in the file's order."""
    tensors: dict[str, Inert] = {}
    pending = [("", saved)]
    for _ in range(_MAX_ENTRIES):
        if not pending:
            return tensors
        path, value = pending.pop()
        if len(path) > 1000:
            break
        if pickles.is_tensor(value) and path:
            if path in tensors:
                raise InputError(f"two tensors are named {path}; save the actor's state dict only")
            tensors[path] = value
        entries = pickles.entries_of(value) or {}
        pending += [(_key(path, str(key)), each) for key, each in entries.items()][::-1]
    raise InputError("it is too large or nested too deeply; save the actor's state dict only")


def refuse_other_layers(tensors: Tensors) -> None:
    """Such a layer may feed the chosen ones, and a state dict cannot tell."""
    for name, tensor in tensors.items():
        if "weight_hh" in name:
            raise recurrent(f"an LSTM, GRU or RNN at {name}")
        if name.endswith("weight") and len(pickles.shape_of(tensor)) > 2:
            raise InputError(f"it is a CNN ({name}); use a policy of dense layers")


def linear_step(tensors: Tensors, layer: str) -> Step:
    bias = tensors.get(_key(layer, "bias"))
    weight = pickles.tensor_of(tensors[_key(layer, "weight")])
    return ("linear", weight, None if bias is None else pickles.tensor_of(bias))


def activation_step(text: str) -> Step:
    """From a name in any case, with an optional parameter: `ELU`, `leaky_relu(0.2)`."""
    match = re.fullmatch(r"(\w+)(?:\(([-+.\de]+)?\))?", text.strip().lower())
    step = _ACTIVATIONS.get(match[1].replace("_", "")) if match else None
    if not match or not step or (match[2] and step[0] not in _WITH_PARAMETER):
        raise InputError(
            f"the activation {text.strip()!r} is not supported; use relu, leaky_relu, elu, selu, "
            "celu, tanh, sigmoid, silu, gelu, gelu_tanh, softplus, relu6, hardtanh or identity"
        )
    return (*step, float(match[2])) if match[2] else step


def stacks(tensors: Tensors) -> dict[str, list[str]]:
    """Dense layers numbered in a row, by their prefix: `actor.0, actor.2` or `fc1, fc2`."""
    found: dict[str, list[tuple[int, str]]] = {}
    for layer in _dense_layers(tensors):
        stem = layer.rstrip("0123456789")
        found.setdefault(stem.rstrip("._"), []).append((int(layer[len(stem) :] or -1), layer))
    return {prefix: [layer for _, layer in sorted(each)] for prefix, each in found.items()}


def _dense_layers(tensors: Tensors) -> list[str]:
    return [
        name.rpartition(".")[0]
        for name, tensor in tensors.items()
        if name.rpartition(".")[2] == "weight" and len(pickles.shape_of(tensor)) == 2
    ]


def _key(prefix: str, name: str) -> str:
    return f"{prefix}.{name}" if prefix else name


def _matching(names: Sequence[str], choice: str) -> list[str]:
    """The name itself, or else all that end with it."""
    choice = choice.strip().rstrip(".")
    return [choice] if choice in names else [name for name in names if name.endswith(f".{choice}")]


def _chosen_layers(tensors: Tensors, choice: str | int | None) -> list[str]:
    found = stacks(tensors)
    options = {**{layer: [layer] for layer in _dense_layers(tensors)}, **found}
    picks = [list(found)]
    if choice is not None:
        picks = [_matching(list(options), part) for part in str(choice).split(",")]
    if any(len(pick) != 1 for pick in picks):
        listed = "; ".join(f"{name!r} ({_sizes(tensors, found[name])})" for name in found)
        raise InputError(
            f"its stacks of dense layers are: {listed or 'none'}; name the actor's with `output`, "
            "or several in order with commas"
        )
    layers = [layer for (pick,) in picks for layer in options[pick]]
    shapes = [pickles.shape_of(tensors[_key(layer, "weight")]) for layer in layers]
    if any(before[0] != after[1] for before, after in pairwise(shapes)):
        raise InputError(f"the layers {layers} do not fit in a row; list them in `output`")
    _refuse_strangers(tensors, layers)
    return layers


def _sizes(tensors: Tensors, layers: Sequence[str]) -> str:
    shapes = [pickles.shape_of(tensors[_key(layer, "weight")]) for layer in layers]
    return " → ".join(map(str, [shapes[0][1], *(shape[0] for shape in shapes)]))


def _refuse_strangers(tensors: Tensors, layers: Sequence[str]) -> None:
    """Other weights beside the chosen layers, such as a LayerNorm's, are part of the function."""
    parents = {layer.rpartition(".")[0] for layer in layers}
    dense = _dense_layers(tensors)
    for name in tensors:
        owner, _, last = name.rpartition(".")
        if owner in dense and last in ("weight", "bias"):
            continue
        parent, _, child = owner.rpartition(".")
        is_sibling = parent in parents and (child.isdecimal() or last.startswith("weight"))
        is_scaling = owner in parents and re.search("scale|bias|offset", last)
        if (owner and owner in layers) or is_sibling or is_scaling:
            raise InputError(
                f"{name} is not part of a dense layer, and a state dict does not say how it is "
                "used; export the model with torch.export.save or torch.jit.save"
            )


def _activations(layers: Sequence[str], text: str | None) -> list[Step]:
    if text is None:
        raise InputError(
            "a state dict does not record its activation; name it with `activation`, such as "
            f"'elu', or give one for each of its {len(layers)} layers, with commas"
        )
    steps = [activation_step(part) for part in text.split(",")]
    if len(steps) == len(layers) > 1:
        return steps
    if len(steps) == len(layers) == 1 and steps[0] != ("alias",):
        raise InputError("it has one layer and so no hidden activation; name 'identity'")
    places = [layer.rpartition(".") for layer in layers]
    adjacent = {
        int(b[2]) - int(a[2]) == 1
        for a, b in pairwise(places)
        if a[0] == b[0] and (a[2] + b[2]).isdecimal()
    }
    if len(steps) != 1 or len(adjacent) > 1:
        raise InputError(f"give `activation` one name for each of {list(layers)}, with commas")
    return [*steps * (len(layers) - 1), ("alias",)]


def _normaliser(tensors: Tensors, layers: Sequence[str], choice: str | int | None) -> list[Step]:
    found = [name for name in tensors if _NORMALISER.search(name)]
    dense = _dense_layers(tensors)
    owners = list(dict.fromkeys(name.rpartition(".")[0] or name for name in found))
    owners = [owner for owner in owners if owner not in dense]
    if choice == "raw" or (choice in (None, 0) and not owners):
        return []
    picks = _matching(owners, str(choice))
    if len(picks) != 1:
        raise InputError(
            f"its normalisers are {owners}; give `input` as the one before {layers[0]}, or as "
            "'raw' if the observation is not normalised"
        )
    mean, deviation = (tensors.get(_key(picks[0], name)) for name in ("_mean", "_std"))
    if mean is None or deviation is None:
        raise InputError(
            f"{picks[0]} is not rsl_rl's normaliser, and a state dict does not hold its formula; "
            "export the model with torch.export.save or torch.jit.save"
        )
    divisor = pickles.tensor_of(deviation) + _RSL_RL_EPSILON
    return [("sub", pickles.tensor_of(mean)), ("div", divisor)]
