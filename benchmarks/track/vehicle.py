"""A single-track car, written apart from the monitor's model. It moves its rear axle along arcs."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

#: Seconds: the step of the physics.
STEP = 0.00125


@dataclass(frozen=True)
class Build:
    """In SI units. Each error is the most that it may be."""

    wheelbase: float = 0.33
    #: How far the frame's origin is ahead of the rear axle.
    origin_ahead: float = 0.0
    lock: float = 0.4
    servo_lag: float = 0.06
    servo_speed: float = 3.2
    motor_lag: float = 0.12
    drive: float = 4.0
    brake: float = 6.0
    understeer: float = 0.008
    #: A command takes effect between these times after it is sent.
    delays: tuple[float, float] = (0.01, 0.02)
    #: An angle; then shares of the speed's set point, the acceleration, the servo's rate, the
    #: ground speed forward and sideways, and the yaw rate.
    errors: tuple[float, ...] = (0.01, 0.03, 0.1, 0.1, 0.02, 0.02, 0.05)


class Vehicle:
    """Its errors hold for random spells of about `spell` seconds, mostly at their bounds."""

    def __init__(
        self, build: Build, place: complex, heading: float, rng: np.random.Generator, spell: float
    ) -> None:
        self.build, self._spell = build, spell
        self._rng, self._delay_rng = rng.spawn(2)  # The errors do not depend on what is sent.
        self._axle = place - cmath.rect(build.origin_ahead, heading)
        self.heading, self.speed, self.steering = heading, 0.0, 0.0
        self.steps = self._next_errors = 0
        self._errors: list[float] = []
        self._command = 0.0, 0.0
        self._pending: deque[tuple[int, tuple[float, float]]] = deque()

    @property
    def time(self) -> float:
        return self.steps * STEP

    @property
    def place(self) -> complex:
        return self._axle + cmath.rect(self.build.origin_ahead, self.heading)

    def send(self, speed: float, steering: float, after: float = 0.0) -> None:
        """Sent `after` seconds from now. Commands take effect in order, each at the first or the
        last step that its delays allow."""
        first, last = ((after + delay) / STEP for delay in self.build.delays)
        steps = math.ceil(first - 1e-6) if self._delay_rng.integers(2) else math.floor(last + 1e-6)
        self._pending.append((self.steps + steps, (speed, steering)))

    def advance(self, seconds: float) -> None:
        for _ in range(round(seconds / STEP)):
            while self._pending and self._pending[0][0] <= self.steps:
                self._command = self._pending.popleft()[1]
            if self.steps >= self._next_errors:
                shares = self._rng.uniform(-3, 3, len(self.build.errors)).clip(-1, 1)
                self._errors = (shares * self.build.errors).tolist()
                self._next_errors = self.steps + round(self._rng.exponential(self._spell) / STEP)
            self._move()
            self.steps += 1

    def _move(self) -> None:
        """By the midpoint rule."""
        trim, _, _, _, spin, skid, scrub = self._errors
        speed = self.speed + STEP / 2 * self._acceleration(self.speed)
        steering = self.steering + STEP / 2 * self._servo_rate(self.steering)
        self.speed += STEP * self._acceleration(speed)
        self.steering += STEP * self._servo_rate(steering)
        length = self.build.wheelbase + self.build.understeer * speed * speed
        turn = STEP * (1 + scrub) * speed * math.tan(steering + trim) / length
        self._axle += complex(1 + spin, skid) * cmath.rect(STEP * speed, self.heading + turn / 2)
        self.heading += turn

    def _acceleration(self, speed: float) -> float:
        """The brake fades into the motor's own torque as the car comes to a crawl."""
        build = self.build
        wanted = ((1 + self._errors[1]) * self._command[0] - speed) / build.motor_lag
        most = build.drive
        if wanted * speed < 0:
            crawl = build.motor_lag * min(build.drive, build.brake)
            most += (build.brake - build.drive) * min(max(2 * abs(speed) / crawl - 1, 0.0), 1.0)
        return (1 + self._errors[2]) * math.copysign(min(abs(wanted), most), wanted)

    def _servo_rate(self, steering: float) -> float:
        build, asked = self.build, self._command[1]
        wanted = (math.copysign(min(abs(asked), build.lock), asked) - steering) / build.servo_lag
        return (1 + self._errors[3]) * math.copysign(min(abs(wanted), build.servo_speed), wanted)
