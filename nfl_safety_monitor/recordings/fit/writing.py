"""The commented scenario for the robot that made a bag."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from nfl_safety_monitor.plants.models import NO_LIMIT
from nfl_safety_monitor.recordings.fit.base import Base
from nfl_safety_monitor.recordings.fit.bounds import Bounds
from nfl_safety_monitor.recordings.fit.drive import timeout_for
from nfl_safety_monitor.recordings.fit.remarks import remarks
from nfl_safety_monitor.recordings.fit.robot import DRIFT, RobotFit
from nfl_safety_monitor.recordings.fit.scanner import ScannerFit
from nfl_safety_monitor.recordings.fit.survey import Scans, Survey
from nfl_safety_monitor.scenario.topics import short_name


def scenario_text(fit: RobotFit, outline: Mapping[str, Any], source: str) -> str:
    """The scenario's text. `outline` is its `footprint`, and `source` names the bag."""
    survey, limits = fit.survey, [[-each, each] for each in fit.limits]
    seconds, output = np.ptp(survey.drive.times), _relative(survey.command_topic)
    lines = [
        *_comment(f"Fitted by `nfl-monitor init --bag` to {source}, a drive of {seconds:.0f} s."),
        *_comment(f"Send commands to {fit.command_input}; the gate sends them on to {output}."),
        *(line for title, items in remarks(fit).items() for line in _listed(title, items)),
        "version: 1",
        *plant_lines(fit.base, fit.bounds),
        _entry(1, "dt", fit.dt),
        "  time: continuous",
        _entry(1, "input_limits", limits, "a little beyond what the drive asked for"),
        _entry(0, "horizon", fit.horizon, "the steps that a stop takes"),
        "fallback:",
        "  command: [0, 0]",
        *_topic_lines(survey, fit.bounds, fit.command_input),
        *_obstacle_lines(fit, outline),
        *_monitor_lines(fit),
    ]
    return "\n".join(lines) + "\n"


def plant_lines(base: Base, bounds: Bounds) -> list[str]:
    speed, turn = base.speed, base.turn
    entries = [
        ("speed_lag", speed.lag, "s"),
        ("turn_lag", turn.lag, "s"),
        ("speed_gain", speed.gain, "what it gives of what is asked"),
        ("turn_gain", turn.gain, ""),
        ("top_speed", speed.top, "m/s; asking for more gives no more"),
        ("top_turn_rate", turn.top, "rad/s; asking for more gives no more"),
        ("max_acceleration", speed.acceleration, "m/s², in braking too"),
        ("max_turn_acceleration", turn.acceleration, "rad/s²"),
    ]
    return [
        "plant:",
        "  model: wheeled_base  # x, y, heading, speed and turn_rate",
        "  parameters:",
        *(_entry(2, name, value, why) for name, value, why in entries if value != NO_LIMIT),
        "    # Noise in the robot's frame, as shares of its motion. At rest there is none.",
        *(_entry(2, name, value) for name, value in bounds.noise.items()),
    ]


def _topic_lines(survey: Survey, bounds: Bounds, command_input: str) -> list[str]:
    command = {
        "type": short_name(survey.command_type),
        "input": command_input,
        "output": _relative(survey.command_topic),
    }
    lines = [
        "topics:",
        _entry(1, "frame", survey.frame),
        _entry(1, "robot_frame", survey.robot_frame),
        "  state:",
        "    type: Odometry",
        _entry(2, "topic", _relative(survey.state_topic)),
        _entry(2, "covariance", False, "the measured half-widths are used in its place"),
        _entry(2, "radius", dict(bounds.radius)),
    ]
    if bounds.timing.stamp_error:
        lines.append(_entry(2, "stamp_error", bounds.timing.stamp_error, "its stamps are uneven"))
    lines.append(_entry(1, "command", command))
    mounts = {
        each.frame: each.mount
        for each in survey.scanners
        if each.frame != survey.robot_frame and each.mount
    }
    lines += ["  frames:  # x, y, z, roll, pitch and yaw on the robot"] * bool(mounts)
    for frame, mount in mounts.items():
        lines.append(
            _entry(
                2, frame, {"pose": [round(each, 5) + 0.0 for each in (*mount[:3], *mount.angles())]}
            )
        )
    return lines


def _obstacle_lines(fit: RobotFit, outline: Mapping[str, Any]) -> list[str]:
    sources = map(_source_lines, fit.survey.scanners, fit.scanners)
    return [
        "obstacles:",
        "  position: [x, y]",
        "  heading: heading",
        _entry(1, "footprint", dict(outline)),
        _entry(1, "max_speed", fit.motion.max_speed, "m/s"),
        _entry(1, "max_turn_rate", fit.motion.max_turn_rate, "rad/s"),
        _entry(1, "clear_at_start", fit.clear_at_start, "assumed"),
        _entry(1, "odometry_drift", DRIFT, "assumed"),
        "  sources:",
        *(line for lines in sources for line in lines),
    ]


def _monitor_lines(fit: RobotFit) -> list[str]:
    (delay, jitter, _), oldest = fit.bounds.timing, fit.oldest_state
    return [
        "monitor:",
        _entry(1, "actuation_delay", delay, f"odometry responds in about {fit.base.delay:.2f} s"),
        _entry(1, "delay_jitter", jitter),
        _entry(1, "state_timeout", timeout_for(oldest), f"the oldest state was {oldest:.2f} s old"),
        _entry(1, "command_timeout", fit.survey.drive.command_timeout, "then it is stopped"),
    ]


def _source_lines(scans: Scans, fit: ScannerFit) -> list[str]:
    settings = (_entry(2, key, value, why) for key, (value, why) in fit.settings.items())
    return ["  - type: scan", _entry(2, "topic", _relative(scans.topic)), *settings]


def _relative(topic: str) -> str:
    return topic.lstrip("/")


def _entry(depth: int, key: str, value: Any, why: str = "") -> str:
    return f"{'  ' * depth}{_flow(key)}: {_flow(value)}" + f"  # {why}" * bool(why)


def _flow(value: Any) -> str:
    """YAML on one line. A name from the bag is quoted unless it is plainly a word."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_flow, value))}]"
    if isinstance(value, float):
        return str(np.format_float_positional(value, trim="-"))
    is_word = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w/]*", value, re.ASCII)
    is_keyword = str(value).lower() in (
        "true",
        "false",
        "yes",
        "no",
        "on",
        "off",
        "null",
        "inf",
        "nan",
    )
    return str(value) if is_word and not is_keyword else json.dumps(value)


def _comment(text: str, first: str = "# ", later: str = "# ") -> list[str]:
    printable = "".join(char if char.isprintable() else "?" for char in text)
    return textwrap.wrap(printable, 100, initial_indent=first, subsequent_indent=later)


def _listed(title: str, items: list[str]) -> list[str]:
    return [
        "#",
        f"# {title}:",
        *(line for item in items for line in _comment(item, "# - ", "#   ")),
    ]
