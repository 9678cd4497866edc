"""The `obstacles` section: where live obstacles come from, and what is assumed about them."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from math import inf, isfinite, nextafter, tau

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.numbers import Location, to_number
from nfl_safety_monitor.scenario.schema import FootprintSpec, ObstacleSourceSpec, ObstaclesSpec

_LOG = logging.getLogger(__name__)

CLEAR_RADIUS_WARNING = (
    "clear_radius moves along with the robot, which can therefore creep into what it never saw; "
    "replace it with clear_at_start under `obstacles`"
)
MOST_SCANNERS = 8
_COMMON_KEYS = ("type", "topic", "name", "timeout", "latched", "on_robot")
_KEYS = {
    "scan": (
        *("min_width", "range_error", "no_return", "outside", "clear_radius", "skip_invalid"),
        *("zero_is_no_return", "masked", "specks", "own_body", "stamp_error", "obstacle_speed"),
    ),
    "grid": ("threshold", "unknown", "outside", "obstacle_speed"),
    "moving_sets": (),
}
_TOPICS = {"scan": "scan", "grid": "map", "moving_sets": "moving_sets"}


@dataclass(frozen=True, kw_only=True)
class ObstacleSource:
    """One topic. `settings` holds its assumptions; the other fields have their defaults filled."""

    name: str
    topic: str
    timeout: float
    latched: bool
    on_robot: bool
    skip_invalid: bool
    settings: ObstacleSourceSpec


@dataclass(frozen=True, kw_only=True)
class Obstacles:
    #: The indices of the states x and y, which give the origin of the robot's frame.
    position: tuple[int, int]
    #: The index of the heading, or None where it is `fixed_heading` or is not needed.
    heading: int | None
    fixed_heading: float | None
    #: Of the circle about the position that holds the footprint.
    radius: float
    #: The footprint's vertices (count, 2) in the robot's frame, or None if it is that circle.
    polygon: Floats | None
    #: Metres from the robot's centre within which unseen ground is empty at a start or a reset.
    clear_at_start: float
    #: The share of the way driven, and of the angle turned, by which odometry may be wrong.
    odometry_drift: float
    #: Metres that the gate leaves between the footprint and what it approaches.
    standoff: float
    #: Metres a second. No point of a robot that is at rest moves faster.
    rest_speed: float
    #: Whether nothing is promised about what walks out of a sector that no scanner covers.
    excuses_blind_sectors: bool
    max_speed: float | None
    max_turn_rate: float | None
    sources: tuple[ObstacleSource, ...]

    def missing_for_placing(self) -> list[str]:
        """The keys still needed to place what a sensor on the robot saw."""
        given = {
            "heading": self.heading is not None or self.fixed_heading is not None,
            "max_speed": self.max_speed is not None,
            "max_turn_rate": self.max_turn_rate is not None,
        }
        return [key for key, is_given in given.items() if not is_given]


def build_obstacles(document: Document, spec: ObstaclesSpec, plant: Plant) -> Obstacles:
    amounts = ("max_speed", "max_turn_rate", "clear_at_start", "standoff", "rest_speed")
    _check_amounts(document, ("obstacles",), spec, *amounts)
    if not spec.rest_speed:
        raise document.error(("obstacles", "rest_speed"), "0 is never proved; give a small speed")
    if not 0 <= spec.odometry_drift < 1:
        raise document.error(
            ("obstacles", "odometry_drift"), "give a share from 0 to below 1, such as 0.05 for 5%"
        )
    with document.at("obstacles", "position"):
        position = _position(spec.position, plant)
    with document.at("obstacles", "heading"):
        heading, fixed = _heading(spec, plant)
    with document.at("obstacles", "footprint"):
        radius, polygon = _footprint(spec.footprint)
    obstacles = Obstacles(
        position=position,
        heading=heading,
        fixed_heading=fixed,
        radius=radius,
        polygon=polygon,
        clear_at_start=spec.clear_at_start,
        odometry_drift=spec.odometry_drift,
        standoff=spec.standoff,
        rest_speed=spec.rest_speed,
        excuses_blind_sectors=spec.blind_sectors == "excused",
        max_speed=spec.max_speed,
        max_turn_rate=spec.max_turn_rate if fixed is None else 0.0,
        sources=_sources(document, spec),
    )
    missing = obstacles.missing_for_placing()
    if missing and any(source.on_robot for source in obstacles.sources):
        raise document.error(
            ("obstacles",),
            f"add {' and '.join(missing)}, which place what a sensor on the robot saw",
        )
    return obstacles


def _position(names: list[str], plant: Plant) -> tuple[int, int]:
    if len(names) != 2 or len(set(names) & set(plant.states)) != 2:
        raise InputError(f"give the two states for x and y, from {', '.join(plant.states)}")
    return plant.states.index(names[0]), plant.states.index(names[1])


def _heading(spec: ObstaclesSpec, plant: Plant) -> tuple[int | None, float | None]:
    if spec.heading is None:
        return None, None
    if spec.heading in plant.states and spec.heading not in spec.position:
        return plant.states.index(spec.heading), None
    try:
        fixed = float(checked(to_number(spec.heading), "it", 0))
    except InputError:
        raise InputError(
            "give the state that is the heading, or an angle in radians if the robot never turns"
        ) from None
    if spec.max_turn_rate:
        raise InputError("is fixed, but max_turn_rate says that it turns; name the heading's state")
    return None, fixed


def _footprint(spec: FootprintSpec) -> tuple[float, Floats | None]:
    spec.one_of("radius", "polygon")
    if spec.radius is not None:
        if not 0 <= spec.radius < inf:
            raise InputError("give a finite radius of 0 or more")
        return spec.radius, None
    vertices = checked(np.atleast_2d(np.asarray(spec.polygon)), "the polygon", 2)
    if vertices.shape[1] != 2 or len(vertices) < 3:
        raise InputError("give three or more [x, y] vertices, in the robot's frame")
    return nextafter(float(np.hypot(*vertices.T).max()), inf), vertices


def _sources(document: Document, spec: ObstaclesSpec) -> tuple[ObstacleSource, ...]:
    if not spec.sources:
        raise document.error(("obstacles", "sources"), "is empty and checks nothing; add a source")
    sources: list[ObstacleSource] = []
    for index, each in enumerate(spec.sources):
        location = ("obstacles", "sources", index)
        source = _source(document, location, each)
        if any(source.topic == other.topic or source.name == other.name for other in sources):
            raise document.error(location, "repeats a topic or a name; give each source its own")
        sources.append(source)
    if sum(source.settings.type == "scan" for source in sources) > MOST_SCANNERS:
        raise document.error(("obstacles", "sources"), f"give at most {MOST_SCANNERS} scans")
    return tuple(sources)


def _source(document: Document, location: Location, spec: ObstacleSourceSpec) -> ObstacleSource:
    for key in sorted(spec.model_fields_set - {*_COMMON_KEYS, *_KEYS[spec.type]}):
        raise document.error((*location, key), f"does not go with `{spec.type}`; remove it")
    amounts = ("min_width", "range_error", "clear_radius", "obstacle_speed", "stamp_error")
    _check_amounts(document, location, spec, *amounts)
    if not spec.min_width:
        raise document.error((*location, "min_width"), "at 0 no gap is ever free; give a width")
    if not 1 <= spec.threshold <= 100:
        raise document.error((*location, "threshold"), "give an occupancy from 1 to 100")
    if not 0 <= spec.specks <= 100:
        raise document.error((*location, "specks"), "give a number of beams from 0 to 100")
    if spec.masked is not None:
        with document.at(*location, "masked"):
            _check_sectors(spec.masked)
    if spec.clear_radius:
        _LOG.warning("%s: %s", document.place((*location, "clear_radius")), CLEAR_RADIUS_WARNING)
    latched = spec.type == "grid" if spec.latched is None else spec.latched
    timeout = spec.timeout
    if timeout is None:
        timeout = inf if latched and spec.type != "scan" else 0.5
    if timeout <= 0 or (timeout == inf and spec.type == "scan"):
        raise document.error(
            (*location, "timeout"), "give seconds above 0; only a map or a zone may have inf"
        )
    topic = spec.topic or _TOPICS[spec.type]
    return ObstacleSource(
        name=spec.name or topic,
        topic=topic,
        timeout=timeout,
        latched=latched,
        on_robot=spec.type == "scan" if spec.on_robot is None else spec.on_robot,
        skip_invalid=spec.no_return == "free" if spec.skip_invalid is None else spec.skip_invalid,
        settings=spec,
    )


def _check_sectors(sectors: Floats) -> None:
    pairs = checked(np.atleast_2d(sectors), "it", 2)
    if pairs.shape[1] != 2 or np.abs(pairs).max() > tau + 0.01:
        raise InputError(
            "give sectors as [from, to], in radians from -2π to 2π in the scan's frame"
        )
    if (pairs[:, 0] > pairs[:, 1]).any():
        raise InputError("a sector ends before it begins; across the seam, write [2.9, 3.4]")


def _check_amounts(document: Document, location: Location, spec: object, *keys: str) -> None:
    for key in keys:
        value = getattr(spec, key)
        if value is not None and not (isfinite(value) and value >= 0):
            raise document.error((*location, key), "give a finite number, 0 or more")
