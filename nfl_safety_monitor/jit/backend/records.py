"""numba's types for annotations, and the machine code that reads and writes a record's table."""

from __future__ import annotations

import operator
from functools import cache, reduce
from typing import Any, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from nfl_safety_monitor.jit.record import ArrayKind, ListKind, Record, kind_of

_WORD, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


class RecordType(types.Type):
    def __init__(self, record: type[Record]) -> None:
        self.fields = {name: (at, numba_type(kind)) for name, (at, kind) in record.layout.items()}
        # numba takes two types of one name to be the same type.
        module = record.__module__.removeprefix("nfl_safety_monitor.")
        super().__init__(f"{module}.{record.__qualname__}")


class _RecordListType(types.Type):
    def __init__(self, item: RecordType) -> None:
        self.item = item
        super().__init__(f"{item}List")


@cache
def numba_type(hint: Any) -> Any:
    """numba's type for an annotation."""
    kind: Any = kind_of(hint)
    if isinstance(kind, ArrayKind):
        return types.Array(from_dtype(np.dtype(kind.dtype)), kind.ndim, "C")
    if isinstance(kind, ListKind):
        return _RecordListType(RecordType(kind.item))
    if get_origin(kind) is tuple:
        return types.BaseTuple.from_types([numba_type(each) for each in get_args(kind)])
    if isinstance(kind, type) and issubclass(kind, Record):
        return RecordType(kind)
    if kind not in _SCALARS:
        raise TypeError(f"{hint} is no machine type; use those of `jit.record`")
    return _SCALARS[kind]


@register_model(RecordType)
@register_model(_RecordListType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:  # type: ignore[override]
        return record.fields[name][1] if name in record.fields else None


def _fixed_word(builder: Any, table: Any, index: Any) -> Any:
    """Loads a word that never changes, which the compiler may keep in a register across stores."""
    word = builder.load(builder.gep(table, [index]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


def _number_address(context: Any, builder: Any, table: Any, word: int, kind: Any) -> Any:
    address = builder.gep(table, [_WORD(word)])
    return builder.bitcast(address, context.get_value_type(kind).as_pointer())


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: Any, table: Any, name: str) -> Any:
    word, kind = record.fields[name]
    if isinstance(kind, types.Number):
        return builder.load(_number_address(context, builder, table, word, kind))
    address = _fixed_word(builder, table, _WORD(word))
    if not isinstance(kind, types.Array):
        return builder.inttoptr(address, _WORD.as_pointer())
    shape = [_fixed_word(builder, table, _WORD(word + 1 + axis)) for axis in range(kind.ndim)]
    return contiguous_array(context, builder, kind, builder.inttoptr(address, _BYTES), shape)


def field_of(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """One field, such as "shape" or "data", of numba's value for an array."""
    return builder.extract_value(array, context.data_model_manager[kind].get_field_position(name))


def contiguous_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """numba's value for an array that somebody else owns."""
    size = 1 if kind.dtype == types.boolean else 8
    strides = [_WORD(size)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    model = context.data_model_manager[kind]
    fields = {
        "nitems": reduce(builder.mul, shape),
        "itemsize": _WORD(size),
        "data": builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer()),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    array = model.get_value_type()(None)
    for name, value in fields.items():
        array = builder.insert_value(array, value, model.get_field_position(name))
    return array


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    word, kind = signature.args[0].fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"only numbers can be assigned to, and {name} is {kind}")
    value = context.cast(builder, args[1], signature.args[1], kind)
    builder.store(value, _number_address(context, builder, args[0], word, kind))


@infer_global(operator.getitem)
class _ListItem(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        is_list = isinstance(args[0], _RecordListType)
        return args[0].item(args[0], types.int64) if is_list else None


@infer_global(len)
class _ListLength(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return types.int64(args[0]) if isinstance(args[0], _RecordListType) else None


@lower_builtin(operator.getitem, _RecordListType, types.int64)
def _list_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Indices run from 0; a negative one does not count from the end."""
    address = _fixed_word(builder, args[0], builder.add(args[1], _WORD(1)))
    return builder.inttoptr(address, _WORD.as_pointer())


@lower_builtin(len, _RecordListType)
def _list_length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _fixed_word(builder, args[0], _WORD(0))
