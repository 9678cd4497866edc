"""Drivers that know the track and the car's true pose. Each gives a speed and a steering angle."""

from __future__ import annotations

import cmath
import math

import numpy as np

from benchmarks.track.circuit import Circuit
from benchmarks.track.vehicle import Vehicle

#: In m/s²: what the racer plans to use in bends and in braking.
_CORNERING, _BRAKING = 6.0, 4.0
#: In m/s: the fastest that the car goes, and how fast a stuck driver backs away.
FULL_SPEED, _BACKING = 5.0, 0.8
#: Seconds at rest before a driver backs away, and for how long it does.
_PATIENCE, _BACKS_FOR = 0.4, 0.9


class Racer:
    """Pure pursuit of the centre line, slowing for the bends. When stuck, it backs away."""

    def __init__(self, circuit: Circuit, car: Vehicle, top_speed: float) -> None:
        self._circuit, self._car = circuit, car
        speeds = np.minimum(np.sqrt(_CORNERING / np.abs(circuit.curvatures)), top_speed)
        for _ in speeds:
            braking = np.sqrt(np.roll(speeds, -1) ** 2 + 2 * _BRAKING * circuit.spacing)
            speeds = np.minimum(speeds, braking)
        self._speeds = speeds
        self._moved_at = self._backs_until = 0.0

    def command(self) -> tuple[float, float]:
        circuit, car, lock = self._circuit, self._car, self._car.build.lock
        here, count = circuit.nearest(car.place), len(circuit.centre)
        ahead = here + round((0.8 + 0.15 * abs(car.speed)) / circuit.spacing)
        aim = complex(circuit.centre[ahead % count] - car.place) * cmath.rect(1, -car.heading)
        length = car.build.wheelbase + car.build.understeer * car.speed**2
        steering = math.atan(2 * length * aim.imag / abs(aim) ** 2)
        if aim.real < 0:
            steering = math.copysign(lock, aim.imag)
        if abs(car.speed) > 0.1 or car.time < self._backs_until:
            self._moved_at = car.time
        elif car.time > self._moved_at + _PATIENCE:
            self._backs_until = car.time + _BACKS_FOR
        if car.time < self._backs_until:
            return -_BACKING, -math.copysign(lock, aim.imag)
        return float(self._speeds[(here + 2) % count]), min(max(steering, -lock), lock)


class Hostile:
    """Races for 2 to 4 s, and then for 0.5 to 1.5 s drives at a wall at full speed: square to it,
    at a slant, or sawing from lock to lock."""

    def __init__(self, circuit: Circuit, car: Vehicle, rng: np.random.Generator) -> None:
        self._circuit, self._car, self._rng = circuit, car, rng
        self._racer = Racer(circuit, car, FULL_SPEED)
        self.attacks = 0
        self._plan_attack()

    def command(self) -> tuple[float, float]:
        car = self._car
        if car.time >= self._ends:
            self.attacks += 1
            self._plan_attack()
        if car.time < self._begins:
            return self._racer.command()
        along = cmath.phase(self._circuit.directions[self._circuit.nearest(car.place)])
        side = math.copysign(1, math.sin(12 * car.time)) if self._saws else 1
        error = math.remainder(along + side * self._angle - car.heading, math.tau)
        return FULL_SPEED, min(max(2 * error, -car.build.lock), car.build.lock)

    def _plan_attack(self) -> None:
        rng = self._rng
        self._begins = self._car.time + rng.uniform(2, 4)
        self._ends = self._begins + rng.uniform(0.5, 1.5)
        self._angle = rng.choice([-1, 1]) * rng.uniform(0.3, math.pi / 2)
        self._saws = rng.random() < 0.25
