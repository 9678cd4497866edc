"""PyTorch's archives and pickles as plain data, read without torch and without running them.

A pickle is a program that imports names and calls them. Here every name becomes an `Inert` class
that only records what was asked of it, and arrays are then built from those records.
"""

from __future__ import annotations

import io
import math
import pickle
import pickletools
import zipfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES
from nfl_safety_monitor.networks.readers.tracer import Constant

_STORAGES = {"Float": "<f4", "Double": "<f8", "Long": "<i8", "Int": "<i4", "Bool": "?"}
_TORCH_NAMES = {"Half": "float16 (Half)", "BFloat16": "bfloat16 (BFloat16)"}
_MAX_PICKLE = 16 * MEGABYTE


class Unreadable(InputError):
    """A refusal that no other size of input would lift, and so ends the search for one."""


class Inert:
    """The record of a call to the pickled name `origin`."""

    origin = ""
    arguments: tuple[Any, ...]
    entries: dict[Any, Any]
    state: Any

    def __new__(cls, *arguments: Any, **_: Any) -> Inert:
        self = super().__new__(cls)
        self.arguments, self.entries, self.state = arguments, {}, None
        return self

    def __call__(self, *arguments: Any) -> Inert:
        return type(self)(*arguments)

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        self.entries[key] = value

    def append(self, value: Any) -> None:
        self.entries[len(self.entries)] = value


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, records: Callable[[str], bytes]) -> None:
        super().__init__(stream, encoding="latin1")
        self.records = records
        self.kinds: dict[str, str] = {}

    def find_class(self, module: str, name: str) -> type[Inert]:
        return type("Inert", (Inert,), {"origin": f"{module}.{name}"})

    def persistent_load(self, identity: Any) -> Inert:
        _, storage, key = identity[:3]
        self.kinds[key] = storage.origin.removeprefix("torch.").removesuffix("Storage")
        return Inert(self.kinds[key], key, self.records)


def unpickle(source: bytes | io.BytesIO, records: Callable[[str], bytes] = lambda _: b"") -> Any:
    """Containers, numbers, text and `Inert` records. `records` gives a storage's bytes by key."""
    stream = io.BytesIO(source) if isinstance(source, bytes) else source
    return _checked_unpickler(stream, records).load()


def _checked_unpickler(stream: io.BytesIO, records: Callable[[str], bytes]) -> _Unpickler:
    start = stream.tell()
    # The unpickler allocates whatever a length or an index claims, so a dry pass comes first.
    for opcode, argument, position in pickletools.genops(stream):
        index: Any = argument if opcode.name.endswith("PUT") else 0
        if max(index, (position or 0) - start) > _MAX_PICKLE or opcode.name.startswith("EXT"):
            raise InputError("its pickle is too large or unusual for a policy; save the actor only")
    stream.seek(start)
    return _Unpickler(stream, records)


def origin_of(value: Any) -> str:
    """The dotted name of a pickled class or function, or of the one that made `value`."""
    return str(getattr(value, "origin", ""))


def entries_of(value: Any) -> Mapping[Any, Any] | None:
    """The items of a dict or an OrderedDict."""
    if isinstance(value, Inert) and value.origin == "collections.OrderedDict":
        return {**dict(*value.arguments), **value.entries}
    return value if isinstance(value, dict) else None


def is_tensor(value: Any) -> bool:
    return isinstance(value, Inert) and value.origin.startswith("torch._utils._rebuild_")


def is_array(value: Any) -> bool:
    """Whether it is a pickled NumPy array."""
    origins = ("multiarray._reconstruct", "numeric._frombuffer")
    return isinstance(value, Inert) and value.origin.endswith(origins)


def is_scalar(value: Any) -> bool:
    """Whether it is a pickled NumPy float."""
    is_numpy = isinstance(value, Inert) and value.origin.endswith("multiarray.scalar")
    return is_numpy and value.arguments[0].arguments[0] in ("f4", "f8")


def shape_of(value: Inert) -> tuple[int, ...]:
    return tuple(_plain_tensor(value).arguments[2])


def tensor_of(value: Inert) -> Constant:
    storage, offset, shape, strides = _plain_tensor(value).arguments[:4]
    kind, key, records = storage.arguments
    return strided(records(key), kind, offset, shape, strides)


def storage_of(value: Inert) -> str:
    """The key of the memory that holds a tensor, which others may share."""
    return str(_plain_tensor(value).arguments[0].arguments[1])


def _plain_tensor(value: Inert) -> Inert:
    if value.origin == "torch._utils._rebuild_parameter":
        value = value.arguments[0]
    # A seventh argument holds flags that change the values, such as lazy negation.
    if value.origin != "torch._utils._rebuild_tensor_v2" or any(value.arguments[6:]):
        raise Unreadable(f"a tensor is made by {value.origin}; save dense float32 weights")
    return value


def _dtype(kind: str) -> np.dtype[Any]:
    if kind not in _STORAGES:
        name = _TORCH_NAMES.get(kind, kind)
        raise Unreadable(f"it holds {name} tensors; call `.float()` on the model before saving it")
    return np.dtype(_STORAGES[kind])


def strided(
    content: bytes, kind: str, offset: int, shape: Sequence[int], strides: Sequence[int]
) -> Constant:
    """A tensor from its storage. NumPy checks that it lies inside."""
    dtype = _dtype(kind)
    if math.prod(shape) * dtype.itemsize > MAX_BYTES:
        raise InputError(f"a tensor of shape {tuple(shape)} is too large; is it the policy?")
    steps = [stride * dtype.itemsize for stride in strides]
    array = np.ndarray(tuple(shape), dtype, content, offset * dtype.itemsize, steps)
    return array.astype(np.float64 if dtype.kind == "f" else dtype, order="C")


def array_of(value: Inert) -> Constant:
    """A pickled NumPy float or array of floats, in the form of any protocol."""
    if value.origin.endswith("numeric._frombuffer"):
        content, dtype, shape, order = value.arguments
    elif is_scalar(value):
        (dtype, content), shape, order = value.arguments, (), "C"
    else:
        _, shape, dtype, fortran, content = value.state
        order = "F" if fortran else "C"
    if dtype.arguments[0] not in ("f4", "f8"):
        raise InputError(f"an array has the type {dtype.arguments[0]}; use float32 or float64")
    if origin_of(content) == "_codecs.encode":  # Protocol 2, which torch uses, has no bytes.
        content = content.arguments[0]
    if isinstance(content, str):
        content = content.encode("latin1")
    flat = np.frombuffer(content, dtype.state[1] + dtype.arguments[0])
    return flat.reshape(shape, order=order).astype(np.float64)


def unzip(content: bytes) -> dict[str, bytes]:
    if not zipfile.is_zipfile(io.BytesIO(content)):
        raise InputError("not a zip archive, or cut short; copy or save it again")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise InputError(f"it unpacks to over {MAX_BYTES // MEGABYTE} MB; save the actor only")
        return {each.filename: archive.open(each).read(each.file_size) for each in members}


def torch_archive(content: bytes) -> dict[str, bytes]:
    """The members of an archive that torch wrote, without the folder that holds them all."""
    members = {name.partition("/")[2]: data for name, data in unzip(content).items()}
    if members.get("byteorder", b"little") != b"little":
        raise InputError("it is big-endian; save it again on a little-endian machine")
    return members


def saved_object(content: bytes) -> Any:
    """What `torch.save` was given, from its zip format or the one before torch 1.6."""
    if content.startswith(b"PK"):
        members = torch_archive(content)
        return unpickle(members["data.pkl"], lambda key: members[f"data/{key}"])
    stream, records = io.BytesIO(content), dict[str, bytes]()
    if not content.startswith(b"\x80") or unpickle(stream) != 0x1950A86A20F9469CFC6C:
        raise InputError("not a file of torch.save, torch.jit.save or torch.export.save; use one")
    _version, _system = unpickle(stream), unpickle(stream)
    reader = _checked_unpickler(stream, records.__getitem__)
    saved = reader.load()
    for key in unpickle(stream):
        count = int.from_bytes(stream.read(8), "little")
        records[key] = stream.read(count * _dtype(reader.kinds[key]).itemsize)
    return saved
