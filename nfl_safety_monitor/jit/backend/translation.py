"""Has numba translate a unit, and tells it what each kernel that the unit names stands for."""

from __future__ import annotations

from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import make_concrete_template
from numba.extending import lower_builtin, typeof_impl

from nfl_safety_monitor.jit.backend import hooks
from nfl_safety_monitor.jit.backend.primitives import INTRINSICS
from nfl_safety_monitor.jit.backend.records import numba_type
from nfl_safety_monitor.jit.compiler import Kernel, Role, Unit, is_part

_FILL = ir.FunctionType(ir.VoidType(), []).as_pointer()
#: The layout of a `loader.Slot`.
_SLOT = ir.LiteralStructType([cgutils.voidptr_t, _FILL])

hooks.install()


def translate(unit: Unit) -> Any:
    """Compiles the unit to IR, and returns numba's `CompileResult`."""
    for each in unit.contents:
        _type_of(each)
    hooks.refresh()
    dispatcher, signature = _dispatcher_of(unit), signature_of(unit)
    if signature.args not in dispatcher.overloads:
        dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature.args]
    if compiled.signature.return_type != signature.return_type:
        raise TypeError(f"it returns {compiled.signature.return_type}, unlike its annotation")
    return compiled


def signature_of(unit: Unit) -> Any:
    *arguments, result = map(numba_type, unit.hints.values())
    return result(*arguments)


@typeof_impl.register(Kernel)
def _type_of_value(kernel: Kernel, context: Any) -> Any:
    return _type_of(kernel)


@cache
def _type_of(kernel: Kernel) -> Any:
    """The type that numba gives a kernel's name where another kernel calls it."""
    if kernel.role is Role.PRIMITIVE:
        return hooks.type_of_global(INTRINSICS[kernel])
    if isinstance(kernel, Unit) and is_part(kernel):
        return _declare_part(kernel)
    return types.Dispatcher(_dispatcher_of(kernel))


@cache
def _dispatcher_of(kernel: Kernel) -> Any:
    return hooks.dispatcher(kernel.function, inline=kernel.role is Role.INLINED)


def _declare_part(unit: Unit) -> Any:
    """The type of a part. A caller needs only its signature, and finds its code through
    its slot.
    """
    signature = signature_of(unit)

    @lower_builtin(unit, types.VarArg(types.Any))
    def call(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address_in_slot(context, builder, unit)
        status, result = hooks.call(context, builder, address, signature, args)
        with cgutils.if_unlikely(builder, status.is_error):
            hooks.return_status(context, builder, status)
        return result

    return types.Function(make_concrete_template(unit.name, unit, [signature]))


def _address_in_slot(context: Any, builder: Any, unit: Unit) -> Any:
    """Generates code that reads a part's address, and first loads the part if the slot is empty."""
    module, symbol = builder.module, unit.slot.symbol
    slot = module.globals.get(symbol) or ir.GlobalVariable(module, _SLOT, symbol)
    address, fill = (cgutils.gep_inbounds(builder, slot, 0, field) for field in range(2))
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(address))):
        builder.call(builder.load(fill), [])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(address))):
            hooks.return_error(context, builder)
    return builder.load(address)
