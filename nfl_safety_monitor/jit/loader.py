"""Puts machine code into this process, and makes it callable. Nothing is ever unloaded."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding

from nfl_safety_monitor.jit import target
from nfl_safety_monitor.jit.record import ArrayKind, kind_of

_METH_VARARGS = 1
#: A Python function points to its method definition, so those are kept alive here.
_DEFINITIONS: list[ctypes.Structure] = []


class Slot(ctypes.Structure):
    """Where compiled code finds a part. A caller that finds `address` empty calls `fill`, which
    loads the part, and then looks again.
    """

    _Fill = ctypes.CFUNCTYPE(None)
    _fields_ = (("_address", ctypes.c_void_p), ("_fill", _Fill))

    def __init__(self, name: str, fill: Callable[[], object]) -> None:
        super().__init__(None, self._Fill(fill))
        self.symbol, self.address = f"slot.{name}", ctypes.c_void_p.from_buffer(self)


class _MethodDefinition(ctypes.Structure):
    """Python's `PyMethodDef`."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def load(name: str, code: bytes, slots: Iterable[Slot]) -> int:
    """Links an object file, which may refer to these slots. Returns the address of its function
    `name`.
    """
    engine = _engine()
    for slot in slots:
        binding.add_symbol(slot.symbol, ctypes.addressof(slot))
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address(name)):
        raise RuntimeError(f"the compiled code of {name} lacks that function")
    return int(address)


def python_function(name: str, address: int, hints: Sequence[Any]) -> Callable[..., Any]:
    """Makes a Python function of the wrapper at `address`, which `backend.wrapper` wrote for
    arguments with the annotations `hints`.
    """
    kinds = map(kind_of, hints)
    expected = tuple(np.dtype(x.dtype) if isinstance(x, ArrayKind) else x for x in kinds)
    _DEFINITIONS.append(_MethodDefinition(name.encode(), address, _METH_VARARGS, None))
    signature = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    new_function = signature(("PyCFunction_NewEx", ctypes.pythonapi))
    constants = (*expected, np.ndarray, sys.intern("address"))
    function: Callable[..., Any] = new_function(ctypes.addressof(_DEFINITIONS[-1]), constants, None)
    return function


@cache
def _engine() -> binding.ExecutionEngine:
    """LLVM's engine, used only as a linker. It is never freed, since a thread may still run a
    kernel while Python shuts down.
    """
    engine = binding.create_mcjit_compiler(
        binding.parse_assembly(""), target.machine(optimising=False)
    )
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(engine))
    return engine
