"""The robot's footprint, in our spelling or in Nav2's, and the topic that may change it."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nextafter
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.schema import FootprintSpec, ObstaclesSpec
from nfl_safety_monitor.scenario.topics import choose_type

POLYGON_STAMPED, POLYGON = "geometry_msgs/msg/PolygonStamped", "geometry_msgs/msg/Polygon"


@dataclass(frozen=True, kw_only=True)
class FootprintTopic:
    topic: str
    type: str
    padding: float
    #: Whether the scenario gives no shape to begin with.
    is_awaited: bool


class FootprintShape(NamedTuple):
    #: The radius of the circle about the robot's position that holds the footprint.
    radius: float
    #: Its vertices (count, 2), or None if it is that circle.
    polygon: Floats | None
    topic: FootprintTopic | None


def build_footprint(document: Document, spec: ObstaclesSpec) -> FootprintShape:
    """Read the footprint's keys. As in Nav2, `robot_radius` counts only where no polygon
    is given.
    """
    given = spec.footprint or FootprintSpec()
    place = ("footprint", "padding") if spec.footprint_padding is None else ("footprint_padding",)
    with document.at("obstacles", *place):
        if spec.footprint_padding is not None and "padding" in given.model_fields_set:
            raise InputError("repeats the footprint's `padding`; remove one")
        padding = given.padding if spec.footprint_padding is None else spec.footprint_padding
        if not 0 <= padding < inf:
            raise InputError("give a finite number of metres, 0 or more")
    with document.at("obstacles", "footprint", "type"):
        kind = choose_type(given.type, POLYGON_STAMPED, POLYGON)
        if given.type and not given.topic:
            raise InputError("is that of the footprint's `topic`; add one, or remove this")
    radius = spec.robot_radius if given.radius is None else given.radius
    topic = None
    if given.topic is not None:
        is_awaited = radius is None and given.polygon is None
        topic = FootprintTopic(topic=given.topic, type=kind, padding=padding, is_awaited=is_awaited)
    with document.at("obstacles", "robot_radius" if radius is not given.radius else "footprint"):
        if given.radius is not None and spec.robot_radius is not None:
            raise InputError("has a radius beside `robot_radius`; remove one")
        if radius is not None and not 0 <= radius < inf:
            raise InputError("give a finite radius of 0 or more")
    with document.at("obstacles", "footprint"):
        if given.polygon is not None:
            given.one_of("radius", "polygon")
            polygon = padded(_vertices(given.polygon), padding)
            return FootprintShape(enclosing_radius(polygon), polygon, topic)
        if radius is None and topic is None:
            raise InputError("missing; give the robot's `radius` or `polygon` there, or a `topic`")
    return FootprintShape((radius or 0.0) + padding, None, topic)


def padded(vertices: Floats, padding: float) -> Floats:
    """The vertices, padded as Nav2 does it: each moves away from both axes."""
    return np.asarray(vertices + padding * np.sign(vertices))


def enclosing_radius(vertices: Floats) -> float:
    """The radius of a circle about the origin that holds the vertices, rounded up."""
    return nextafter(float(np.hypot(*vertices.T).max()), inf)


def _vertices(polygon: Floats) -> Floats:
    vertices = checked(np.atleast_2d(polygon), "the polygon", 2)
    if vertices.shape[1] != 2 or len(vertices) < 3:
        raise InputError("give three or more [x, y] vertices, in the robot's frame")
    return vertices
