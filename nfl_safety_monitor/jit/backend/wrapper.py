"""The function that Python calls an entry through. It checks each argument's type, lets other
threads run during the call, and builds the result.

Its `self` is the tuple of `loader.python_function`: the class or the dtype that each argument must
have, then NumPy's array class and the name of a record's address.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from nfl_safety_monitor.jit.backend import hooks
from nfl_safety_monitor.jit.backend.records import RecordType, contiguous_array

_POINTER, _INT, _WORD = cgutils.voidptr_t, ir.IntType(32), ir.IntType(64)
#: The letters of `PyArg_ParseTuple`, and what it writes for each.
_FORMATS = {types.float64: "d", types.int64: "L", types.boolean: "p"}
_WRITTEN = {"d": ir.DoubleType(), "L": _WORD, "p": _INT, "O": _POINTER}
#: NumPy's `PyArrayObject`, which is part of its binary interface.
_HEADER = ir.ArrayType(ir.IntType(8), object.__basicsize__)
_ARRAY = ir.LiteralStructType(
    [_HEADER, _POINTER, _INT, _WORD.as_pointer(), _POINTER, _POINTER, _POINTER, _INT]
)
_DATA, _NDIM, _SHAPE, _DTYPE, _FLAGS = 1, 2, 3, 6, 7
_CONTIGUOUS_AND_ALIGNED = 0x101
_EQUAL = 2
_TUPLES = (types.UniTuple, types.Tuple)


def write_wrapper(name: str, compiled: Any) -> str:
    """The IR of a Python function of this name that calls numba's `compiled` one."""
    return str(_Wrapper(name, compiled).module)


class _Wrapper:
    def __init__(self, name: str, compiled: Any) -> None:
        self._name, self._context = name, compiled.target_context
        self.module = self._context.create_module(name)
        function = ir.Function(self.module, ir.FunctionType(_POINTER, [_POINTER] * 2), name)
        self._builder = builder = ir.IRBuilder(function.append_basic_block())
        self._constants, signature = function.args[0], compiled.signature
        self._count = len(signature.args)
        parsed = self._parse(function.args[1], signature.args)
        arguments = [self._native(parsed, kind, at) for at, kind in enumerate(signature.args)]
        callee = hooks.declare(self.module, compiled)
        thread = self._python("PyEval_SaveThread", _POINTER)
        status, result = hooks.call(self._context, builder, callee, signature, arguments)
        self._python("PyEval_RestoreThread", ir.VoidType(), thread)
        self._require(builder.not_(status.is_error), "RuntimeError", "raised an exception")
        builder.ret(self._result(result, signature.return_type))

    def _parse(self, arguments: Any, kinds: Any) -> list[Any]:
        """Unpacks Python's arguments into numbers and objects, with tuples flattened."""
        builder, letters = self._builder, "".join(map(_format, kinds))
        places = [cgutils.alloca_once(builder, _WRITTEN[x]) for x in letters if x in _WRITTEN]
        text = self._text(f"{letters}:{self._name}")
        is_parsed = self._variadic("PyArg_ParseTuple", _INT, [arguments, text], places)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, is_parsed)):
            builder.ret(_POINTER(None))
        return [builder.load(place) for place in places]

    def _native(self, parsed: list[Any], kind: Any, at: int) -> Any:
        """Checks argument number `at` and converts it to numba's value. It takes that argument off
        the front of `parsed`.
        """
        builder = self._builder
        if isinstance(kind, _TUPLES):
            items = [self._native(parsed, each, at) for each in kind.types]
            return self._context.make_tuple(builder, kind, items)
        value = parsed.pop(0)
        if isinstance(kind, types.Array):
            return self._array(value, kind, at)
        if isinstance(kind, RecordType):
            self._require_class(value, self._constant(at), f"takes {kind} as argument {at + 1}")
            number = self._python("PyObject_GetAttr", _POINTER, value, self._constant(-1))
            self._require(cgutils.is_not_null(builder, number), "TypeError", "got no table")
            address = self._python("PyLong_AsVoidPtr", _POINTER, number)
            self._python("Py_DecRef", ir.VoidType(), number)
            return builder.bitcast(address, _WORD.as_pointer())
        return cgutils.is_not_null(builder, value) if kind == types.boolean else value

    def _array(self, value: Any, kind: Any, at: int) -> Any:
        builder, context = self._builder, self._context
        wanted = f"takes a contiguous {kind.ndim}-d array of {kind.dtype} as argument {at + 1}"
        self._require_class(value, self._constant(-2), wanted)
        fields = builder.load(builder.bitcast(value, _ARRAY.as_pointer()))
        data, ndim, lengths, dtype, flags = (
            builder.extract_value(fields, field) for field in (_DATA, _NDIM, _SHAPE, _DTYPE, _FLAGS)
        )
        is_same = self._python(
            "PyObject_RichCompareBool", _INT, dtype, self._constant(at), _INT(_EQUAL)
        )
        layout = builder.and_(flags, _INT(_CONTIGUOUS_AND_ALIGNED))
        for found, needed in ((is_same, 1), (ndim, kind.ndim), (layout, _CONTIGUOUS_AND_ALIGNED)):
            self._require(builder.icmp_signed("==", found, _INT(needed)), "TypeError", wanted)
        shape = [builder.load(builder.gep(lengths, [_WORD(axis)])) for axis in range(kind.ndim)]
        return contiguous_array(context, builder, kind, data, shape)

    def _result(self, result: Any, kind: Any) -> Any:
        builder = self._builder
        if kind == types.boolean:
            return self._python("PyBool_FromLong", _POINTER, builder.zext(result, _WORD))
        if kind == types.none:
            return self._variadic("Py_BuildValue", _POINTER, [self._text("")], [])
        is_tuple = isinstance(kind, _TUPLES)
        values = cgutils.unpack_tuple(builder, result, len(kind)) if is_tuple else [result]
        if "p" in (letters := _format(kind)):
            raise TypeError("an entry cannot return a bool in a tuple")
        return self._variadic("Py_BuildValue", _POINTER, [self._text(letters)], values)

    def _require_class(self, value: Any, expected: Any, complaint: str) -> None:
        answer = self._python("PyObject_IsInstance", _INT, value, expected)
        self._require(self._builder.icmp_signed("==", answer, _INT(1)), "TypeError", complaint)

    def _require(self, condition: Any, error: str, complaint: str) -> None:
        """Generates code that raises the Python exception `error` unless the condition holds."""
        builder, symbol = self._builder, f"PyExc_{error}"
        with cgutils.if_unlikely(builder, builder.not_(condition)):
            kind = self.module.globals.get(symbol) or ir.GlobalVariable(
                self.module, _POINTER, symbol
            )
            text = self._text(f"the kernel {self._name} {complaint}")
            self._python("PyErr_SetString", ir.VoidType(), builder.load(kind), text)
            builder.ret(_POINTER(None))

    def _constant(self, index: int) -> Any:
        """An item of the wrapper's `self`. Items -2 and -1 are the array class and "address"."""
        place = _WORD(index % (self._count + 2))
        return self._python("PyTuple_GetItem", _POINTER, self._constants, place)

    def _text(self, text: str) -> Any:
        return self._context.insert_const_string(self.module, text)

    def _python(self, name: str, result: Any, *arguments: Any) -> Any:
        """Generates a call of a function of Python's C interface."""
        kind = ir.FunctionType(result, [each.type for each in arguments])
        return self._builder.call(
            cgutils.get_or_insert_function(self.module, kind, name), arguments
        )

    def _variadic(self, name: str, result: Any, fixed: list[Any], others: Any) -> Any:
        kind = ir.FunctionType(result, [each.type for each in fixed], var_arg=True)
        function = cgutils.get_or_insert_function(self.module, kind, name)
        return self._builder.call(function, [*fixed, *others])


def _format(kind: Any) -> str:
    if isinstance(kind, _TUPLES):
        return f"({''.join(map(_format, kind.types))})"
    return _FORMATS.get(kind, "O")
