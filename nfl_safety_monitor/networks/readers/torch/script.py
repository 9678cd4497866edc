"""TorchScript archives, scripted, traced or frozen.

`torch.jit.load` runs a file's `__setstate__` methods and default arguments, and TorchScript can
write files. So the network is read without it, and it sees only an archive that passed `_is_plain`.
"""

from __future__ import annotations

import ast
import io
import pickletools
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices, choose
from nfl_safety_monitor.networks.readers.self_check import self_check
from nfl_safety_monitor.networks.readers.torch import programs, recurrent
from nfl_safety_monitor.networks.readers.torch import script_code as code
from nfl_safety_monitor.networks.readers.torch.machines import OPERATORS, Machine, Tracing
from nfl_safety_monitor.networks.readers.torch.pickles import Inert, shape_of, unpickle
from nfl_safety_monitor.networks.readers.torch.state_arguments import StateArguments
from nfl_safety_monitor.networks.readers.torch.stored import Stored
from nfl_safety_monitor.networks.readers.tracer import Constant

_MAX_CODE = 4 << 20
_PICKLES = ("data.pkl", "constants.pkl")
_NEEDED = re.compile(r"(data|constants)(\.pkl|/\d+)|code/.*\.py|(\.data/)?version|byteorder")
_PICKLED_NAMES = re.compile(
    r"__torch__(?!\.torch\.classes)[\w.]* \w+|torch\._utils _rebuild_tensor_v2|torch \w+Storage"
    r"|collections OrderedDict|torch\.jit\._pickle (build_\w+list|restore_type_tag)"
)
_ALLOWED = frozenset(
    (
        *(f"torch.{name}{suffix}" for name in OPERATORS for suffix in ("", "_")),
        *(f"torch.{name}" for name in code.PLAIN),
        *(f"ops.prim.{name}" for name in code.PRIMITIVES),
    )
)


class _Script:
    """A parsed TorchScript archive. Calling it runs `forward` as a `Program`."""

    def __init__(self, members: Mapping[str, bytes], choices: Choices) -> None:
        self.trees = _parse(members)
        self.choices = choices
        self.definitions = {
            f"{package}.{each.name}": each
            for package, tree in self.trees.items()
            for each in tree.body
            if isinstance(each, ast.ClassDef | ast.FunctionDef)
        }
        _refuse_by_name(self.trees.values())
        self.is_recurrent = _has_recurrent_layer(self.trees.values())
        self.module = unpickle(members["data.pkl"], lambda key: members[f"data/{key}"])
        self.constants = unpickle(members["constants.pkl"], lambda key: members[f"constants/{key}"])
        self.arrays: dict[Inert, Constant] = {}
        self.forward = code.method_of(self.definitions, self.module, "forward")
        self.types = {
            each.arg: ast.unparse(each.annotation or ast.Name("Tensor"))
            for each in self.forward.args.args[1:]
        }
        names = list(self.types)
        optional = names[len(names) - len(self.forward.args.defaults) :]
        chosen = programs.split_shape(choices)[0] or 0
        others = [name for name in names if name not in choices.constants and self.is_recurrent]
        others = [name for name in others if name != names[choose(names, chosen, "input")]]
        state = {name: self.types[name] for name in others if "Tensor" in self.types[name]}
        self.state = StateArguments(state, self.module)
        self.observed = programs.observed(names, [*optional, *state], choices)

    def arguments(self, x: Any, tensor: Any) -> dict[str, Any]:
        named = {self.observed: x}
        for name, given in self.choices.constants.items():
            number = {"bool": bool, "int": int, "float": float}.get(self.types[name])
            values = checked(np.asarray(given) * 1, f"the constant {name!r}", 0, 1, 2, 3)
            shape = (*[1] * (len(x.shape) - values.ndim), *values.shape)
            named[name] = number(values.item()) if number else tensor(values.reshape(shape).copy())
        return named

    def result(self, stored: Stored, x: Any, state: Sequence[Any] = ()) -> Any:
        interpreter = code.Interpreter(self.definitions, self.constants, stored)
        arguments = self.arguments(x, stored.machine.tensor) | self.state.named(state)
        return interpreter.call(self.forward, [self.module], arguments)

    def __call__(self, machine: Machine, x: Any) -> Any:
        return programs.action_of(self.result(Stored(machine, self.arrays, None), x), self.choices)

    def attempt(self, shape: programs.Shape) -> Stored:
        """A trial call on an observation of `shape`. Returns the stored tensors as it left them."""
        stored = Stored(Tracing(), self.arrays, {} if self.is_recurrent else None)
        x, *state = (stored.machine.tensor(np.ones(each)) for each in (shape, *self.state.shapes))
        self.result(stored, x, state)
        return stored

    def with_state_in_buffers(self, buffers: Sequence[Inert], shape: programs.Shape) -> Network:
        """The policy whose hidden state is the `buffers` that each call overwrites."""

        def step(machine: Machine, x: Any, hidden: list[Any]) -> list[Any]:
            stored = Stored(machine, self.arrays, dict(zip(buffers, hidden, strict=True)))
            action = programs.action_of(self.result(stored, x), self.choices)
            return [action, *map(stored.latest, buffers)]

        return programs.checked_policy(step, [shape, *map(shape_of, buffers)])

    def with_state_in_arguments(self, shape: programs.Shape) -> Network:
        """The policy whose caller feeds some of each call's results to the next."""

        def results(machine: Machine, x: Any, hidden: list[Any]) -> dict[str, Any]:
            return programs.leaves(self.result(Stored(machine, self.arrays, None), x, hidden))

        fed_back = self.state.fed_back(
            lambda machine, hidden: results(machine, machine.tensor(np.zeros(shape)), hidden)
        )

        def step(machine: Machine, x: Any, hidden: list[Any]) -> list[Any]:
            found = results(machine, x, hidden)
            others = {name: each for name, each in found.items() if name not in fed_back}
            action = programs.action_of(
                others if self.choices.output is None else found, self.choices
            )
            return [action, *(found[name] for name in fed_back)]

        return programs.checked_policy(step, [shape, *self.state.shapes])


def read_script(members: Mapping[str, bytes], choices: Choices) -> Network:
    """The network of a TorchScript archive. It is checked against TorchScript's own runtime if the
    archive is safe to load, and otherwise operator by operator.
    """
    script = _Script(members, choices)
    shape = programs.input_shape(script.attempt, choices, (ValueError, IndexError))
    if script.state.shapes:
        return script.with_state_in_arguments(shape)
    if script.is_recurrent and (buffers := script.attempt(shape).changed()):
        return script.with_state_in_buffers(buffers, shape)
    pickled = b"".join(members[name] for name in _PICKLES)
    doubles = b"DoubleStorage" in pickled
    # With both kinds of float, the file does not say which of them its input has.
    if (doubles and b"FloatStorage" in pickled) or not _is_plain(members, script):
        return programs.checked_network(script, shape)
    network = programs.traced(script, shape)
    _compare_with_jit(network, _load_checked(members), script, shape, doubles)
    return network


def _parse(members: Mapping[str, bytes]) -> dict[str, ast.Module]:
    sources = {name: text for name, text in members.items() if re.fullmatch(r"code/.*\.py", name)}
    if sum(map(len, sources.values())) > _MAX_CODE:
        raise InputError("it holds too much code for a policy; export the actor only")
    return {
        name[len("code/") : -len(".py")].replace("/", "."): ast.parse(text.decode())
        for name, text in sources.items()
    }


def _refuse_by_name(trees: Iterable[ast.Module]) -> None:
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef) and node.name == "__setstate__":
            raise InputError(
                "it has a `__setstate__` method, which is code to run on loading; export a "
                "module that has none, and that is not quantised"
            )


def _has_recurrent_layer(trees: Iterable[ast.Module]) -> bool:
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute))
    return any(code.dotted(node).removeprefix("torch.") in recurrent.FUNCTIONS for node in nodes)


def _is_plain(members: Mapping[str, bytes], script: _Script) -> bool:
    """Whether every name in the archive is allowed, even in code that `forward` never reaches."""
    for name in _PICKLES:
        for opcode, argument, _ in pickletools.genops(members[name]):
            if opcode.name in ("GLOBAL", "STACK_GLOBAL", "INST") and not _PICKLED_NAMES.fullmatch(
                str(argument)
            ):
                return False
    # Python's parser skips comments and normalises other scripts' letters; torch's may differ.
    texts = [text for name, text in members.items() if name.endswith(".py")]
    if not all(text.isascii() and not re.search(rb"[#\r\f\\]|cuda", text) for text in texts):
        return False
    return all(_names_are_allowed(tree, script.definitions) for tree in script.trees.values())


def _names_are_allowed(tree: ast.Module, definitions: code.Definitions) -> bool:
    nodes = list(ast.walk(tree))
    owners = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    functions = {
        target
        for node in nodes
        if isinstance(node, ast.Assign) and code.dotted(node.value) in definitions
        for target in node.targets
    }
    rebound = {
        node.arg if isinstance(node, ast.arg) else node.id
        for node in nodes
        if isinstance(node, ast.arg)
        or (
            isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node not in functions
        )
    }
    callables = (code.BUILTINS | set(map(code.dotted, functions))) - rebound
    for node in nodes:
        name = code.dotted(node) if isinstance(node, ast.expr) and node not in owners else ""
        root = name.partition(".")[0]
        if root in ("torch", "ops") and name not in _ALLOWED:
            return False
        if root == "__torch__" and name not in definitions:
            return False
        if isinstance(node, ast.Call):
            called = code.dotted(node.func)
            is_forward = re.fullmatch(r"forward\d*", getattr(node.func, "attr", ""))
            if not (is_forward or called in _ALLOWED | callables or called in definitions):
                return False
    return not rebound & {"torch", "ops", "__torch__"}


def _load_checked(members: Mapping[str, bytes]) -> Any:
    """Loads the module in torch, from a new archive of only the members that were checked, so that
    it cannot find others.
    """
    import torch

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in filter(_NEEDED.fullmatch, members):
            archive.writestr(f"policy/{name}", members[name])
    buffer.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # TorchScript's deprecation is not this caller's concern.
        return torch.jit.load(buffer, map_location="cpu")


def _compare_with_jit(
    network: Network, module: Any, script: _Script, shape: programs.Shape, doubles: bool
) -> None:
    import torch

    def tensor(values: Any) -> Any:
        return torch.tensor(values, dtype=torch.float64 if doubles else torch.float32)

    def reference(x: Any) -> Any:
        result = module(**script.arguments(tensor(x.reshape(shape)), tensor))
        return programs.action_of(result, script.choices).detach().numpy()

    with torch.no_grad(), torch.jit.optimized_execution(False):
        self_check(network, reference, "torch")
