"""Equations as a graph of operations. The text is only ever parsed, and never run as code.

Equal subexpressions share one node. Nothing is simplified, since the way in which an expression
is written decides how tightly it can be bounded.
"""

from __future__ import annotations

import ast
import difflib
import math
import operator
import re
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.integration import wrap

MAX_CHARACTERS = 20_000
MAX_TOKENS = 2_000
MAX_NODES = 50_000

FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "tanh": np.tanh,
    "abs": np.absolute,
    "min": np.minimum,
    "max": np.maximum,
    "wrap": wrap,
}
OPERATIONS: dict[str, Callable[..., Floats]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "negate": np.negative,
    # noise(a) is any value from -|a| to |a|, anew at every instant. Calls with the same text are
    # the same value. A simulation takes 0.
    "noise": np.zeros_like,
    **FUNCTIONS,
}
#: `OPERATIONS` with Python's operators for arithmetic. On NumPy's scalars, as in a single run, an
#: operator is ten times as fast as its ufunc.
_ON_ARRAYS: dict[str, Callable[..., Floats]] = OPERATIONS | {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
}

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}
_NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})|(?P<mark>\*\*|[-+*/^(),])|(?P<other>\S)"
)
_TOO_DEEP = "is nested too deeply; write it with fewer levels"
_MALFORMED = (
    "is not one whole expression; check the brackets and commas, and write every product with *"
)


class Node(NamedTuple):
    """`op` is one of `OPERATIONS` on earlier nodes, or a leaf: "constant", with its `value`, or
    "variable", with its index in `variable`."""

    op: str
    operands: tuple[int, ...] = ()
    value: float = 0.0
    variable: int = 0


@dataclass(frozen=True)
class Graph:
    """Expressions over named variables. Each node comes after its operands, and `outputs` holds one
    node for each expression.
    """

    variables: tuple[str, ...]
    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]

    def __call__(self, variables: Sequence[Floats]) -> Floats:
        """The outputs (..., outputs), from one array for each variable. A value outside a
        function's domain gives NaN.
        """
        values: list[Floats] = []
        with np.errstate(all="ignore"):
            for op, operands, value, variable in self.nodes:
                if op == "variable":
                    values.append(np.asarray(variables[variable], dtype=np.float64)[()])
                elif op == "constant":
                    values.append(np.array(value)[()])
                elif len(operands) == 2:
                    values.append(_ON_ARRAYS[op](values[operands[0]], values[operands[1]]))
                else:
                    values.append(_ON_ARRAYS[op](values[operands[0]]))
        shape = np.broadcast_shapes(*{np.shape(each) for each in variables})
        outputs = np.empty((*shape, len(self.outputs)))
        for column, node in enumerate(self.outputs):
            outputs[..., column] = values[node]
        return outputs

    def variables_behind(self) -> list[set[int]]:
        """For each node, the indices of the variables that it reads, directly or not."""
        behind: list[set[int]] = []
        for node in self.nodes:
            own = {node.variable} if node.op == "variable" else set()
            behind.append(own.union(*(behind[each] for each in node.operands)))
        return behind


class Parser:
    """Adds expressions over `variables` to one graph. They may call noise() if `takes_noise`."""

    def __init__(self, variables: Sequence[str], *, takes_noise: bool = False) -> None:
        self._takes_noise = takes_noise
        self._variables = {name: index for index, name in enumerate(variables)}
        self._nodes: dict[Node, int] = {}
        self._outputs: list[int] = []

    def add(self, text: str) -> None:
        tree, words = _parse(text)
        called = {id(part.func) for part in ast.walk(tree) if isinstance(part, ast.Call)}
        built: dict[int, int] = {}
        # Breadth first and reversed, so that operands come first with no recursion.
        for part in reversed(list(ast.walk(tree))):
            if isinstance(part, ast.expr) and id(part) not in called:
                built[id(part)] = self._build(part, built, words)
        self._outputs.append(built[id(tree)])

    def graph(self) -> Graph:
        return Graph(tuple(self._variables), tuple(self._nodes), tuple(self._outputs))

    def _build(self, part: ast.expr, built: dict[int, int], words: dict[str, str]) -> int:
        if isinstance(part, ast.Name):
            return self._intern(self._leaf(words[part.id]))
        if isinstance(part, ast.BinOp) and type(part.op) in _OPERATORS:
            operands = (built[id(part.left)], built[id(part.right)])
            return self._intern(Node(_OPERATORS[type(part.op)], operands))
        if isinstance(part, ast.UnaryOp):
            operand = built[id(part.operand)]
            negated = isinstance(part.op, ast.USub)
            return self._intern(Node("negate", (operand,))) if negated else operand
        if isinstance(part, ast.Call) and isinstance(part.func, ast.Name) and not part.keywords:
            return self._call(words[part.func.id], [built[id(each)] for each in part.args])
        raise InputError(_MALFORMED)

    def _leaf(self, word: str) -> Node:
        if word[0] in "0123456789.":
            if math.isinf(float(word)):
                raise InputError(f"{reprlib.repr(word)} is too large a number; rescale the model")
            return Node("constant", value=float(word))
        if word in self._variables:
            return Node("variable", variable=self._variables[word])
        if word == "pi":
            return Node("constant", value=math.pi)
        if word in FUNCTIONS:
            raise InputError(f"{word} is a function; write {word}(...)")
        close = difflib.get_close_matches(word[:60], self._variables, n=1)
        hint = f"did you mean {close[0]!r}? Otherwise " if close else ""
        raise InputError(
            f"unknown name {reprlib.repr(word)}; {hint}list it in states, inputs or parameters"
        )

    def _call(self, name: str, operands: list[int]) -> int:
        if name == "noise" and self._takes_noise:
            if len(operands) != 1:
                raise InputError(f"noise has {len(operands)} arguments; give 1")
            return self._intern(Node(name, tuple(operands)))
        if name not in FUNCTIONS:
            raise InputError(
                f"{reprlib.repr(name)} is not a function; write * for a product, or use one of "
                f"{', '.join(FUNCTIONS)}"
            )
        while name in ("min", "max") and len(operands) > 2:
            operands[:2] = [self._intern(Node(name, tuple(operands[:2])))]
        arguments = getattr(FUNCTIONS[name], "nin", 1)
        if len(operands) != arguments:
            raise InputError(f"{name} has {len(operands)} arguments; give {arguments}")
        return self._intern(Node(name, tuple(operands)))

    def _intern(self, node: Node) -> int:
        """The index of a node, which is added unless an equal one exists."""
        index = self._nodes.setdefault(node, len(self._nodes))
        if index >= MAX_NODES:
            raise InputError(f"the equations have over {MAX_NODES:,} operations; shorten them")
        return index


def check_name(name: str) -> None:
    if not (isinstance(name, str) and re.fullmatch(_NAME, name)):
        raise InputError(
            f"{reprlib.repr(name)} cannot stand in an equation; use letters, digits and _, with "
            "no digit first"
        )


def _parse(text: str) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree, and the name or number that each of its identifiers stands for.

    Python's parser sees only our own identifiers and the marks of arithmetic. So `lambda` is a
    name like any other, and ^ binds as tightly as **.
    """
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"is over {MAX_CHARACTERS:,} characters long; shorten it")
    words: dict[str, str] = {}
    tokens = []
    for match in _TOKEN.finditer(text.replace("\N{MINUS SIGN}", "-")):
        token = match.group()
        if match.lastgroup == "other":
            raise InputError(
                f"holds {token!r} at character {match.start() + 1}; write only numbers, names, "
                "functions, round brackets and + - * / ** ^"
            )
        if match.lastgroup != "mark":
            word, token = token, f"w{len(words)}"
            words[token] = word
        tokens.append("**" if token == "^" else token)
    if len(tokens) > MAX_TOKENS:
        raise InputError(f"has over {MAX_TOKENS:,} numbers, names and marks; shorten it")
    try:
        return ast.parse(" ".join(tokens), mode="eval").body, words
    except SyntaxError as error:
        raise InputError(_TOO_DEEP if "too many nested" in str(error) else _MALFORMED) from None
    except (RecursionError, MemoryError):
        raise InputError(_TOO_DEEP) from None
