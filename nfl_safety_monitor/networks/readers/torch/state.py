"""State dicts, alone or inside a checkpoint. They hold weights only; the user says the rest."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.torch import pickles
from nfl_safety_monitor.networks.readers.torch.checkpoints import (
    Checkpoint,
    is_within,
    joined,
    matching,
)
from nfl_safety_monitor.networks.readers.torch.leftovers import (
    check_head,
    check_leftovers,
    is_input_statistic,
)
from nfl_safety_monitor.networks.readers.torch.machines import Machine
from nfl_safety_monitor.networks.readers.torch.pickles import Inert
from nfl_safety_monitor.networks.readers.torch.programs import checked_network
from nfl_safety_monitor.networks.readers.tracer import MAX_LAYERS

Tensors = Mapping[str, Inert]
#: An operator, and its arguments after the first. A dict at the end holds the named ones.
Step = tuple[Any, ...]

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
_DEVIATION = re.compile(r"(obs|observation|state|input)s?_(std|var|count)$", re.IGNORECASE)
_RSL_RL_BUFFERS = ("_mean", "_std", "_var", "count")
#: What rsl_rl's EmpiricalNormalization adds to the deviation, unless it is told otherwise.
_RSL_RL_EPSILON = 1e-2


def read_state(saved: Any, choices: Choices) -> Network:
    """The network of the dense layers that `choices` picks from a saved object."""
    choices.refuse("constants")
    checkpoint = Checkpoint(saved)
    if not checkpoint.tensors:
        raise InputError(
            f"it holds a pickled {pickles.origin_of(saved) or type(saved).__name__} and no state "
            "dict, and loading that could run code; save `model.state_dict()`, or use "
            "torch.export.save or torch.jit.save"
        )
    _refuse_other_layers(checkpoint.tensors)
    output, kept = _split_slice(choices.output)
    layers = _chosen_layers(checkpoint, output)
    steps, normalisers = _normaliser(checkpoint, layers, choices.input)
    check_leftovers(checkpoint, layers, normalisers, choices)
    for layer, activation in zip(layers, _activations(layers, choices), strict=True):
        steps += [linear_step(checkpoint.tensors, layer), activation]
    if kept is None:
        check_head(checkpoint, layers, choices.label)
    else:
        steps.append(_slice_step(kept, checkpoint.sizes(layers[-1])[1]))
    return network_of(steps, checkpoint.sizes(layers[0])[0])


def network_of(steps: Sequence[Step], inputs: int) -> Network:
    return checked_network(lambda machine, x: run_steps(steps, machine, x), (1, inputs))


def run_steps(steps: Sequence[Step], machine: Machine, x: Any) -> Any:
    for name, *rest in steps:
        named = rest.pop() if rest and isinstance(rest[-1], dict) else {}
        values = [machine.tensor(each) if hasattr(each, "shape") else each for each in rest]
        x = machine.call(name, x, *values, **named)
    return x


def _refuse_other_layers(tensors: Tensors) -> None:
    """Refuses convolutions and recurrent layers. One may feed the chosen layers, and a state dict
    does not say whether it does.
    """
    for name, tensor in tensors.items():
        is_convolution = name.endswith("weight") and len(pickles.shape_of(tensor)) > 2
        if is_convolution or "weight_hh" in name:
            raise Unbounded(
                f"it is {'a CNN' if is_convolution else 'recurrent'} ({name}), and a state dict "
                "does not record how that layer is used; export the model with torch.jit.script "
                "or to ONNX"
            )


def linear_step(tensors: Tensors, layer: str) -> Step:
    bias = tensors.get(joined(layer, "bias"))
    weight = pickles.tensor_of(tensors[joined(layer, "weight")])
    return ("linear", weight, None if bias is None else pickles.tensor_of(bias))


def activation_step(text: str) -> Step:
    """The step for an activation's name, in any case and with an optional parameter: `ELU`,
    `leaky_relu(0.2)`.
    """
    match = re.fullmatch(r"(\w+)(?:\(([-+.\de]+)?\))?", text.strip().lower())
    step = _ACTIVATIONS.get(match[1].replace("_", "")) if match else None
    if not match or not step or (match[2] and step[0] not in _WITH_PARAMETER):
        raise InputError(
            f"the activation {text.strip()!r} is not supported; use relu, leaky_relu, elu, selu, "
            "celu, tanh, sigmoid, silu, gelu, gelu_tanh, softplus, relu6, hardtanh or identity"
        )
    return (*step, float(match[2])) if match[2] else step


def _split_slice(output: str | int | None) -> tuple[str | int | None, slice | None]:
    """Splits the choice of output into the layers and the range of their outputs to keep:
    `actor[:2]` or `[:2]`.
    """
    if not isinstance(output, str) or "[" not in output:
        return output, None
    match = re.fullmatch(r"(.*)\[ *([0-9]*) *: *([0-9]*) *\]", output.strip())
    if not match:
        raise InputError(f"the output {output!r} has no valid range; write it as 'actor[:2]'")
    return match[1].strip() or None, slice(*(int(n) if n else None for n in match.groups()[1:]))


def _slice_step(kept: slice, outputs: int) -> Step:
    start, stop = kept.start or 0, outputs if kept.stop is None else kept.stop
    if not start < stop <= outputs:
        raise InputError(f"its last layer has {outputs} outputs; give `output` a range within them")
    return ("slice", -1, start, stop)


def _chosen_layers(checkpoint: Checkpoint, choice: str | int | None) -> list[str]:
    found = checkpoint.stacks()
    options = {**{layer: [layer] for layer in checkpoint.dense}, **found}
    picks = [list(found)]
    if choice is not None:
        picks = [matching(list(options), part) for part in str(choice).split(",")]
    if any(len(pick) != 1 for pick in picks):
        listed = "; ".join(f"{name!r} ({_sizes(checkpoint, found[name])})" for name in found)
        raise InputError(
            f"its stacks of dense layers are: {listed or 'none'}; name the actor's with `output`, "
            "or several in order with commas"
        )
    layers = [layer for (pick,) in picks for layer in options[pick]]
    if len(layers) > MAX_LAYERS:
        raise InputError(f"it has over {MAX_LAYERS:,} layers in a row; use a shallower network")
    if any(before[1] != after[0] for before, after in pairwise(map(checkpoint.sizes, layers))):
        raise InputError(f"the layers {layers} do not fit in a row; list them in `output`")
    return layers


def _sizes(checkpoint: Checkpoint, layers: Sequence[str]) -> str:
    sizes = [checkpoint.sizes(layer) for layer in layers]
    return " → ".join(map(str, [sizes[0][0], *(outputs for _, outputs in sizes)]))


def _activations(layers: Sequence[str], choices: Choices) -> list[Step]:
    text = choices.activation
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
    if steps[0] != ("alias",):
        choices.warn_of_linear_end(len(layers))
    return [*steps * (len(layers) - 1), ("alias",)]


def _normaliser(
    checkpoint: Checkpoint, layers: Sequence[str], choice: str | int | None
) -> tuple[list[Step], list[str]]:
    """The steps of the chosen normaliser, if there is one, and the names of all normalisers that
    the choice accounts for.
    """
    names = checkpoint.arrays if choice == "raw" else checkpoint.tensors
    found = [name for name in names if _NORMALISER.search(name)]
    owners = list(dict.fromkeys(_owner(name, layers) for name in found))
    owners = [owner for owner in owners if owner not in checkpoint.dense]
    statistics = [owner for owner in owners if is_input_statistic(checkpoint, owner)]
    if choice in (None, 0) and not statistics:
        return [], []
    if choice == "raw":
        return [], [*statistics, *filter(_DEVIATION.search, checkpoint.arrays)]
    picks = matching(owners, str(choice))
    if len(picks) != 1:
        raise InputError(
            f"its normalisers are {statistics}; give `input` as the one before {layers[0]}, or as "
            "'raw' if the observation is not normalised"
        )
    mean, deviation = (checkpoint.tensors.get(joined(picks[0], name)) for name in ("_mean", "_std"))
    if mean is None or deviation is None:
        raise InputError(
            f"{picks[0]} is not rsl_rl's normaliser, and a state dict does not hold its formula; "
            "export the model with torch.export.save or torch.jit.save"
        )
    divisor = pickles.tensor_of(deviation) + _RSL_RL_EPSILON
    steps: list[Step] = [("sub", pickles.tensor_of(mean)), ("div", divisor)]
    others = [owner for owner in statistics if owner != picks[0]]
    return steps, [*others, *(joined(picks[0], name) for name in _RSL_RL_BUFFERS)]


def _owner(name: str, layers: Sequence[str]) -> str:
    """The module of a tensor, or the tensor itself if that module also holds the layers."""
    module = name.rpartition(".")[0]
    return name if not module or any(is_within(layer, module) for layer in layers) else module
