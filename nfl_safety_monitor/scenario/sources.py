"""The `sources` of the `obstacles` section: each topic or file, and what is assumed about it."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from math import inf, isfinite, tau
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.numbers import Location
from nfl_safety_monitor.scenario.readers.map_files import read_map
from nfl_safety_monitor.scenario.schema import ObstacleSourceSpec
from nfl_safety_monitor.scenario.values import beside

_LOG = logging.getLogger(__name__)

MOST_SCANNERS = 8
GRID_UPDATE = "map_msgs/msg/OccupancyGridUpdate"


class _Type(NamedTuple):
    message: str
    usual_topic: str
    keys: tuple[str, ...]


_COMMON_KEYS = ("type", "topic", "name", "timeout", "latched", "on_robot")
_SENSOR_KEYS = ("range_error", "stamp_error", "obstacle_speed")
_SCAN_KEYS = (
    *("min_width", "no_return", "outside", "clear_radius", "skip_invalid"),
    *("zero_is_no_return", "masked", "specks", "own_body"),
)
_CLOUD_KEYS = (
    *("heights", "clears", "min_width", "remember", "min_range"),
    *("sweep_time", "no_return", "own_body"),
)
_GRID_KEYS = ("threshold", "unknown", "outside")
_FILE_KEYS = ("type", "name", "file", "frame", *_GRID_KEYS)
TYPES = {
    "scan": _Type("sensor_msgs/msg/LaserScan", "scan", (*_SENSOR_KEYS, *_SCAN_KEYS)),
    "cloud": _Type("sensor_msgs/msg/PointCloud2", "points", (*_SENSOR_KEYS, *_CLOUD_KEYS)),
    "range": _Type("sensor_msgs/msg/Range", "range", (*_SENSOR_KEYS, "zero_is_no_return")),
    "grid": _Type("nav_msgs/msg/OccupancyGrid", "map", (*_GRID_KEYS, "obstacle_speed")),
    "moving_sets": _Type("nfl_safety_monitor/msg/MovingSets", "moving_sets", ()),
}
_SENSORS = ("scan", "cloud", "range")

_CLEAR_RADIUS_WARNING = (
    "clear_radius moves along with the robot, which can therefore creep into what it never saw; "
    "replace it with clear_at_start under `obstacles`"
)
_NOTHING_CLEARS_WARNING = (
    "no source shows ground to be free, so all that the sensors do not see counts as empty; add a "
    "scan, or set `clears` on a cloud: true to clear ground with it, or false to accept this"
)


@dataclass(frozen=True, kw_only=True)
class ObstacleSource:
    """One source of obstacles. `settings` holds its keys as they were written, and the other fields
    have their defaults filled in.
    """

    name: str
    #: Empty for a grid from a file, whose message is `stored`.
    topic: str
    stored: Any = None
    timeout: float
    latched: bool
    on_robot: bool
    skip_invalid: bool
    #: The band above the robot's frame within which points are obstacles.
    heights: tuple[float, float] = (-inf, inf)
    settings: ObstacleSourceSpec

    @property
    def message_type(self) -> str:
        return TYPES[self.settings.type].message

    @property
    def updates_topic(self) -> str | None:
        return f"{self.topic}_updates" if self.topic and self.settings.type == "grid" else None

    @property
    def clears_ground(self) -> bool:
        return self.settings.type == "scan" or self.settings.clears


def build_sources(
    document: Document, specs: list[ObstacleSourceSpec]
) -> tuple[ObstacleSource, ...]:
    if not specs:
        raise document.error(("obstacles", "sources"), "is empty and checks nothing; add a source")
    sources: list[ObstacleSource] = []
    for index, each in enumerate(specs):
        location = ("obstacles", "sources", index)
        source = _source(document, location, each)
        if any(source.name == x.name or source.topic == x.topic != "" for x in sources):
            raise document.error(location, "repeats a topic or a name; give each source its own")
        sources.append(source)
    if sum(source.clears_ground for source in sources) > MOST_SCANNERS:
        raise document.error(
            ("obstacles", "sources"), f"give at most {MOST_SCANNERS} scans and clouds that clear"
        )
    if warning := risky_settings_warning(sources):
        _LOG.warning("%s: %s", document.place(("obstacles", "sources")), warning)
    return tuple(sources)


def risky_settings_warning(sources: list[ObstacleSource] | tuple[ObstacleSource, ...]) -> str:
    """A warning about a choice that is allowed, but is easily made without seeing what it assumes.
    It is empty if there is none.
    """
    if any(each.settings.clear_radius for each in sources):
        return _CLEAR_RADIUS_WARNING
    is_chosen = any(x.clears_ground or "clears" in x.settings.model_fields_set for x in sources)
    has_points = any(each.settings.type in _SENSORS for each in sources)
    return _NOTHING_CLEARS_WARNING if has_points and not is_chosen else ""


def check_amounts(document: Document, location: Location, spec: object, *keys: str) -> None:
    """Refuse any of these keys whose value is negative or not finite."""
    for key in keys:
        value = getattr(spec, key)
        if value is not None and not (isfinite(value) and value >= 0):
            raise document.error((*location, key), "give a finite number, 0 or more")


def _source(document: Document, location: Location, spec: ObstacleSourceSpec) -> ObstacleSource:
    _check_settings(document, location, spec)
    stored, topic = None, spec.topic or TYPES[spec.type].usual_topic
    if spec.file is not None:
        with document.at(*location, "file"):
            stored, topic = read_map(beside(document, spec.file), spec.frame), ""
    is_sensor = spec.type in _SENSORS
    latched = spec.type == "grid" if spec.latched is None else spec.latched
    timeout = spec.timeout
    if timeout is None:
        timeout = inf if latched and not is_sensor else 0.5
    if timeout <= 0 or (timeout == inf and is_sensor):
        raise document.error(
            (*location, "timeout"), "give seconds above 0; only a map or a zone may have inf"
        )
    with document.at(*location, "heights"):
        heights = _heights(spec.heights) if spec.type == "cloud" else (-inf, inf)
    return ObstacleSource(
        name=spec.name or topic or str(spec.file).rpartition("/")[2],
        topic=topic,
        stored=stored,
        timeout=timeout,
        latched=latched,
        on_robot=is_sensor if spec.on_robot is None else spec.on_robot,
        skip_invalid=spec.no_return == "free" if spec.skip_invalid is None else spec.skip_invalid,
        heights=heights,
        settings=spec,
    )


def _check_settings(document: Document, location: Location, spec: ObstacleSourceSpec) -> None:
    is_stored = spec.type == "grid" and spec.file is not None
    allowed = _FILE_KEYS if is_stored else (*_COMMON_KEYS, *TYPES[spec.type].keys)
    for key in sorted(spec.model_fields_set - {*allowed}):
        other = "file" if is_stored else spec.type
        raise document.error((*location, key), f"does not go with `{other}`; remove it")
    amounts = ("min_width", "clear_radius", "min_range", "sweep_time", *_SENSOR_KEYS)
    check_amounts(document, location, spec, *amounts)
    if not spec.min_width:
        raise document.error((*location, "min_width"), "at 0 no gap is ever free; give a width")
    if not 1 <= spec.threshold <= 100:
        raise document.error((*location, "threshold"), "give an occupancy from 1 to 100")
    if not 0 <= spec.specks <= 100:
        raise document.error((*location, "specks"), "give a number of beams from 0 to 100")
    if spec.clears and not spec.remember:
        raise document.error(
            (*location, "remember"),
            "with `clears`, ground under a forgotten table would be cleared; remove one",
        )
    if spec.masked is not None:
        with document.at(*location, "masked"):
            _check_sectors(spec.masked)


def _heights(given: Floats | None) -> tuple[float, float]:
    if given is None or given.shape != (2,) or not given[0] < given[1]:
        raise InputError(
            "give [lowest, highest] in metres above the robot's frame, such as [0.05, 0.6]: from "
            "just over the floor to the top of the robot"
        )
    return float(given[0]), float(given[1])


def _check_sectors(sectors: Floats) -> None:
    pairs = checked(np.atleast_2d(sectors), "it", 2)
    if pairs.shape[1] != 2 or np.abs(pairs).max() > tau + 0.01:
        raise InputError(
            "give sectors as [from, to], in radians from -2π to 2π in the scan's frame"
        )
    if (pairs[:, 0] > pairs[:, 1]).any():
        raise InputError("a sector ends before it begins; across the seam, write [2.9, 3.4]")
