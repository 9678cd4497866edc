"""YAML as a tree of text that remembers its lines.

No value is typed here. The schema knows which are numbers, so `1e-3` is one and a state named
`on` is not a boolean, whatever YAML 1.1 says. Nothing is constructed from a tag.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE, read_text
from nfl_safety_monitor.scenario.numbers import Location

MAX_BYTES = 8 * MEGABYTE
MAX_DEPTH = 16
#: Counted with every alias expanded.
MAX_VALUES = 1_000_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_SPACES = re.compile(rf"(?: |{_ODD_SPACE.pattern})+")
_TOO_DEEP = f"brackets are nested over {MAX_DEPTH} deep; remove some"
_NULLS = ("", "~", "null", "Null", "NULL")
_TAGS = {None, *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "seq", "map"))}


class ScenarioError(InputError):
    """An error that already names its file, line and field."""


class Quoted(str):
    """Text that was written in quotes, for keys that take a name or an index."""


@dataclass(slots=True)
class _Node:
    value: Any
    #: The line and the node of each key or list position.
    children: dict[str | int, tuple[int, _Node]]
    size: int = 1
    depth: int = 0


class Document:
    """A parsed YAML file. `data` holds dicts, lists and strings. `at` and `error` make errors that
    name the file, line and field.
    """

    def __init__(self, path: Path, expected: str = "plant, controller and horizon") -> None:
        self.path, self._expected = path, expected
        self._anchors: dict[str, _Node] = {}
        text = _with_plain_spaces(read_text(path, MAX_BYTES))
        try:
            self._root = self._read_stream(yaml.parse(text, Loader=_LOADER))
        except yaml.YAMLError as error:
            raise self._syntax_error(error, text) from None
        self.data = self._root.value

    def place(self, location: Location) -> str:
        """`file:line: field`, with the line of the nearest part of `location` that exists."""
        line, node = 1, self._root
        for part in location:
            if part not in node.children:
                break
            line, node = node.children[part]
        return self._place(line, location)

    def error(self, location: Location, message: str) -> ScenarioError:
        return ScenarioError(f"{self.place(location)}: {message}")

    @contextmanager
    def at(self, *location: str | int) -> Iterator[None]:
        """Errors raised inside are reported at `location`, unless they have a place already."""
        try:
            yield
        except ScenarioError:
            raise
        except InputError as error:
            raise self.error(location, str(error)) from None

    def _place(self, line: int, location: Location) -> str:
        field = "".join(f"[{p}]" if isinstance(p, int) else f".{p[:60]}" for p in location)
        field = field[1:] if field.startswith(".") else field
        shown = field if field.isprintable() else ascii(field)
        return f"{self.path}:{line}" + (f": {shown}" if field else "")

    def _error_at_event(self, event: Any, location: Location, message: str) -> ScenarioError:
        return ScenarioError(f"{self._place(event.start_mark.line + 1, location)}: {message}")

    def _read_stream(self, events: Iterator[Any]) -> _Node:
        root = None
        for event in events:
            if not isinstance(event, yaml.NodeEvent) or _is_null(event):
                continue
            if root is not None:
                raise self._error_at_event(
                    event, (), "a second YAML document; remove the `---` above"
                )
            root = self._read(event, events, ())
        if root is None:
            raise ScenarioError(f"{self.path}:1: no keys; give {self._expected}")
        return root

    def _read(self, event: Any, events: Iterator[Any], location: Location) -> _Node:
        node = self._anchors.get(str(event.anchor)) if isinstance(event, yaml.AliasEvent) else None
        if len(location) + (node.depth if node else 0) > MAX_DEPTH:
            raise self._error_at_event(event, location, _TOO_DEEP)
        if node is not None:
            return node
        if isinstance(event, yaml.AliasEvent):
            raise self._error_at_event(event, location, f"define &{event.anchor} before its use")
        if event.tag not in _TAGS:
            raise self._error_at_event(
                event, location, f"the tag {event.tag!r} is not read; remove it"
            )
        if _is_null(event):
            raise self._error_at_event(event, location, "no value; give one, or remove the entry")
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(Quoted(event.value) if event.style else event.value, {})
        else:
            node = self._read_collection(
                isinstance(event, yaml.MappingStartEvent), events, location
            )
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _read_collection(self, keyed: bool, events: Iterator[Any], location: Location) -> _Node:
        node = _Node(None, {})
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            key = self._key(event, node, location) if keyed else len(node.children)
            child = self._read(next(events) if keyed else event, events, (*location, key))
            node.children[key] = (event.start_mark.line + 1, child)
            node.size += child.size
            node.depth = max(node.depth, child.depth + 1)
            if node.size > MAX_VALUES:
                raise self._error_at_event(
                    event,
                    location,
                    f"over {MAX_VALUES:,} values with aliases expanded; move large matrices to "
                    "files, as {file: A.npy}",
                )
        values = {key: child.value for key, (_, child) in node.children.items()}
        node.value = values if keyed else list(values.values())
        return node

    def _key(self, event: Any, mapping: _Node, location: Location) -> str:
        if not isinstance(event, yaml.ScalarEvent):
            raise self._error_at_event(
                event, location, "a key must be a plain name; check the brackets"
            )
        key = str(event.value)
        if key == "ros__parameters":
            raise self._error_at_event(
                event,
                (),
                "this is a ROS parameter file, not a scenario; pass it after `--ros-args "
                "--params-file`, and give as the scenario the file with `plant` that its "
                "`scenario` parameter names",
            )
        if key == "<<":
            raise self._error_at_event(event, location, "`<<` is not read; write the keys out")
        if key in mapping.children:
            first = mapping.children[key][0]
            raise self._error_at_event(
                event,
                (*location, key),
                f"repeated from line {first}; merge the two, or start a new list entry with `-`",
            )
        return key

    def _syntax_error(self, error: yaml.YAMLError, text: str) -> ScenarioError:
        if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
            line, problem = error.problem_mark.line + 1, error.problem
            if error.context_mark and error.context_mark.line + 1 != line:
                problem = f"{problem} {error.context} from line {error.context_mark.line + 1}"
            if "nesting depth" in str(problem):  # The parser looks ahead, and has its own limit.
                return ScenarioError(f"{self.path}:{line}: {_TOO_DEEP}")
            cure = "check brackets, quotes and colons, and indent with spaces, not tabs"
            if "\xa0" in text:
                first = text.count("\n", 0, text.index("\xa0")) + 1
                cure += f"; line {first} has a no-break space, so retype its spaces"
        else:
            found = yaml.reader.Reader.NON_PRINTABLE.search(text)
            line = text.count("\n", 0, found.start() if found else 0) + 1
            problem, cure = "a control character", "remove it, or give a text file"
        return ScenarioError(f"{self.path}:{line}: not valid YAML ({problem}); {cure}")


def _with_plain_spaces(text: str) -> str:
    """Replace the no-break spaces that web pages and word processors put where YAML needs plain
    ones. Those within a name stay, since a file may be called so.
    """

    def plain(run: re.Match[str]) -> str:
        before, after = text[run.start() - 1 : run.start()], text[run.end() : run.end() + 1]
        is_layout = before in "\n:,[]{}'\"-" or after in "#[{\n"
        return " " * len(run[0]) if is_layout else run[0]

    return _SPACES.sub(plain, text) if _ODD_SPACE.search(text) else text


def _is_null(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent) and not event.style and event.value in _NULLS
