"""Observed values that come from outside the plant: a laser's ranges, and a topic's fields."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats, Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario import topics as types
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.numbers import Location
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.schema import GroupSpec
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.scenario.values import as_vector

LASER_SCAN = "sensor_msgs/msg/LaserScan"
#: Seconds. The default `max_age` of a scan that is no obstacle source, which is a sensor's usual
#: timeout.
_USUAL_AGE = 0.5
#: The message types that may be named without their package.
_SHORT_TYPES = (
    types.TWIST,
    types.TWIST_STAMPED,
    types.ARRAY,
    "std_msgs/msg/Float32MultiArray",
    "std_msgs/msg/Float64",
    "std_msgs/msg/Float32",
    "geometry_msgs/msg/Vector3",
    "sensor_msgs/msg/Imu",
    "sensor_msgs/msg/Joy",
)
_TYPE = re.compile(r"([a-z][a-z0-9_]*)/(?:msg/)?([A-Z][A-Za-z0-9]*)")
_FIELD = re.compile(r"[a-z][a-z0-9_]*(\.([a-z][a-z0-9_]*|[0-9]{1,6}))*")


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaling:
    """From a raw value to the network's: scale·(clip(value) - subtract). `clip` is (2, count)."""

    clip: Floats
    subtract: Floats
    scale: Floats

    def __call__(self, values: Floats) -> Floats:
        return self.scale * (np.clip(values, *self.clip) - self.subtract)

    def bounds(self, raw: Floats) -> Floats:
        """Bounds on the scaled values, for raw ones within the (2, count) bounds `raw`. They leave
        room for a controller that does this arithmetic in float32.
        """
        rounding = (
            2.0**-21 * np.abs(self.scale) * (np.abs(self.clip).max(axis=0) + abs(self.subtract))
        )
        return np.asarray(np.sort(self(raw), axis=0) + np.outer([-1, 1], rounding))


@dataclass(frozen=True, kw_only=True, eq=False)
class Feed:
    """A topic that some of the network's inputs come from."""

    topic: str
    type: str
    scaling: Scaling
    #: The network's inputs that hold its latest values.
    columns: Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class TopicFeed(Feed):
    """A feed of numbers from a message's fields."""

    #: For each value, the attributes and indices that lead to it in a message.
    paths: tuple[tuple[str | int, ...], ...]
    #: No raw value changes faster, per second.
    max_rate: Floats

    def change_between(self, earlier: float, later: float) -> Floats:
        """The most by which the raw values differ at these times. Before a first message, at minus
        infinity, nothing is known of them."""
        if earlier == -math.inf:
            return np.full(len(self.max_rate), math.inf)
        return self.max_rate * max(later - earlier, 1e-9)


@dataclass(frozen=True, kw_only=True, eq=False)
class RangeFeed(Feed):
    """A feed of ranges from a laser scan."""

    #: The first and the last angle in the scan's frame, or None for all of its beams.
    angles: tuple[float, float] | None
    #: Whether each value is the least of a sector, and not one beam.
    least: bool
    #: The raw range that stands for an invalid beam.
    invalid: float
    #: The scanner among the live obstacles. Without one, later ranges may be anything.
    source: ObstacleSource | None
    #: The assumptions about later scans, as docs/reference/observations.md describes.
    error: float
    max_age: float
    min_gap: float


def count_of(spec: GroupSpec) -> int:
    """How many values a group of `ranges` or of a `topic` has."""
    if spec.topic is not None and spec.fields is not None:
        if spec.count is not None:
            raise InputError("has `count` and `fields`; give one of them")
        return len(spec.fields)
    if spec.count is None:
        cure = "give `count`" if spec.topic is None else "give `fields`, or `count` for an array"
        raise InputError(f"does not say how many values it has; {cure}")
    return spec.count


def build_feed(
    document: Document,
    location: Location,
    spec: GroupSpec,
    scaling: Scaling,
    columns: Ints,
    obstacles: Obstacles | None,
) -> Feed:
    kind = "topic" if spec.ranges is None else "ranges"
    with document.at(*location, kind):
        topic = types.checked_topic(getattr(spec, kind))
    if not np.isfinite(scaling.clip).all():
        raise document.error(
            (*location, "clip"), "give finite [lower, upper]: an analysis must know their range"
        )
    common: dict[str, Any] = {"topic": topic, "scaling": scaling, "columns": columns}
    if spec.ranges is not None:
        return _range_feed(document, location, spec, obstacles, common)
    with document.at(*location, "type"):
        message_type = _message_type(spec.type)
    with document.at(*location, "fields"):
        fields = spec.fields or [f"data.{index}" for index in range(len(columns))]
        paths = tuple(_path(field, message_type) for field in fields)
    with document.at(*location, "max_rate"):
        rates = np.full(len(columns), np.inf) if spec.max_rate is None else spec.max_rate.ravel()
        if rates.size not in (1, len(columns)) or not (rates >= 0).all():
            raise InputError(f"give one rate of 0 or more, or {len(columns)}")
    return TopicFeed(**common, type=message_type, paths=paths, max_rate=rates)


def _range_feed(
    document: Document,
    location: Location,
    spec: GroupSpec,
    obstacles: Obstacles | None,
    common: dict[str, Any],
) -> RangeFeed:
    scans = [x for x in (obstacles.sources if obstacles else ()) if x.settings.type == "scan"]
    source = next((each for each in scans if each.topic == common["topic"]), None)
    angles = None
    if spec.angles is not None:
        with document.at(*location, "angles"):
            first, last = angles = tuple(as_vector(spec.angles, 2, "end").tolist())
            if not 0 < abs(last - first) <= math.tau + 1e-3 and len(common["columns"]) > 1:
                raise InputError("give the first and the last in radians, up to a turn apart")
    for key in ("error", "max_age", "min_gap"):
        if (value := getattr(spec, key)) is not None and not 0 <= value < math.inf:
            raise document.error((*location, key), "give a finite number of 0 or more")
        if value is not None and source is None and key != "max_age":
            raise document.error(
                (*location, key),
                f"has no effect, as no scan under `obstacles.sources` has the topic "
                f"{common['topic']!r}; add one, or remove this",
            )
    error, max_age = (source.settings.range_error, source.timeout) if source else (0.0, _USUAL_AGE)
    return RangeFeed(
        **common,
        type=LASER_SCAN,
        angles=angles,
        least=spec.least,
        invalid=math.inf if spec.invalid is None else spec.invalid,
        source=source,
        error=error if spec.error is None else spec.error,
        max_age=max_age if spec.max_age is None else spec.max_age,
        min_gap=spec.min_gap or 0.0,
    )


def _message_type(name: str | None) -> str:
    if name and (match := _TYPE.fullmatch(name)):
        return f"{match[1]}/msg/{match[2]}"
    try:
        return types.choose_type(name, *_SHORT_TYPES)
    except InputError as error:
        raise InputError(f"{error}, or give any other as package/Name") from None


def _path(field: str, message_type: str) -> tuple[str | int, ...]:
    """The attributes and indices that lead to `field` in a message. A stamped twist's fields are
    written as a plain one's.
    """
    dotted = re.sub(r"\[([0-9]+)\]", r".\1", field)
    if not _FIELD.fullmatch(dotted):
        raise InputError(f"{field!r} is no field; write it like linear.x or axes.1")
    if message_type in (types.TWIST, types.TWIST_STAMPED):
        dotted = dotted.removeprefix("twist.")
        if dotted not in types.TWIST_FIELDS:
            raise InputError(
                f"a twist has no {field}; choose from {', '.join(types.TWIST_FIELDS)}, or set "
                "`type`"
            )
        dotted = dotted if message_type == types.TWIST else f"twist.{dotted}"
    return tuple(int(part) if part.isdigit() else part for part in dotted.split("."))
