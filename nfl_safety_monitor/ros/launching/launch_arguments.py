"""The launch files' arguments: which there are, and what their text means.

`ros2 launch` runs in ROS's own Python, which may lack the libraries that pip installed. So this
imports none of those, and not `launch` either.
"""

from __future__ import annotations

import dataclasses
import difflib
import json
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.scenario.parameters import DESCRIPTIONS, Parameters

MONITOR_NAME = "nfl_safety_monitor"
#: Begins a program's argument that sets parameters, as JSON. Unlike ROS's own arguments it keeps
#: text from being read as YAML, and wins over a file however that addresses the node.
OVERRIDES = "--parameters="
#: The node's parameters. Each is an argument, whose default is empty and sets nothing.
PARAMETERS = {
    "scenario": "A scenario file or a bundled example's name.",
    "use_sim_time": "Take the time from /clock.",
    **DESCRIPTIONS,
}
#: What `launch` itself reads, though no file declares it.
_BUILT_IN = (
    *("launch-prefix", "launch-prefix-filter", "emulate_tty"),
    *("sigterm_timeout", "sigkill_timeout"),
)
_TYPES = {field.name: str(field.type) for field in dataclasses.fields(Parameters)}
_TYPES |= {"scenario": "str", "use_sim_time": "bool"}
_BOOLEANS = dict.fromkeys(("true", "1", "yes", "on"), True)
_BOOLEANS |= dict.fromkeys(("false", "0", "no", "off"), False)
_TOPIC = re.compile(r"(~/|/)?(?!__)[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def read_parameters(arguments: Mapping[str, str]) -> dict[str, object]:
    """Those of the node's parameters that `arguments` sets, each with its type. The node checks
    their ranges."""
    return {name: _convert(name, arguments[name]) for name in PARAMETERS if arguments.get(name)}


def overrides_argument(parameters: Mapping[str, object]) -> str:
    """The program argument that sets these parameters."""
    return OVERRIDES + json.dumps(parameters)


def read_overrides(words: Iterable[str]) -> dict[str, object]:
    """The parameters that a program's own arguments set: a scenario, or an `overrides_argument`."""
    parameters: dict[str, object] = {}
    for word in words:
        if not word.startswith(OVERRIDES):
            parameters.setdefault("scenario", word)
            continue
        try:
            parameters.update(json.loads(word.removeprefix(OVERRIDES)))
        except (ValueError, TypeError):
            raise InputError(f'{word[:80]} is no JSON object; write {{"latch": true}}') from None
    return parameters


def read_boolean(name: str, text: str) -> bool:
    truth = _BOOLEANS.get(text.strip().lower())
    if truth is None:
        raise InputError(f"launch argument {name} is {text!r}; give true or false")
    return truth


def read_remappings(text: str) -> list[tuple[str, str]]:
    """Parse rules such as `odom:=odometry/filtered`, with spaces or commas between them."""
    rules = []
    for rule in text.replace(",", " ").split():
        source, _, target = rule.partition(":=")
        if not (_TOPIC.fullmatch(source) and _TOPIC.fullmatch(target)):
            raise InputError(
                f"launch argument remap holds {rule!r}; give the names of topics as FROM:=TO, "
                "such as remap:='odom:=odometry/filtered /tf:=tf'"
            )
        rules.append((source, target))
    return rules


def read_params_file(text: str) -> Path:
    """The path of the parameter file, which must exist. launch_ros would skip a missing one with a
    warning, and the robot would run on defaults.
    """
    path = Path(text).expanduser()
    if not path.is_file():
        raise InputError(f"params_file {path} does not exist; check the path")
    return path


def scenario_file(name: str) -> Path:
    """The file that the parameter `scenario` names. One that exists comes before an example."""
    path = Path(name).expanduser()
    return example_path(name) if name in example_names() and not path.is_file() else path


def check_names(given: Iterable[str], declared: Collection[str]) -> None:
    """Refuse a name that is not declared. `launch` itself takes any name, so a misspelt `latch`
    would leave the robot without its latch.
    """
    for name in given:
        if name not in declared and name not in _BUILT_IN:
            close = difflib.get_close_matches(name[:60], declared, n=1)
            hint = f"did you mean {close[0]}?" if close else "--show-args lists them"
            raise InputError(f"there is no launch argument {name[:60]!r}; {hint}")


def misspelling_warnings(names: Iterable[str], declared: Collection[str]) -> list[str]:
    """A warning for each name that nobody declared, and that is nearly a parameter's. It may be
    the including file's own, so it is no error."""
    return [
        f"the monitor ignores the launch argument {name!r}; did you mean {close[0]}?"
        for name in names
        if name not in declared and name not in PARAMETERS
        if (close := difflib.get_close_matches(name[:60], PARAMETERS, n=1, cutoff=0.8))
    ]


def _convert(name: str, text: str) -> object:
    """Convert an argument's text to the parameter's declared type. The text alone does not show it:
    `frame_id:=123` is text, and `rate:=20` is a number.
    """
    annotation = _TYPES[name]
    if annotation == "str":
        return text
    if annotation == "bool":
        return read_boolean(name, text)
    if annotation.startswith("tuple"):  # The node takes a list as text with commas.
        return re.sub(r"""[][()'"]""", "", text)
    try:
        return int(text) if annotation == "int" else float(text)
    except ValueError:
        if annotation not in ("int", "float"):  # It may be a word too, as `start_time` may.
            return text
        wanted = "a whole number" if annotation == "int" else "a number"
        raise InputError(f"launch argument {name} is {text!r}; give {wanted}") from None
