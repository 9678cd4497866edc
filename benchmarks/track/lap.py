"""One lap, with the public `Monitor` between a driver and the car."""

from __future__ import annotations

import cmath
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace as Fields

import numpy as np

from benchmarks.track.circuit import Circuit
from benchmarks.track.drivers import Hostile, Racer
from benchmarks.track.readings import as_the_base_reads, command_message, sense
from benchmarks.track.vehicle import STEP, Build, Vehicle
from nfl_safety_monitor import Cycle, Monitor
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.topics import TWIST

#: In steps of the physics: between two scans, by which messages are late, and between two checks
#: for contact.
_PERIOD, _LATENCY, _CHECKS = 20, 4, 4
#: The body's back, front and side, in the car's frame.
_BODY = -0.1, 0.45, 0.15
#: The monitor's clock at the start. A stamp of 0 would mean none.
_EPOCH = 100.0
#: Radians: the physics' own error of integration.
_SLOP = 2e-4


@dataclass
class Outcome:
    #: The lap's time, or inf if it was not finished.
    seconds: float = math.inf
    least_gap: float = math.inf
    commands: int = 0
    #: Periods whose command was corrected, or in which the stop went out in its place.
    changed: int = 0
    attacks: int = 0
    #: Estimates that did not hold the true steering angle, and cycles in which the watch tripped.
    escapes: int = 0
    alarms: int = 0
    #: The processor's seconds for the odometry, the scan and the command of each period.
    costs: list[float] = field(default_factory=list)

    @property
    def touched(self) -> bool:
        return not self.least_gap > 0


class Lap:
    """One lap from rest. Without a `top_speed` the driver is hostile, and without a `scenario`
    there is no gate. If the monitor `takes_time`, the car drives on while it computes, and what it
    has no time to read is lost.
    """

    def __init__(
        self,
        seed: int,
        scenario: Scenario | None,
        top_speed: float | None,
        *,
        correct: bool = False,
        takes_time: bool = False,
    ) -> None:
        self._circuit = circuit = Circuit(seed)
        physics, driving, self._rng = (np.random.default_rng([seed, k]) for k in (1, 2, 3))
        start, heading = complex(circuit.centre[0]), cmath.phase(circuit.directions[0])
        self._car = car = Vehicle(Build(), start, heading, physics, spell=0.5)
        self._driver = (
            Hostile(circuit, car, driving) if top_speed is None else Racer(circuit, car, top_speed)
        )
        self._takes_time, self._outcome, self._is_changed = takes_time, Outcome(), False
        #: Seconds from the physics' last step to a call's start, and the processor's time then.
        self._offset, self._began = 0.0, time.process_time()
        self._monitor = Monitor(scenario, self._clock, correct=correct) if scenario else None
        self._is_twist = scenario is not None and scenario.topics.command.type == TWIST

    def run(self, most_seconds: float = 120.0) -> Outcome:
        """Ends at the line, at the first contact, or when the time is up."""
        car, outcome, count = self._car, self._outcome, len(self._circuit.centre)
        passed = 0
        while car.time < most_seconds and not outcome.touched and passed < count:
            if self._monitor is None:
                self._wait(_LATENCY)
                car.send(*self._driver.command())
            else:
                self._guard(self._monitor)
            outcome.commands += 1
            while car.steps % _PERIOD:
                self._wait(1)
            outcome.changed, self._is_changed = outcome.changed + self._is_changed, False
            passed += round(math.remainder(self._circuit.nearest(car.place) - passed, count))
        outcome.seconds = car.time if passed >= count else math.inf
        outcome.attacks = self._driver.attacks if isinstance(self._driver, Hostile) else 0
        return outcome

    def _guard(self, monitor: Monitor) -> None:
        car, outcome, steering = self._car, self._outcome, self._car.steering
        messages = sense(car, self._circuit, _EPOCH + car.time, self._rng)
        self._wait(_LATENCY)
        messages[monitor.scenario.topics.command.input] = self._message(*self._driver.command())
        outcome.costs.append(0.0)
        for topic, message in messages.items():
            cycle = self._call(monitor, partial(monitor.on_message, topic, message))
        self._is_changed |= cycle.corrected or not cycle.gate_open
        outcome.alarms += "noise bounds are wrong" in cycle.reason
        if (estimate := monitor.estimate) is not None:
            outcome.escapes += (
                not abs(steering - estimate.center[-1]) <= estimate.radius[-1] + _SLOP
            )

    def _clock(self) -> float:
        busy = (time.process_time() - self._began) * self._takes_time
        return _EPOCH + self._car.time + self._offset + busy

    def _call(self, monitor: Monitor, run: Callable[[], Cycle], offset: float = 0.0) -> Cycle:
        """Run one cycle of the monitor, and give the base the message that the node would
        publish.
        """
        self._offset, self._began = offset, time.process_time()
        cycle = run()
        cost = time.process_time() - self._began
        self._outcome.costs[-1] += cost
        busy = offset + cost * self._takes_time
        if cycle.output is not None:
            self._is_changed |= cycle.asked is not None and not cycle.gate_open
            monitor.fill_command(sent := self._message(0.0, 0.0), cycle.output)
            self._car.send(*as_the_base_reads(sent, self._car.build.wheelbase), after=busy)
        for _ in range(math.ceil(busy / STEP - 1e-6)):
            self._step()
        return cycle

    def _wait(self, steps: int) -> None:
        car, monitor, end = self._car, self._monitor, self._car.steps + steps
        while car.steps < end:
            left = ((monitor.deadline if monitor else None) or math.inf) - _EPOCH - car.time
            before = car.steps
            if monitor and left < STEP - 1e-9:
                self._call(monitor, monitor.tick, max(left, 0.0) + 1e-12)
            if car.steps == before:
                self._step()

    def _step(self) -> None:
        car = self._car
        car.advance(STEP)
        if car.steps % _CHECKS == 0:
            gap = self._circuit.gap(car.place, car.heading, *_BODY)
            self._outcome.least_gap = min(self._outcome.least_gap, gap)

    def _message(self, speed: float, steering: float) -> Fields:
        return command_message(speed, steering, self._car.build.wheelbase, is_twist=self._is_twist)
