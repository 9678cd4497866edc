"""Follows the source text in a TorchScript archive, which has Python's syntax.

The text is parsed, never compiled. Only the constructs below have a meaning, and tensors are
touched only through a `Machine`, so a file can reach nothing but the allowed operators.
"""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.torch.machines import stateful
from nfl_safety_monitor.networks.readers.torch.operators import unsupported
from nfl_safety_monitor.networks.readers.torch.pickles import (
    Inert,
    Unreadable,
    is_tensor,
)
from nfl_safety_monitor.networks.readers.torch.stored import Stored
from nfl_safety_monitor.networks.readers.tracer import Traced

_MAX_STEPS = 200_000
_MAX_ITEMS = 10_000

Scope = dict[str, Any]
Definitions = Mapping[str, ast.ClassDef | ast.FunctionDef]

#: The functions that `torch.<name>` stands for when its arguments are numbers or lists.
PLAIN: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge", "neg")},
    **{name: getattr(operator, name) for name in ("add", "sub", "floordiv")},
    "mul": lambda a, b: +a * +b,
    "div": operator.truediv,
    "sqrt": math.sqrt,
    "__not__": operator.not_,
    "__contains__": operator.contains,
    "__range_length": lambda *limits: len(range(*limits)),
    "__derive_index": lambda index, start, step: +start + +index * +step,
    "len": len,
    "list": list,
    "append": list.append,
    "slice": lambda items, start=None, end=None, step=1: items[start:end:step],
    "format": lambda text, *values: text,
    "device": lambda name: "cpu",
    "__is__": operator.is_,
    "__isnot__": operator.is_not,
}
_ANY_ARGUMENT = ("__is__", "__isnot__", "format", "append")
_NUMBERS = {"int": int, "float": float, "bool": bool}
_TYPED = ("annotate", "unchecked_cast", "uninitialized")
BUILTINS = frozenset((*_NUMBERS, *_TYPED, "getattr", "range"))
PRIMITIVES = frozenset(("RaiseException", "NumToTensor", "dtype", "device", "data"))


def dotted(node: ast.expr) -> str:
    """`a.b.c` as text, or nothing for any other expression."""
    if isinstance(node, ast.Attribute):
        return (base := dotted(node.value)) and f"{base}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def method_of(definitions: Definitions, module: Inert, name: str) -> ast.FunctionDef:
    for statement in definitions[module.origin].body:
        if isinstance(statement, ast.FunctionDef) and statement.name == name:
            return statement
    raise InputError(f"{module.origin} has no method {name}; export a module that has one")


class Interpreter:
    """Runs the code of one call of a module."""

    def __init__(self, definitions: Definitions, constants: Sequence[Any], stored: Stored) -> None:
        self._definitions, self._constants = definitions, constants
        self._tensors, self._machine = stored, stored.machine
        self._steps = 0

    def call(self, function: ast.FunctionDef, values: Sequence[Any], named: Scope) -> Any:
        names = [each.arg for each in function.args.args]
        defaults = zip(names[::-1], function.args.defaults[::-1], strict=False)
        scope = {name: self._value(default, {}) for name, default in defaults}
        scope |= dict(zip(names, values, strict=False)) | named
        self._block(function.body, scope)
        return scope.get("return")

    def _block(self, statements: Sequence[ast.stmt], scope: Scope) -> None:
        for statement in statements:
            if "return" not in scope:
                self._statement(statement, scope)

    def _statement(self, statement: ast.stmt, scope: Scope) -> None:
        self._step()
        match statement:
            case ast.Assign([target], value) | ast.AnnAssign(target, _, ast.expr() as value):
                self._assign(target, self._value(value, scope), scope)
            case ast.Return(ast.expr() as value):
                scope["return"] = self._value(value, scope)
            case ast.Expr(value):
                self._value(value, scope)
            case ast.If(test, body, otherwise):
                self._block(body if self._number(self._value(test, scope)) else otherwise, scope)
            case ast.For(target, ast.Call(ast.Name("range"), [count]), body):
                for index in range(self._value(count, scope)):
                    self._assign(target, index, scope)
                    self._block(body, scope)
                    if "return" in scope:
                        break
            case ast.Pass():
                pass
            case _:
                raise unsupported(f"`{ast.unparse(statement).splitlines()[0][:60]}`")

    def _step(self) -> None:
        self._steps += 1
        if self._steps > _MAX_STEPS:
            raise Unreadable(f"it takes over {_MAX_STEPS:,} steps; export a plain network")

    def _assign(self, target: ast.expr, value: Any, scope: Scope) -> None:
        if isinstance(target, ast.Name):
            scope[target.id] = value
        elif isinstance(target, ast.Tuple):
            for each, part in zip(target.elts, value, strict=True):
                self._assign(each, part, scope)
        elif isinstance(target, ast.Attribute):
            module = self._value(target.value, scope)
            if not is_tensor(tensor := module.state.get(target.attr)):
                raise stateful()
            self._tensors.replace(tensor, (module, target.attr), value)
        else:
            raise stateful()

    def _value(self, node: ast.expr, scope: Scope) -> Any:
        self._step()
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return scope[name] if name in scope else {"inf": math.inf}[name]
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand, scope)
            case ast.List(items):
                return [self._value(item, scope) for item in items]
            case ast.Tuple(items):
                return tuple(self._value(item, scope) for item in items)
            case ast.Dict(keys, values):
                pairs = zip(keys, values, strict=True)
                return {self._value(k, scope): self._value(v, scope) for k, v in pairs if k}
            case ast.Subscript(items, index):
                return self._value(items, scope)[self._value(index, scope)]
            case ast.Attribute(ast.Name("CONSTANTS"), name):
                return self._stored(self._constants[int(name[1:])], name)
            case ast.Attribute() if dotted(node) in self._definitions:
                return self._definitions[dotted(node)]
            case ast.Attribute(owner, name):
                return self._attribute(self._value(owner, scope), name)
            case ast.Call():
                return self._call(node, scope)
        raise unsupported(f"`{ast.unparse(node)[:60]}`")

    def _attribute(self, module: Inert, name: str) -> Any:
        if name in module.state:
            return self._stored(module.state[name], (module, name))
        for statement in self._definitions[module.origin].body:
            match statement:
                case ast.AnnAssign(ast.Name(found), _, ast.expr() as value) if found == name:
                    return self._value(value, {})
        raise Unreadable(f"{module.origin} has no attribute {name}; export it again")

    def _stored(self, value: Any, place: object) -> Any:
        self._step()
        if is_tensor(value):
            return self._tensors.read(value, place)
        if isinstance(value, Inert) and value.origin.startswith("torch.jit._pickle."):
            return self._stored(value.arguments[0], place)
        if not isinstance(value, list | tuple):
            return value
        # As a tuple, a stored list cannot grow from one call to the next unnoticed.
        return tuple(self._stored(each, (place, index)) for index, each in enumerate(value))

    def _call(self, node: ast.Call, scope: Scope) -> Any:
        name = dotted(node.func)
        if name in _TYPED:
            return self._value(node.args[1], scope) if node.args[1:] else None
        values = [self._value(each, scope) for each in node.args]
        named = {str(each.arg): self._value(each.value, scope) for each in node.keywords}
        if name in _NUMBERS:
            return _NUMBERS[name](self._number(*values))
        if name == "getattr":
            return self._attribute(*values)
        if name.startswith("ops.prim."):
            return self._primitive(name.removeprefix("ops.prim."), values)
        if name.startswith(("torch.", "ops.")):
            return self._operator(name.removeprefix("torch."), values, named)
        if isinstance(function := self._definitions.get(name), ast.FunctionDef):
            return self.call(function, values, named)
        if isinstance(node.func, ast.Attribute) and not name.startswith("__torch__"):
            module = self._value(node.func.value, scope)
            method = method_of(self._definitions, module, node.func.attr)
            return self.call(method, [module, *values], named)
        if isinstance(function := scope.get(name), ast.FunctionDef):
            return self.call(function, values, named)
        raise unsupported(name)

    def _operator(self, name: str, values: list[Any], named: Scope) -> Any:
        if name == "len" and self._machine.holds(values[0]):
            return values[0].shape[0]
        if name == "append" and isinstance(values[0], tuple):
            raise stateful()
        if name not in PLAIN or (
            name not in _ANY_ARGUMENT and any(map(self._machine.holds, values))
        ):
            return self._machine.call(name, *values, **named)
        result = PLAIN[name](*values, **named)
        if (isinstance(result, int) and abs(result) > 2**63) or (
            isinstance(result, str | list | tuple) and len(result) > _MAX_ITEMS
        ):
            raise Unreadable("a number or list in it grows too large; export a plain network")
        return result

    def _primitive(self, name: str, values: list[Any]) -> Any:
        if name not in PRIMITIVES:
            raise unsupported(f"prim::{name}")
        if name == "RaiseException":
            raise InputError(f"it raises the error {str(values[0])[:200]!r}")
        if name == "NumToTensor":
            return self._machine.tensor(np.array(values[0]))
        if name == "dtype":
            return self._machine.dtype(values[0])
        return "cpu" if name == "device" else values[0]

    def _number(self, value: Any) -> Any:
        if not self._machine.holds(value):
            return value
        content = self._machine.value(value)
        if isinstance(content, Traced):
            raise unsupported("if, or a conversion to a number, of a value from the input")
        return content.item()
