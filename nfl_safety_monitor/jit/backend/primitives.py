"""The machine code of the primitives of `jit.lanes` and `jit.clock`.

Each function in `INTRINSICS` is in the form that numba's `intrinsic` takes: from the types of the
arguments, it returns a signature and a function that generates the IR.
"""

from __future__ import annotations

import operator
import time
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from nfl_safety_monitor.jit import clock, lanes
from nfl_safety_monitor.jit.backend.records import field_of
from nfl_safety_monitor.jit.lanes import LANES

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


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """A vector as it is, or a number repeated in every lane."""
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(_VECTOR(None), number, _INDEX(0)), [0] * LANES)


def _lowered(operation: Callable[..., Any]) -> Callable[..., Any]:
    """Adapts an operation on LLVM vectors to numba's signature for generating code."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(args, signature.args, strict=True)
        return operation(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    return generate


def _llvm(name: str) -> Callable[..., Any]:
    """The operation that calls LLVM's intrinsic of this name on vectors."""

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
    """The address of array[index], from which `span` elements will be used. A negative index does
    not count from the end.
    """
    kind, index_kind = signature.args[:2]
    indices = cgutils.unpack_tuple(builder, args[1]) if kind.ndim > 1 else [args[1]]
    if len(indices) != kind.ndim or kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError(f"cannot take lanes of {kind} at {index_kind}")
    if context.enable_boundscheck:
        array = context.make_array(kind)(context, builder, args[0])
        last = [*indices[:-1], builder.add(indices[-1], indices[-1].type(span - 1))]
        cgutils.get_item_pointer(context, builder, kind, array, last, boundscheck=True)
    offset, shape = indices[0], field_of(context, builder, kind, args[0], "shape")
    for axis in range(1, kind.ndim):
        offset = builder.add(builder.mul(offset, builder.extract_value(shape, axis)), indices[axis])
    return builder.gep(field_of(context, builder, kind, args[0], "data"), [offset])


def _load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, LANES)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return _lanes(array, index), generate


def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, LANES)
        vector = _as_lanes(context, builder, args[2], signature.args[2])
        builder.store(vector, builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


def _repeat(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = builder.load(_address(context, builder, signature, args, 1))
        return _as_lanes(context, builder, number, types.float64)

    return _lanes(array, index), generate


def _fill(typing: Any, number: Any) -> Any:
    return _lanes(number), _lowered(lambda builder, vector: vector)


def _fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    return _lanes(a, b, c), _lowered(_llvm("fmuladd"))


def _choose(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _if_above(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return _lanes(a, b, then, otherwise), _lowered(_choose)


def _larger_of(builder: Any, a: Any, b: Any) -> Any:
    return _choose(builder, a, b, a, b)


def _larger(typing: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lowered(_larger_of)


def _smaller(typing: Any, a: Any, b: Any) -> Any:
    return _lanes(a, b), _lowered(lambda builder, a, b: _choose(builder, b, a, a, b))


def _across(combine: Callable[..., Any]) -> Callable[..., Any]:
    """Reduces the lanes of a vector to one number with `combine`."""

    def reduce(builder: Any, vector: Any) -> Any:
        half = LANES // 2
        while half:
            other = _shuffle(builder, vector, [lane ^ half for lane in range(LANES)])
            vector, half = combine(builder, vector, other), half // 2
        return builder.extract_element(vector, _INDEX(0))

    return _lowered(reduce)


def _total(typing: Any, a: Any) -> Any:
    return types.float64(a), _across(ir.IRBuilder.fadd)


def _peak(typing: Any, a: Any) -> Any:
    return types.float64(a), _across(_larger_of)


def _monotonic(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word, number = ir.IntType(64), ir.IntType(32)
        moment = cgutils.alloca_once(builder, ir.LiteralStructType([word, word]))
        kind = ir.FunctionType(number, [number, moment.type])
        function = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(function, [number(time.CLOCK_MONOTONIC), moment])
        seconds, nanoseconds = (
            builder.sitofp(builder.extract_value(builder.load(moment), part), ir.DoubleType())
            for part in range(2)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, ir.DoubleType()(1e-9)))

    return types.float64(), generate


INTRINSICS: dict[object, Any] = {
    lanes.load: intrinsic(_load),
    lanes.store: intrinsic(_store),
    lanes.repeat: intrinsic(_repeat),
    lanes.fill: intrinsic(_fill),
    lanes.fma: intrinsic(_fma),
    lanes.if_above: intrinsic(_if_above),
    lanes.larger: intrinsic(_larger),
    lanes.smaller: intrinsic(_smaller),
    lanes.total: intrinsic(_total),
    lanes.peak: intrinsic(_peak),
    clock.monotonic: intrinsic(_monotonic),
}
