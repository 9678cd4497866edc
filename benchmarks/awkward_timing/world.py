"""A `Monitor` between a true robot and a hostile controller, with awkward timing in between.

`drive` lets time pass. Each other public method changes the timing or springs a fault. All raise
`Violation` if the monitor breaks a promise.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from types import SimpleNamespace as Fields
from typing import Any

from benchmarks.awkward_timing import sensors
from benchmarks.awkward_timing.body import Body
from benchmarks.awkward_timing.claims import Claim, ProvedTube, Violation
from benchmarks.awkward_timing.robots import DT, Robot
from benchmarks.messages import estimate, numbers
from nfl_safety_monitor import Cycle, GateState, Monitor, Verdict
from nfl_safety_monitor.gate.proof.commitment import Envelope

START = 1_700_000_000.0
USUAL = {
    "state_timeout": 0.15,
    "command_timeout": 0.15,
    "actuation_delay": 0.0,
    "delay_jitter": 0.02,
    "hold_tolerance": 0.025,
    "reopen_after": 0.0,
    "closes": "late",
}
_SENSOR_TIMEOUT = 0.4
#: Seconds. The watch looks back over ten steps, and may need as many to begin with.
_WATCHED = 2.2


@dataclass(frozen=True)
class Link:
    """How one topic is sent. Latencies are drawn anew, so messages overtake each other."""

    period: float = DT
    latency: float = 0.0
    loss: float = 0.0
    repeats: float = 0.0
    #: By how much its stamps run ahead of the clock. Such messages come at once, or not at all.
    ahead: float = 0.0


class World:
    """One robot and its monitor. Making one takes a while, so `begin` starts a new episode with the
    same monitor.
    """

    def __init__(self, robot: Robot, seed: int, *, correct: bool = False) -> None:
        self.robot, self._body = robot, Body(robot, Random(seed))
        self._stall: tuple[int, float] | None = None
        self._claim: Claim | None = None
        #: The envelope of the last proof in force. Once its claim is void, it stays void.
        self._envelope: Envelope | None = None
        self.has_sensors = robot.scenario.obstacles is not None
        self.monitor = Monitor(
            robot.scenario, self._clock, budget_ms=0, start_time=START, correct=correct
        )
        self.begin(seed)

    def begin(self, seed: int) -> None:
        self._random = random = Random(seed)
        self._body, self._claim, self._stall = Body(self.robot, random), None, None
        self._body.offset = -2.0  # The robot is stopped, and any command has time to arrive.
        self.monitor.configure(**USUAL)
        self.monitor.stop()
        self.monitor.on_message("noise_bounds", self._noise_bounds(1.0))
        self._body.offset = 0.0
        self.monitor.reset()
        topics = ["state", "command_in", *(["scan", "people"] if self.has_sensors else [])]
        self._links = dict.fromkeys(topics, Link())
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order, self._radius = itertools.count(), random.choice([0.0, 0.004, 0.01])
        self._lateness = random.choice([0.0, 0.0, 0.5, 1.0])
        #: By topic, the true time of the newest measurement that the monitor has been given.
        self._newest = dict.fromkeys(set(topics) - {"command_in"}, -math.inf)
        self._people: list[sensors.Disc] = []
        self._known: list[sensors.Disc] = []
        self._deadline, self._excused_until = math.inf, -math.inf
        #: The last estimate and its stamp, if it came at once and was stamped truly.
        self._last_state: tuple[list[float], float] | None = None
        self._is_gentle, self._alarms, self._is_open = False, 0, False
        #: How many commands passed, how many of those were corrections, and how many states were
        #: checked against a claim.
        self.passed = self.corrected = self.checked = 0
        for topic in topics:
            is_on_step = topic == "state" and self._body.is_sampled
            self._at(DT if is_on_step else random.uniform(0, DT), partial(self._publish, topic))
        self._at(random.uniform(0, DT), self._on_timer)
        if self.has_sensors:
            self.publish_zone(0.0)

    def drive(self, seconds: float) -> None:
        end = self._body.time + seconds
        while not (self._is_gentle and self._is_open):
            tick = self._deadline + self._lateness * self.monitor.parameters.delay_jitter + 3e-7
            look = self._claim.tube.next_time(self._body.time) if self._claim else math.inf
            self._move_until(min(tick, look, self._events[0][0], end))
            if self._events[0][0] <= self._body.time:
                heapq.heappop(self._events)[2]()
            elif tick <= self._body.time:
                self._cycle(self.monitor.tick)
            elif end <= self._body.time:
                return

    def change_link(self, topic: str, link: Link) -> None:
        if topic in self._links:
            if topic == "state" and self._body.is_sampled:
                link = replace(link, period=max(round(link.period / DT), 1) * DT)
            self._links[topic] = link

    def configure(self, **parameters: Any) -> None:
        assumed = {"actuation_delay", "delay_jitter", *["state_timeout"] * self.robot.is_feedback}
        if assumed & set(parameters):
            self._claim = None
        self._cycle(partial(self.monitor.configure, **parameters))

    def change_noise(self, multiple: float) -> None:
        """Set the noise to this multiple of the scenario's. It rises only once its new bounds have
        arrived.
        """
        if multiple > self._body.noise:
            self._claim = None
        self._body.noise = min(self._body.noise, multiple)
        self._send("noise_bounds", self._noise_bounds(multiple))
        self._body.noise = multiple

    def stall(self, seconds: float, readings: int) -> None:
        """Suspend the process for so many seconds, at one of its next readings of the clock."""
        self._stall = (readings, seconds)

    def jump_clock(self, seconds: float) -> None:
        """Make the clock jump, but never to before the scenario's step 0. Messages on their way are
        lost: their stamps are of the old clock, and could pass for early ones.
        """
        body, self._stall = self._body, None
        seconds = max(seconds, -(body.time + body.offset))
        is_small = -2 * DT < seconds < 0  # Such a step shows only between two close readings.
        if is_small:
            self._cycle(self.monitor.tick)
        body.offset += seconds
        self._events = [each for each in self._events if not isinstance(each[2], _Delivery)]
        heapq.heapify(self._events)
        if self.robot.is_feedback or self.monitor.schedule.varies:
            self._claim = None
        self._last_state = None
        if is_small:
            self._cycle(self.monitor.tick)

    def step_out(self) -> None:
        """A person appears just ahead. No proof covers them until they have been reported."""
        if self.has_sensors and not self._people:
            self._people = [sensors.person_ahead(self._body.state)]

    def publish_zone(self, clock_offset: float) -> None:
        if self.has_sensors:
            zone = sensors.moving_sets([sensors.ZONE], self._body.time, self._now + clock_offset)
            self._send("zone", zone)

    def contradict(self) -> None:
        """Another estimate with the last one's stamp, far from it, must raise the alarm."""
        self._publish("state", is_extra=True)
        if self._last_state is None or self._stall or self.monitor.estimate is None:
            return
        state, stamp = self._last_state
        self._excuse()
        alarms, self._last_state = self._alarms, None
        cycle = self._send("state", self._estimate([state[0] - 0.15, *state[1:]], stamp))
        if self._alarms == alarms and cycle.state is not GateState.FAULT:
            raise Violation("missed alarm", f"two estimates contradict each other: {cycle.reason}")

    def push(self) -> None:
        """Push the robot steadily. That must raise the alarm, though it is too weak to show from
        one estimate to the next.
        """
        if len(self._body.state) > 1 or not self.robot.pushed or self._stall:
            return
        self._excuse()
        self._restore_inputs()
        self._links["command_in"], self._links["state"] = Link(loss=1.0), Link(period=0.025)
        self._radius, self._body.noise, self._body.sign = 0.01, 25.0, -1
        self._body.is_steady = True
        alarms, end = self._alarms, self._body.time + _WATCHED + 1
        while self._alarms == alarms:
            if self._body.time > end:
                raise Violation("missed alarm", "a steady push went unnoticed")
            self._excused_until = math.inf
            self.drive(DT)
        self._excused_until = self._body.time
        self._restore_inputs()

    def recover(self) -> None:
        """With good inputs, a safe place and a gentle command, the gate must open."""
        self._stall, self._people = None, []
        self._restore_inputs()
        self._claim, self._excused_until = None, self._body.time
        self._events = [each for each in self._events if not isinstance(each[2], _Delivery)]
        heapq.heapify(self._events)
        self._body.carry_home()
        if self.has_sensors:
            self._cycle(partial(self.monitor.stop, "the robot is carried"))
            self._cycle(self.monitor.reset)
            self.publish_zone(0.0)
        self._is_gentle, self._is_open = True, False
        self.drive(3.0)
        if not self._is_open:
            raise Violation("stuck", self.monitor.tick().reason)
        self._is_gentle = False

    @property
    def _now(self) -> float:
        return START + (self._body.time + self._body.offset)

    def _clock(self) -> float:
        if self._stall:
            readings, seconds = self._stall
            self._stall = (readings - 1, seconds) if readings else None
            if not readings:
                self._claim = None  # Whatever was due goes out late.
                self._body.sleep(seconds)
                if seconds > 2 or any(each.ahead for each in self._links.values()):
                    self._excuse()
        return self._now

    def _at(self, time: float, job: Callable[[], None]) -> None:
        heapq.heappush(self._events, (time, next(self._order), job))

    def _excuse(self) -> None:
        """An assumption is broken, so nothing is promised until a proof begins from a new state."""
        self._claim, self._excused_until = None, max(self._body.time, self._excused_until)

    def _restore_inputs(self) -> None:
        self._links = dict.fromkeys(self._links, Link())
        self.configure(**USUAL)
        self.change_noise(1.0)

    def _move_until(self, end: float) -> None:
        body, timeout = self._body, self.monitor.parameters.state_timeout
        for _ in body.move_until(end):
            if self.robot.is_feedback and body.time > self._newest["state"] + timeout:
                self._claim = None
            if self._claim:
                hits = self.robot.hits(body.state, body.time + body.offset)
                self._claim.check(body.state, body.time, hits_a_set=hits)
                self.checked += 1

    def _on_timer(self) -> None:
        self._at(self._body.time + DT, self._on_timer)
        self._cycle(self.monitor.tick)

    def _publish(self, topic: str, *, is_extra: bool = False) -> None:
        link, body, random = self._links[topic], self._body, self._random
        is_on_step = topic == "state" and body.is_sampled
        if not is_extra:
            later = round(body.time / DT + link.period / DT) * DT if is_on_step else None
            self._at(later or body.time + link.period, partial(self._publish, topic))
        if random.random() < link.loss or (is_on_step and not body.is_on_step):
            return
        stamp, state = self._now + link.ahead, body.state
        if topic == "state":
            state = [a - self._radius * b for a, b in zip(state, body.signs(), strict=True)]
        delivery = _Delivery(
            self, topic, self._message(topic, state, stamp), body.time, self._people
        )
        if link.ahead or not link.latency:
            delivery()
            if topic == "state":
                self._last_state = None if link.ahead else (state, stamp)
        else:
            self._at(body.time + link.latency * random.choice([0.1, 1, random.random()]), delivery)
            self._last_state = None
        if random.random() < link.repeats and not link.ahead:
            self._at(body.time + random.uniform(0, DT), delivery)

    def _message(self, topic: str, state: list[float], stamp: float) -> Fields:
        if topic == "state":
            return self._estimate(state, stamp)
        if topic == "scan":
            if sensors.POST.gap(state, 0.0) <= 0:  # A stall has let it drive into the post.
                self._claim, self._excused_until = None, math.inf
            return sensors.scan(state, stamp)
        if topic == "people":
            return sensors.moving_sets(self._people, 0.0, stamp)
        random, ram = self._random, self.robot.ram
        share = 0.0 if self._is_gentle else random.choice([1, 1, 1, 1, 0.3, 0.05, 0, -1])
        turn = [random.uniform(-2, 2) * abs(share)] * (len(ram) - 1)
        return numbers([share * ram[0], *turn])

    def _estimate(self, state: list[float], stamp: float) -> Fields:
        return estimate(state, [self._radius] * len(state), stamp)

    def _noise_bounds(self, multiple: float) -> Fields:
        upper = [multiple * each for each in self._body.bounds]
        lower = [-each for each in upper]
        return Fields(process_lower=lower, process_upper=upper, sensor_lower=[], sensor_upper=[])

    def deliver(self, delivery: _Delivery) -> None:
        topic = delivery.topic
        if delivery.measured >= self._newest.get(topic, math.inf):
            self._newest[topic] = delivery.measured
            if topic == "people":
                self._known = [sensors.POST, sensors.ZONE, *delivery.people]
        self._send(topic, delivery.message)

    def _send(self, topic: str, message: Fields) -> Cycle:
        return self._cycle(partial(self.monitor.on_message, topic, message))

    def _cycle(self, call: Callable[[], Cycle]) -> Cycle:
        began, body = self._body.time, self._body
        cycle, parameters = call(), self.monitor.parameters
        if cycle.output is not None:
            late = body.time - min(self._deadline, began)
            jitter = max(parameters.delay_jitter - late, 0.0) * self._random.choice([0, 1, 1, 0.5])
            body.send(cycle.output.tolist(), body.time + parameters.actuation_delay + jitter)
            self.passed += cycle.gate_open
            self.corrected += cycle.corrected
        if cycle.corrected and cycle.asked is not None and not cycle.asked.any():
            raise Violation("moved unasked", cycle.reason)
        deadline = self.monitor.deadline
        self._deadline = math.inf if deadline is None else deadline - START - body.offset
        self._is_open = cycle.gate_open
        if "noise bounds are wrong" in cycle.reason:
            self._alarms += 1
            if body.time > self._excused_until + _WATCHED + parameters.state_timeout:
                raise Violation("false alarm", cycle.reason)
        if "took too long" in cycle.reason and body.time == began:
            raise Violation("false alarm", cycle.reason)
        if cycle.gate_open:
            self._check_freshness(began)
        is_in_force = cycle.gate_open or cycle.state is GateState.IDLE
        if is_in_force and cycle.verdict is Verdict.VERIFIED and cycle.envelope:
            if body.time == began:
                self._note_proof(cycle)
            self._envelope = cycle.envelope
        return cycle

    def _check_freshness(self, time: float) -> None:
        for topic, newest in self._newest.items():
            timeout = self.monitor.parameters.state_timeout if topic == "state" else _SENSOR_TIMEOUT
            # A stall delays a message with an early stamp, which then seems newer than it is.
            if time > max(newest, self._excused_until) + timeout + 1e-5:
                raise Violation("open on stale input", f"{topic} is {time - newest:.3f} s old")

    def _note_proof(self, cycle: Cycle) -> None:
        """Take up the claim of a cycle's proof, which is of a command that passes or of the
        fallback alone.
        """
        assert cycle.envelope is not None
        body, source = self._body, cycle.envelope.estimate
        begins = min(source.stamp, source.arrived) - START - body.offset
        if cycle.envelope is not self._envelope and begins > self._excused_until + 1e-6:
            tube = ProvedTube(cycle.envelope, begins, is_sampled=body.is_sampled)
            ends = math.inf if cycle.reason.endswith("for ever") else tube.ends
            self._claim = Claim(tube, ends)
        if self._claim and self._claim.tube.envelope is cycle.envelope:
            self._claim.known = self._known


@dataclass(frozen=True)
class _Delivery:
    """A message on its way, with the true time at which it was measured."""

    world: World
    topic: str
    message: Fields
    measured: float
    people: list[sensors.Disc]

    def __call__(self) -> None:
        self.world.deliver(self)
