"""Explicit vector arithmetic on `LANES` float64 values at a time.

The loops of a small network are too short for LLVM to vectorise them by itself. Rows are padded
with zeros to whole vectors instead, and the kernels work on those. The operators + - * and `abs`
take lanes, or lanes and a float. LLVM lowers them to whatever the processor has.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_config: Any = numba.config
_FEATURES = get_host_cpu_features() if _config.CPU_FEATURES is None else _config.CPU_FEATURES

#: As many as keep a block of the matrix product in registers.
LANES = 8 if "+avx512f" in _FEATURES else 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def padded(width: int) -> int:
    """The width rounded up to whole vectors."""
    return -(-width // LANES) * LANES


def row_length(width: int) -> int:
    """The length to store a row with. Rows a multiple of 512 bytes apart would evict each other."""
    return padded(width) + (8 if padded(width) % 64 == 0 else 0)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(_VECTOR(None), number, _INDEX(0)), [0] * LANES)


def _lowered(operation: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return operation(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    return generate


def _llvm(name: str) -> Callable[..., Any]:
    def call(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, args)

    return call


def _define_operator(functions: tuple[Any, ...], operation: Callable[..., Any]) -> None:
    for function in functions:
        type_callable(function)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for kinds in ((_lanes, _lanes), (_lanes, types.Float), (types.Float, _lanes)):
            lower_builtin(function, *kinds)(_lowered(operation))


_define_operator((operator.add, operator.iadd), ir.IRBuilder.fadd)
_define_operator((operator.sub, operator.isub), ir.IRBuilder.fsub)
_define_operator((operator.mul, operator.imul), ir.IRBuilder.fmul)
_define_operator((operator.truediv,), ir.IRBuilder.fdiv)
type_callable(abs)(lambda _: lambda a: _lanes if a == _lanes else None)
lower_builtin(abs, _lanes)(_lowered(_llvm("fabs")))


def _address(context: Any, builder: Any, signature: Any, args: Any, span: int) -> Any:
    """Of `span` elements at an index, which never counts from the end."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, args[0])
    indices = cgutils.unpack_tuple(builder, args[1]) if kind.ndim > 1 else [args[1]]
    if len(indices) != kind.ndim or kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError(f"cannot take lanes of {kind} at {index_kind}")
    if context.enable_boundscheck:
        last = [*indices[:-1], builder.add(indices[-1], indices[-1].type(span - 1))]
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    return cgutils.get_item_pointer(context, builder, kind, array, indices)


def _load(typing: Any, array: Any, index: Any) -> Any:
    """The lanes that start at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, LANES)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _lanes(array, index), generate


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Writes lanes, or one float to every lane, from array[index] on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, LANES)
        vector = _as_lanes(context, builder, args[2], signature.args[2])
        builder.store(vector, builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def _repeat(typing: Any, array: Any, index: Any) -> Any:
    """array[index] in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = builder.load(_address(context, builder, signature, args, 1))
        return _as_lanes(context, builder, number, types.float64)

    return _lanes(array, index), generate


def _fill(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return _lanes(number), _lowered(lambda builder, vector: vector)


def _fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the processor can."""
    return _lanes(a, b, c), _lowered(_llvm("fmuladd"))


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _if_above(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a > b, and `otherwise` elsewhere, also where either is NaN."""
    return _lanes(a, b, then, otherwise), _lowered(_choose)


def _larger_of(builder: Any, a: Any, b: Any) -> Any:
    return _choose(builder, a, b, a, b)


def _larger(typing: Any, a: Any, b: Any) -> Any:
    """The maximum, or b where either is NaN."""
    return _lanes(a, b), _lowered(_larger_of)


def _smaller(typing: Any, a: Any, b: Any) -> Any:
    """The minimum, or b where either is NaN."""
    return _lanes(a, b), _lowered(lambda builder, a, b: _choose(builder, b, a, a, b))


def _across(combine: Callable[..., Any]) -> Callable[..., Any]:
    def reduce(builder: Any, vector: Any) -> Any:
        half = LANES // 2
        while half:
            other = _shuffle(builder, vector, [lane ^ half for lane in range(LANES)])
            vector, half = combine(builder, vector, other), half // 2
        return builder.extract_element(vector, _INDEX(0))

    return _lowered(reduce)


def _total(typing: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return types.float64(a), _across(ir.IRBuilder.fadd)


def _peak(typing: Any, a: Any) -> Any:
    """The largest lane. It may overlook a NaN."""
    return types.float64(a), _across(_larger_of)


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
repeat: Any = intrinsic(_repeat)
fill: Any = intrinsic(_fill)
fma: Any = intrinsic(_fma)
if_above: Any = intrinsic(_if_above)
larger: Any = intrinsic(_larger)
smaller: Any = intrinsic(_smaller)
total: Any = intrinsic(_total)
peak: Any = intrinsic(_peak)
