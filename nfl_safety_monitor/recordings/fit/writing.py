"""The commented scenario for the robot that made a bag."""

from __future__ import annotations

import json
import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.models import NO_LIMIT
from nfl_safety_monitor.recordings.fit.base import LEAST_TURN, Base, fit_base
from nfl_safety_monitor.recordings.fit.bounds import HEADROOM, Bounds, fit_bounds, rounded_up
from nfl_safety_monitor.recordings.fit.drive import Drive, longest_wait
from nfl_safety_monitor.recordings.fit.scanner import Motion, ScannerFit, fit_scanner
from nfl_safety_monitor.recordings.fit.survey import Scans, Survey
from nfl_safety_monitor.scenario.schema import ObstaclesSpec
from nfl_safety_monitor.scenario.topics import short_name
from nfl_safety_monitor.space.footprint import Footprint

#: Odometry cannot show its own drift, so the scenario's default is written out.
_DRIFT = ObstaclesSpec.model_fields["odometry_drift"].default
#: Metres. A stop is proved until less than this is left of it.
_AT_REST = 0.0005


@dataclass(frozen=True)
class Fitted:
    text: str
    #: What its opening comment lists, by title.
    remarks: Mapping[str, list[str]]
    #: The topic on which the gate takes commands.
    command_input: str


def fitted_scenario(
    survey: Survey, outline: Mapping[str, Any], footprint: Footprint, source: str
) -> Fitted:
    """`outline` is the scenario's `footprint`, and `source` names the bag."""
    drive = survey.drive
    drive.check()
    dt = _period(drive)
    base = fit_base(drive)
    bounds = fit_bounds(drive, base, dt)
    limits = _limits(drive)
    fastest = [
        rounded_up(max(HEADROOM * each.gain * min(limit, each.top), 1.1 * float(seen)))
        for each, limit, seen in zip(
            (base.speed, base.turn), limits, np.abs(drive.twists).max(axis=0), strict=True
        )
    ]
    wait = longest_wait(drive.times, drive.arrivals)
    braking = base.speed.lag + fastest[0] / base.speed.acceleration / 2
    reach = footprint.outer_radius + fastest[0] * (wait + base.delay + dt + braking)
    scanners = [
        _fit_scanner(each, survey, footprint, Motion(fastest[0], fastest[1], reach))
        for each in survey.scanners
    ]
    room = math.ceil(20 * min(each.room_at_start for each in scanners)) / 20
    command_input = _relative(survey.command_topic) + "_in"
    assumptions = [
        "The outline holds the whole robot, with whatever it carries, and is about the origin of "
        f"{survey.robot_frame}.",
        f"The base behaves as in this drive, to within {HEADROOM} times the most that it strayed "
        "there. Fit again for another floor, load or controller tuning.",
        f"Odometry is wrong by at most {_DRIFT:.0%} of the way driven and of the angle turned "
        "(odometry_drift). The fit cannot check that; raise it for carpet, skid steering or "
        "wheels that slip.",
        f"At a start or a reset, whatever no scanner sees within {room:g} m of the centre is empty "
        "(clear_at_start).",
        *(text for each in scanners for text in each.assumptions),
        *survey.notes,
    ]
    if bounds.jumps:
        assumptions.append(
            f"The odometry jumped {bounds.jumps} times. That was not fitted, and will stop the "
            "robot briefly."
        )
    listed = {
        "CHECK BEFORE YOU DRIVE": [text for each in scanners for text in each.warnings],
        "It assumes": assumptions,
        "The drive did not show": _untried(drive, limits),
    }
    remarks = {title: items for title, items in listed.items() if items}
    lines = [
        *_comment(
            f"Fitted by `nfl-monitor init --bag` to {source}, a drive of "
            f"{np.ptp(drive.times):.0f} s."
        ),
        *_comment(
            f"Send the controller's commands to {command_input}; the gate sends on "
            f"{_relative(survey.command_topic)}."
        ),
        *(line for title, items in remarks.items() for line in _listed(title, items)),
        "version: 1",
        *plant_lines(base, bounds),
        f"  dt: {dt:g}",
        "  time: continuous",
        _entry(
            1,
            "input_limits",
            [[-each, each] for each in limits],
            "a little beyond what the drive asked for",
        ),
        _entry(
            0,
            "horizon",
            math.ceil(_stopping_time(base, bounds, fastest) / dt),
            "the steps that a stop takes",
        ),
        "fallback:",
        "  command: [0, 0]",
        *_topic_lines(survey, bounds, command_input),
        "obstacles:",
        "  position: [x, y]",
        "  heading: heading",
        _entry(1, "footprint", dict(outline)),
        _entry(1, "max_speed", fastest[0], "m/s"),
        _entry(1, "max_turn_rate", fastest[1], "rad/s"),
        _entry(1, "clear_at_start", room, "assumed"),
        _entry(1, "odometry_drift", _DRIFT, "assumed"),
        "  sources:",
        *(
            line
            for scans, fit in zip(survey.scanners, scanners, strict=True)
            for line in _source_lines(scans, fit)
        ),
        "monitor:",
        _entry(
            1,
            "actuation_delay",
            bounds.timing.actuation_delay,
            f"the odometry responds after about {base.delay:.2f} s",
        ),
        _entry(1, "delay_jitter", bounds.timing.delay_jitter),
        _entry(
            1,
            "state_timeout",
            rounded_up(max(1.5 * wait, 1.5 * dt)),
            f"the oldest state was {wait:.2f} s old",
        ),
        _entry(1, "command_timeout", drive.command_timeout, "then the robot is stopped"),
    ]
    return Fitted("\n".join(lines) + "\n", remarks, command_input)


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


def _period(drive: Drive) -> float:
    """Short for a controller that is steadily fast, so that the fallback can cut in sooner."""
    gaps = np.diff(drive.command_times)
    return 0.05 if len(gaps) and np.quantile(gaps, 0.95) < 0.07 else 0.1


def _limits(drive: Drive) -> list[float]:
    speed, turn = np.abs(drive.commands).max(axis=0).tolist()
    return [rounded_up(1.1 * speed), rounded_up(max(1.1 * turn, 0.5))]


def _stopping_time(base: Base, bounds: Bounds, fastest: list[float]) -> float:
    """Noise slows the decay of each rate, by its own share and by the other's."""
    noise, times = bounds.noise, []
    coupling = math.sqrt(noise["surge"] * noise["veer"])
    for response, own, rate in zip(
        (base.speed, base.turn), ("speed_noise", "turn_noise"), fastest, strict=True
    ):
        lag = response.lag / max(1 - noise[own] / 2 - coupling, 0.2)
        times.append(rate / response.acceleration + lag * max(math.log(rate * lag / _AT_REST), 1.0))
    return max(times)


def _fit_scanner(scans: Scans, survey: Survey, footprint: Footprint, motion: Motion) -> ScannerFit:
    try:
        if scans.mount is None:
            raise InputError(
                f"nothing places its frame {scans.frame!r} on {survey.robot_frame!r}; record "
                "/tf_static too, or give the pose with --mount X,Y,YAW"
            )
        return fit_scanner(scans, scans.mount.mount(), footprint, survey.drive, motion)
    except InputError as error:
        raise InputError(f"the scanner on {scans.topic!r} cannot be used: {error}") from None


def _untried(drive: Drive, limits: list[float]) -> list[str]:
    speeds, turns = drive.twists[drive.is_commanded].T
    top, found = float(np.quantile(np.abs(speeds), 0.98)), []
    stops = drive.command_times[
        (drive.commands[:, 0] == 0) & (drive.command_times < drive.times[-1] - 1.0)
    ]
    stays_zero = drive.commands_at(stops + 0.5)[:, 0] == 0
    braked_from = np.abs(np.interp(stops, drive.times, drive.twists[:, 0]))[stays_zero].max(
        initial=0.0
    )
    if braked_from < 0.7 * top:
        found.append(
            f"Hard braking: no stop was commanded above {braked_from:.2f} m/s. The gate's stops "
            "are taken to be as quick as the other changes of speed. Every proof rests on that, "
            "so record one."
        )
    if speeds.min() > -0.2 * top:
        found.append("Reversing. It is taken to be like driving forward.")
    for side, sign in (("left", 1), ("right", -1)):
        if (sign * turns).max() < 3 * LEAST_TURN:
            found.append(f"Turning {side}. It is taken to be like the motion that was seen.")
    if not ((np.abs(speeds) < 0.1 * top) & (np.abs(turns) > 3 * LEAST_TURN)).any():
        found.append("Turning on the spot.")
    found.append(
        f"Commands beyond {limits[0]:g} m/s or {limits[1]:g} rad/s. They are clipped to that "
        "(input_limits)."
    )
    return found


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
