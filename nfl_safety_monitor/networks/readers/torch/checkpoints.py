"""The tensors, arrays and numbers that `torch.save` was given, each by its dotted path."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from numpy.typing import ArrayLike

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.torch import pickles
from nfl_safety_monitor.networks.readers.torch.pickles import Inert
from nfl_safety_monitor.networks.readers.tracer import Constant

_MAX_ENTRIES = 100_000
_MAX_PATH = 1000


class Checkpoint:
    """What a saved object holds, by dotted path. `dense` lists the dense layers among it."""

    def __init__(self, saved: Any) -> None:
        #: The tensors in nested dicts, in the file's order. Only these can be layers.
        self.tensors: dict[str, Inert] = {}
        #: Those, and the tensors and NumPy arrays in lists and in pickled objects.
        self.arrays: dict[str, Inert] = {}
        #: Plain numbers, and lists of them.
        self.numbers: dict[str, ArrayLike] = {}
        for path, value, is_in_dicts in _leaves(saved):
            if _is_plain(value):
                self.numbers[path] = pickles.array_of(value) if pickles.is_scalar(value) else value
                continue
            if path in self.arrays:
                raise InputError(f"two tensors are named {path}; save the actor's state dict only")
            self.arrays[path] = value
            if is_in_dicts and pickles.is_tensor(value):
                self.tensors[path] = value
        self.dense = [
            name.rpartition(".")[0]
            for name, tensor in self.tensors.items()
            if name.rpartition(".")[2] == "weight" and len(pickles.shape_of(tensor)) == 2
        ]

    def sizes(self, layer: str) -> tuple[int, int]:
        """The numbers of inputs and of outputs of a dense layer."""
        outputs, inputs = pickles.shape_of(self.tensors[joined(layer, "weight")])
        return inputs, outputs

    def values(self, name: str) -> Constant | None:
        """The values of an array, or None if its type is not read."""
        array = self.arrays[name]
        try:
            return pickles.tensor_of(array) if pickles.is_tensor(array) else pickles.array_of(array)
        except InputError:
            return None

    def stacks(self) -> dict[str, list[str]]:
        """Dense layers numbered in a row, by their prefix: `actor.0, actor.2` or `fc1, fc2`."""
        found: dict[str, list[tuple[int, str]]] = {}
        for layer in self.dense:
            stem = layer.rstrip("0123456789")
            found.setdefault(stem.rstrip("._"), []).append((int(layer[len(stem) :] or -1), layer))
        return {prefix: [layer for _, layer in sorted(each)] for prefix, each in found.items()}


def joined(prefix: str, name: str) -> str:
    return f"{prefix}.{name}" if prefix else name


def is_within(name: str, module: str) -> bool:
    return name == module or name.startswith(f"{module}.")


def matching(names: Sequence[str], choice: str) -> list[str]:
    """The name that equals the choice, or else all names that end with it."""
    choice = choice.strip().rstrip(".")
    return [choice] if choice in names else [name for name in names if name.endswith(f".{choice}")]


def _leaves(saved: Any) -> Iterator[tuple[str, Any, bool]]:
    """Each array or number, with its path and whether only dicts lead to it."""
    pending, opened = [("", saved, True)], set()
    for _ in range(_MAX_ENTRIES):
        if not pending:
            return
        path, value, is_in_dicts = pending.pop()
        if len(path) > _MAX_PATH:
            break
        entries = pickles.entries_of(value)
        if pickles.is_tensor(value) or pickles.is_array(value) or _is_plain(value):
            if path:
                yield path, value, is_in_dicts
        elif (entries is not None and is_in_dicts) or id(value) not in opened:
            opened.add(id(value))  # Pickled objects often refer to each other in a ring.
            is_in_dicts &= entries is not None
            children = _contents(value) if entries is None else entries.items()
            pending += [(joined(path, str(k)), each, is_in_dicts) for k, each in children][::-1]
    raise InputError("it is too large or nested too deeply; save the actor's state dict only")


def _is_plain(value: Any) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return pickles.is_scalar(value) or all(type(each) in (int, float) for each in items)


def _contents(value: Any) -> Iterable[tuple[Any, Any]]:
    """What a list or a pickled object holds. A list may be a long log, so only arrays count."""
    if isinstance(value, list | tuple):
        return [(i, each) for i, each in enumerate(value) if _may_hold_arrays(each)]
    if not isinstance(value, Inert):
        return ()
    fields = value.state if isinstance(value.state, dict) else {"state": value.state}
    return {"arguments": value.arguments, **value.entries, **fields}.items()


def _may_hold_arrays(item: Any) -> bool:
    if isinstance(item, dict):
        return not all(_is_plain(each) or isinstance(each, str) for each in item.values())
    return not _is_plain(item) and not isinstance(item, str)
