"""The remappings that put the monitor where Nav2's collision monitor stands.

Like `launch_arguments`, this runs in ROS's own Python, so it reads the scenario only as YAML.
"""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.paths import expanded
from nfl_safety_monitor.ros.launching.launch_arguments import read_remappings, scenario_file
from nfl_safety_monitor.scenario.document import Document


def nav2_remappings(scenario: str, commands_in: str, commands_out: str) -> list[tuple[str, str]]:
    """Remap the scenario's command topics, whatever it calls them, to Nav2's. The tf topics are
    moved into the namespace, as for all of Nav2's nodes.
    """
    if not scenario:
        raise InputError("give scenario:=FILE; `nfl-monitor init --bag` writes one for your robot")
    document = Document(expanded(scenario_file(scenario)))
    command = _section(_section(document.data, "topics"), "command")
    if "twist" not in str(command.get("type")).lower():
        raise document.error(
            ("topics", "command", "type"),
            "Nav2 sends twists; give Twist, or TwistStamped where enable_stamped_cmd_vel is true",
        )
    if not _section(document.data, "fallback"):
        raise document.error(
            ("fallback",), "without one no command is passed on; add `fallback: {command: [0, 0]}`"
        )
    rules = [
        f"{command.get('input') or 'command_in'}:={commands_in}",
        f"{command.get('output') or 'command_out'}:={commands_out}",
    ]
    return read_remappings(" ".join([*rules, "/tf:=tf", "/tf_static:=tf_static"]))


def _section(parent: Any, key: str) -> dict[str, Any]:
    """The section `key`, or an empty one if it is missing or malformed. The node will say what is
    wrong with a malformed one.
    """
    section = parent.get(key) if isinstance(parent, dict) else None
    return section if isinstance(section, dict) else {}
