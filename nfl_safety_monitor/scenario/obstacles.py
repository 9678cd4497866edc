"""The `obstacles` section: where live obstacles come from, and what is assumed about them."""

from __future__ import annotations

from dataclasses import dataclass

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.footprint import FootprintTopic, build_footprint
from nfl_safety_monitor.scenario.numbers import to_number
from nfl_safety_monitor.scenario.schema import ObstaclesSpec
from nfl_safety_monitor.scenario.sources import ObstacleSource, build_sources, check_amounts


@dataclass(frozen=True, kw_only=True)
class Obstacles:
    """The robot's shape and place among its states, and the sources of live obstacles."""

    #: The indices of the states x and y, which give the origin of the robot's frame.
    position: tuple[int, int]
    #: The index of the heading, or None where it is `fixed_heading` or is not needed.
    heading: int | None
    fixed_heading: float | None
    #: The radius of the circle about the position that holds the footprint.
    radius: float
    #: The footprint's vertices (count, 2) in the robot's frame, or None if it is that circle.
    polygon: Floats | None
    #: Where another footprint may come from while the monitor runs.
    footprint_topic: FootprintTopic | None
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

    @property
    def may_move(self) -> bool:
        settings = (source.settings for source in self.sources)
        return any(each.obstacle_speed or each.type == "moving_sets" for each in settings)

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
    check_amounts(document, ("obstacles",), spec, *amounts)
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
    radius, polygon, footprint_topic = build_footprint(document, spec)
    obstacles = Obstacles(
        position=position,
        heading=heading,
        fixed_heading=fixed,
        radius=radius,
        polygon=polygon,
        footprint_topic=footprint_topic,
        clear_at_start=spec.clear_at_start,
        odometry_drift=spec.odometry_drift,
        standoff=spec.standoff,
        rest_speed=spec.rest_speed,
        excuses_blind_sectors=spec.blind_sectors == "excused",
        max_speed=spec.max_speed,
        max_turn_rate=spec.max_turn_rate if fixed is None else 0.0,
        sources=build_sources(document, spec.sources),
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
    """The index of the heading's state and the fixed angle, of which at most one is given."""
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
