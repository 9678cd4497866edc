"""Archives of `torch.export.save`: a graph in JSON, and its weights.

`torch.export.load` is never called: it unpickles without restriction, and evaluates expressions.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.torch import pickles, programs, recurrent
from nfl_safety_monitor.networks.readers.torch.machines import OPERATORS, Machine, stateful
from nfl_safety_monitor.networks.readers.torch.operators import (
    checked_shape,
    is_random,
    unsupported,
)
from nfl_safety_monitor.networks.readers.tracer import Constant

_SCHEMA = 8
#: The schema numbers types from 1, and torch itself from 0.
_KINDS = {4: "Int", 5: "Long", 6: "Half", 7: "Float", 8: "Double", 12: "Bool", 13: "BFloat16"}
_TORCH_BFLOAT16 = 15
_STORED = {
    "parameter": "parameter_name",
    "buffer": "buffer_name",
    "tensor_constant": "tensor_constant_name",
}
_LITERALS = ("as_int", "as_ints", "as_float", "as_floats", "as_bool", "as_bools", "as_string")
_LISTS = {
    "as_tensors": lambda item: {"as_tensor": item},
    "as_sym_ints": lambda item: {"as_sym_int": item},
    "as_optional_tensors": lambda item: item,
}


class Exported:
    """The exported graph as a `Program`, for observations of `shape`."""

    def __init__(self, members: Mapping[str, bytes], choices: Choices) -> None:
        models = [name for name in members if name.startswith("models/") and name.endswith(".json")]
        if len(models) != 1:
            raise InputError(f"it holds {len(models)} graphs; save one, with torch.export.save")
        model = json.loads(members[models[0]])
        if model["schema_version"]["major"] != _SCHEMA:
            raise InputError("its version of torch.export is not read; export it to ONNX")
        self._choices = choices
        self._graph = model["graph_module"]["graph"]
        self._signature = model["graph_module"]["signature"]
        self._layout = model["graph_module"]["module_call_graph"][0]["signature"]["out_spec"]
        # Sampling is named first, since it begins with other operators that are not read.
        for name in sorted(map(_operator, self._graph["nodes"]), key=is_random, reverse=True):
            if not _is_assertion(name) and name.removesuffix("_") not in OPERATORS:
                raise unsupported(name)
            if name in recurrent.FUNCTIONS:
                raise Unbounded(
                    f"it is recurrent ({name}), which is not read from torch.export; save it with "
                    "torch.jit.script, or export it to ONNX"
                )
        self._weights: dict[str, Constant] = {}
        inputs = self._read_inputs(_Weights(members, models[0][len("models/") : -len(".json")]))
        self._observed = programs.observed(inputs, (), choices)
        self.shape = self._shape(self._observed)
        dtype = self._graph["tensor_values"][self._observed]["dtype"]
        if _KINDS.get(dtype) not in ("Float", "Double"):
            kind = _KINDS.get(dtype, "of another type").lower()
            raise InputError(f"its input is {kind}; export it with one of float32 or float64")

    def _read_inputs(self, weights: _Weights) -> list[str]:
        inputs = []
        for kind, spec in map(_variant, self._signature["input_specs"]):
            if kind in _STORED:
                self._weights[spec["arg"]["name"]] = weights[spec[_STORED[kind]]]
            elif kind == "user_input" and "as_tensor" in spec["arg"]:
                inputs.append(spec["arg"]["as_tensor"]["name"])
            elif kind not in ("constant_input", "user_input"):  # Plain values are in the graph.
                raise InputError(f"it has an input of the kind {kind}; export tensors only")
        return inputs

    def _shape(self, name: str) -> programs.Shape:
        """The shape of an input. A dynamic first axis is the batch; any other axis keeps the size
        that it was exported with.
        """
        sizes = self._graph["tensor_values"][name]["sizes"]
        shape = [size.get("as_int") or size["as_expr"]["hint"]["as_int"] for size in sizes]
        if len(sizes) > 1 and "as_expr" in sizes[0]:
            shape[0] = 1
        given = programs.split_shape(self._choices)[1] if name == self._observed else None
        if given is None and len(shape) > 1 and shape[0] != 1:
            raise InputError(
                f"its input {name} has the shape {shape}; export it with a batch of one or a "
                f"dynamic one, or give `input` as '{shape}' if that is one observation"
            )
        return checked_shape(given if given and len(given) == len(shape) else shape)

    def __call__(self, machine: Machine, x: Any) -> Any:
        values = {name: machine.tensor(each, stored=True) for name, each in self._weights.items()}
        for name in self._choices.constants:
            values[name] = machine.tensor(self._choices.constant(name, self._shape(name)))
        values[self._observed] = x
        for node in self._graph["nodes"]:
            if not _is_assertion(_operator(node)):
                _run_node(node, machine, values)
        outputs = []
        for kind, spec in map(_variant, self._signature["output_specs"]):
            if kind == "user_output":
                outputs.append(_argument(spec["arg"], values))
            elif kind != "user_input_mutation":
                raise stateful()
        return programs.action_of(_nested(json.loads(self._layout)[1], outputs), self._choices)


class _Weights:
    """The archive's stored tensors by name, whether they are raw or pickled."""

    def __init__(self, members: Mapping[str, bytes], model: str) -> None:
        self._members = members
        self._raw: dict[str, tuple[str, Any]] = {}
        self._pickled: dict[str, Any] = {}
        for kind in ("weights", "constants"):
            folder = f"data/{kind}/"
            if config := members.get(f"{folder}{model}_{kind}_config.json"):
                self._raw |= {k: (folder, v) for k, v in json.loads(config)["config"].items()}
            elif saved := members.get(f"{folder}{model}.pt") or members.get(folder + model):
                self._pickled |= pickles.entries_of(pickles.saved_object(saved)) or {}

    def __getitem__(self, name: str) -> Constant:
        if name in self._pickled:
            return pickles.tensor_of(self._pickled[name])
        folder, entry = self._raw[name]
        if entry["use_pickle"]:
            raise InputError(f"its weight {name} is a pickled object; export plain tensors")
        meta = entry["tensor_meta"]
        return pickles.strided(
            self._members[folder + entry["path_name"]],
            _KINDS.get(meta["dtype"], "unusual"),
            meta["storage_offset"]["as_int"],
            [size["as_int"] for size in meta["sizes"]],
            [stride["as_int"] for stride in meta["strides"]],
        )


def _variant(union: Mapping[str, Any]) -> tuple[str, Any]:
    """The tag and the content of a union, which the JSON writes as an object with one key."""
    ((kind, content),) = union.items()
    return kind, content


def _operator(node: Mapping[str, Any]) -> str:
    target: str = node["target"]
    return target.split(".")[3] if target.startswith("torch.ops.aten.") else target


def _is_assertion(name: str) -> bool:
    return name == "_assert_tensor_metadata"


def _run_node(node: Mapping[str, Any], machine: Machine, values: dict[str, Any]) -> None:
    (_, first), *rest = ((each["name"], _argument(each["arg"], values)) for each in node["inputs"])
    result = machine.call(_operator(node), first, **dict(rest))
    results = result if len(node["outputs"]) > 1 else [result]
    for (kind, output), value in zip(map(_variant, node["outputs"]), results, strict=True):
        if kind == "as_tensors":
            values.update(zip((each["name"] for each in output), value, strict=True))
        elif kind != "as_none":
            values[output.get("name") or output["as_name"]] = value


def _argument(argument: Mapping[str, Any], values: Mapping[str, Any]) -> Any:
    kind, content = _variant(argument)
    if kind in _LISTS:
        return [_argument(_LISTS[kind](item), values) for item in content]
    if kind == "as_float":
        return float(content)  # Infinity is written as text.
    if kind in _LITERALS:
        return content
    if kind == "as_tensor":
        return values[content["name"]]
    if kind == "as_sym_int":
        return values[content["as_name"]] if "as_name" in content else content["as_int"]
    if kind == "as_scalar_type":
        return _TORCH_BFLOAT16 if _KINDS.get(content) == "BFloat16" else content - 1
    if kind in ("as_none", "as_device", "as_layout", "as_memory_format"):
        return None
    raise unsupported(f"with an argument of the kind {kind}")


def _nested(layout: Mapping[str, Any], leaves: list[Any]) -> Any:
    """The flat outputs, back in the tuples and dicts that `forward` returned."""
    if layout["type"] is None:
        return leaves.pop(0)
    children = [_nested(child, leaves) for child in layout["children_spec"]]
    if layout["type"] in ("builtins.dict", "collections.OrderedDict"):
        return dict(zip(json.loads(layout["context"]), children, strict=True))
    return children
