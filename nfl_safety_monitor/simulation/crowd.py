"""A differential drive in a hall where people walk. It shares no arithmetic with the monitor.

People keep to `TOP_SPEED`, and do not make way. Points are complex numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.simulation.rover import (
    BEAM_ANGLES,
    ODOMETRY_ERROR,
    RANGE_ERROR,
    Outline,
    Sensors,
)

TOP_SPEED, PERSON_RADIUS = 1.0, 0.22
#: No point of a robot at rest moves faster, in m/s.
REST_SPEED = 0.01
HULL = np.array([[-0.25, -0.19], [0.25, -0.19], [0.25, 0.19], [-0.25, 0.19]])
#: The scanner's place ahead of the centre.
MOUNT = 0.1
_HALL = (-2.2 - 2.8j, 8.4 + 2.8j)
_LAGS, _TICK = (0.12, 0.1), 0.01
_WALKERS = 4
#: Metres. Within this, somebody who minds the robot and cannot be seen by it walks away.
_MINDED = 1.6


@dataclass
class _Person:
    place: complex
    speed: float
    #: Where they are going. None is straight for the robot, until they have touched it.
    aim: complex | None
    #: When the scanner last could not have seen all of them.
    unseen_at: float = -math.inf


class Crowd:
    """A robot in a hall with five people. Its state is [x, y, heading, speed, turn rate], and the
    seed chooses all else.

    The people walk between random points. With an even seed, one first walks into the robot. With
    `mind_blind` they do not come at it from where its scanner, with these `angles`, does not look.
    """

    def __init__(
        self, dt: float, *, seed: int = 0, angles: Floats = BEAM_ANGLES, mind_blind: bool = True
    ) -> None:
        if seed < 0:
            raise InputError(f"the seed is {seed}; give 0 or more")
        self._dt, self._seed, self.angles, self._minds = dt, seed, angles, mind_blind
        self._rng = rng = np.random.default_rng(seed)
        self._place, self._heading = complex(*rng.uniform(-0.1, 0.1, 2)), rng.uniform(-0.1, 0.1)
        self._speed = self._turn_rate = self.time = 0.0
        self._people = [
            _Person(self._somewhere(left=1.8), rng.uniform(0.5, TOP_SPEED), self._somewhere())
            for _ in range(_WALKERS)
        ]
        aim = self._somewhere() if seed % 2 else None
        self._people.append(_Person(self._somewhere(left=5.5), TOP_SPEED, aim))
        self.sensors = Sensors(beam_angles=angles)
        self.step = 0
        #: What the robot touched during the last period while it moved.
        self.touching: list[str] = []
        #: Whether that was only somebody who had been out of view within the last second.
        self.came_unseen = False
        #: Whether anybody has walked into it while it was at rest.
        self.was_touched_at_rest = False

    @property
    def state(self) -> Floats:
        heading = math.remainder(self._heading, math.tau)
        return np.array([self._place.real, self._place.imag, heading, self._speed, self._turn_rate])

    @property
    def people(self) -> Floats:
        return np.array([[each.place.real, each.place.imag] for each in self._people])

    @property
    def hull(self) -> Floats:
        return HULL

    def obstacles(self) -> list[Outline]:
        """The outlines, for pictures and for naming what was hit. That of the people is empty, as
        they move.
        """
        (left, bottom), (right, top) = ((each.real, each.imag) for each in _HALL)
        inner = np.array(
            [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]
        )
        outer = inner + 0.08 * np.sign(inner)
        return [
            Outline("a person", np.zeros((0, 2))),
            Outline("a wall", np.vstack([inner, outer[::-1]])),
        ]

    def advance(self, command: Floats, earlier: Floats | None = None, delay: float = 0.0) -> None:
        """Holds [speed, turn rate] for one period, after the `earlier` command for `delay`."""
        self.touching, self.came_unseen = [], True
        for tick in range(round(self._dt / _TICK)):
            is_late = earlier is not None and tick * _TICK < delay - 1e-9
            self._drive(*map(float, earlier if is_late and earlier is not None else command))
            for person in self._people:
                self._walk(person)
        self.step += 1

    def odometry(self) -> Floats:
        return self.state + self._noise(1).uniform(-ODOMETRY_ERROR, ODOMETRY_ERROR)

    def scan(self) -> Floats:
        origin = self._place + MOUNT * np.exp(1j * self._heading)
        rays = np.exp(1j * (self._heading + self.angles))
        local = (self.people @ [1, 1j] - origin) / rays[:, None]
        inside = PERSON_RADIUS**2 - local.imag**2
        hits = np.where(
            (inside >= 0) & (local.real > 0), local.real - np.sqrt(inside.clip(0)), np.inf
        )
        corners = np.array(_HALL)[:, None] - origin
        with np.errstate(divide="ignore"):
            walls = np.minimum((corners.real / rays.real).max(0), (corners.imag / rays.imag).max(0))
        noise = self._noise(2).uniform(-RANGE_ERROR, RANGE_ERROR, len(rays))
        return np.asarray(np.minimum(hits.min(axis=1), walls) + noise)

    def _drive(self, speed: float, turn_rate: float) -> None:
        kept = [math.exp(-_TICK / lag) for lag in _LAGS]
        way = speed * _TICK + (self._speed - speed) * _LAGS[0] * (1 - kept[0])
        swing = turn_rate * _TICK + (self._turn_rate - turn_rate) * _LAGS[1] * (1 - kept[1])
        self._speed = speed + (self._speed - speed) * kept[0]
        self._turn_rate = turn_rate + (self._turn_rate - turn_rate) * kept[1]
        self._place += way * _unit(self._heading + swing / 2)
        self._heading, self.time = self._heading + swing, self.time + _TICK
        near, far = self._place - _HALL[0], _HALL[1] - self._place
        if min(near.real, near.imag, far.real, far.imag) < HULL.max():
            self._touch("a wall", came_unseen=False)

    def _walk(self, person: _Person) -> None:
        offset = person.place - self._place
        local = offset / _unit(self._heading)
        bearing = abs(math.atan2(local.imag, local.real - MOUNT))
        half = math.asin(min(PERSON_RADIUS / abs(local - MOUNT), 1.0))
        is_unseen = self.angles[-1] < 3.0 and bearing + half > self.angles[-1]
        person.unseen_at = self.time if is_unseen else person.unseen_at
        beyond = max(abs(local.real) - HULL[2, 0], 0.0), max(abs(local.imag) - HULL[2, 1], 0.0)
        if math.hypot(*beyond) <= PERSON_RADIUS:
            self._touch("a person", came_unseen=self.time - person.unseen_at < 1.0)
            person.aim, way = self._away(person, offset), offset
        elif is_unseen and self._minds and abs(offset) < _MINDED:
            person.aim, way = self._away(person, offset), offset
        else:
            way = -offset if person.aim is None else person.aim - person.place
        if person.aim is not None and abs(person.aim - person.place) < 0.1:
            person.aim = self._somewhere()
        person.place += person.speed * _TICK * way / abs(way)

    def _away(self, person: _Person, offset: complex) -> complex:
        """An aim that leads away from the robot, if one is soon found."""
        aim = person.aim or self._somewhere()
        for _ in range(10):
            if ((aim - person.place) / offset).real > 0:
                break
            aim = self._somewhere()
        return aim

    def _touch(self, name: str, *, came_unseen: bool) -> None:
        corners = self._speed + 1j * self._turn_rate * (HULL @ [1, 1j])
        if np.abs(corners).max() <= REST_SPEED:
            self.was_touched_at_rest = True
        else:
            self.touching, self.came_unseen = [name], self.came_unseen and came_unseen

    def _somewhere(self, left: float = _HALL[0].real + 0.4) -> complex:
        right, top = _HALL[1].real - 0.4, _HALL[1].imag - 0.4
        return complex(self._rng.uniform(left, right), self._rng.uniform(-top, top))

    def _noise(self, sensor: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.step, sensor])


def _unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))
