"""MovingSets: polygons with round edges, a velocity, and a bound on how far they stray from it."""

from __future__ import annotations

import reprlib
from dataclasses import dataclass
from math import tau
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.distances import Nearest
from nfl_safety_monitor.space.geometry.poses import transform
from nfl_safety_monitor.space.geometry.shapes import PolygonShape, Shape, furthest_ages
from nfl_safety_monitor.space.geometry.sweep import BEGINS, COS, ENDS, INNER_X, RADIUS, X
from nfl_safety_monitor.space.hazards import (
    GROWTH,
    VELOCITY_X,
    VELOCITY_Y,
    hazards_at,
    points_along,
)
from nfl_safety_monitor.space.sources.fields import LARGEST, number

MAX_SETS = 1_000
MAX_VERTICES = 10_000

_TURN = np.linspace(0, tau, 25)
_CIRCLE = np.column_stack([np.cos(_TURN), np.sin(_TURN)])


@dataclass(frozen=True, kw_only=True, eq=False)
class _Set:
    name: str
    vertices: Floats
    radius: float
    velocity: Floats
    speed_error: float
    acceleration: float


class MovingSets:
    """A checked MovingSets message."""

    def __init__(self, message: Any) -> None:
        if len(message.sets) > MAX_SETS:
            raise InputError(f"it has {len(message.sets)} sets; give at most {MAX_SETS:,}")
        self._sets = []
        for index, each in enumerate(message.sets):
            name = str(each.name)[:60] or f"set {index}"
            name = name if name.isprintable() else reprlib.repr(name)
            try:
                self._sets.append(_read(each, name))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None

    @property
    def moves(self) -> bool:
        return any(
            each.velocity.any() or each.speed_error or each.acceleration for each in self._sets
        )

    def place(self, pose: Pose) -> list[Shape]:
        return [_Moving(each, pose) for each in self._sets]


def _read(message: Any, name: str) -> _Set:
    x, y = checked(message.x, "its x", 1), checked(message.y, "its y", 1)
    if len(x) != len(y) or not 1 <= len(x) <= MAX_VERTICES:
        raise InputError(
            f"it has {len(x)} x and {len(y)} y; give both for 1 to {MAX_VERTICES:,} vertices"
        )
    vertices = np.column_stack([x, y])
    if np.abs(vertices).max() > LARGEST:
        raise InputError(f"a vertex is too far away; give coordinates within {LARGEST:g} m")
    return _Set(
        name=name,
        vertices=vertices,
        radius=number(message, "radius", 0.0),
        velocity=np.array([number(message, "velocity_x"), number(message, "velocity_y")]),
        speed_error=number(message, "speed_error", 0.0),
        acceleration=number(message, "max_acceleration", 0.0),
    )


class _Moving:
    """One moving set as a `Shape`."""

    def __init__(self, moving: _Set, pose: Pose) -> None:
        self.name, self._set = moving.name, moving
        self._polygon = PolygonShape(transform(pose, moving.vertices), is_free_inside=False)
        self._velocity = transform((0.0, 0.0, pose[2]), moving.velocity)

    def gap(
        self, patches: Floats, directions: Floats, age: float, margins: Floats, least: float
    ) -> Nearest:
        """Bound the gap by holding the set still, and moving each patch the other way. The patch's
        margin covers that motion either way from the middle of its time.
        """
        moving, begins, ends = self._set, patches[:, BEGINS], patches[:, ENDS]
        moved, offsets = patches.copy(), np.outer(age + (begins + ends) / 2, self._velocity)
        moved[:, X:COS] -= offsets
        moved[:, INNER_X:RADIUS] -= offsets
        ages = furthest_ages(patches, age)
        growth = moving.radius + ages * (moving.speed_error + ages * moving.acceleration / 2)
        growth += (ends - begins) / 2 * np.hypot(*self._velocity)
        gap, x, y = self._polygon.gap(moved, directions, age, margins + growth, least)
        return gap, x + age * self._velocity[0], y + age * self._velocity[1]

    def hazards(self, centre: Floats, reach: float, age: float, seconds: float) -> Floats:
        moving, velocity = self._set, self._velocity
        growth = moving.speed_error + (2 * age + seconds) * moving.acceleration / 2
        radius = moving.radius + age * (moving.speed_error + age * moving.acceleration / 2)
        reach += radius + seconds * (growth + float(np.hypot(*velocity)))
        edges = self._polygon.segments(age) + age * velocity
        rows = hazards_at(points_along(edges, centre, reach), radius, 0.0)
        rows[:, VELOCITY_X : VELOCITY_Y + 1], rows[:, GROWTH] = velocity, growth
        return rows

    def segments(self, age: float) -> Floats:
        """Draw the set. A radius moves each edge out to both sides, and adds a circle at each
        vertex.
        """
        edges = self._polygon.segments(age) + age * self._velocity
        if not self._set.radius:
            return edges
        along = edges[:, 1] - edges[:, 0]
        heading = np.arctan2(along[:, 1], along[:, 0])
        out = self._set.radius * np.column_stack([-np.sin(heading), np.cos(heading)])[:, None]
        rings = edges[:, :1] + self._set.radius * _CIRCLE
        arcs = np.stack([rings[:, :-1], rings[:, 1:]], axis=2).reshape(-1, 2, 2)
        return np.concatenate([arcs, edges + out, edges - out]) if len(edges) > 1 else arcs
