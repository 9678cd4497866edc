"""A wheeled robot among round posts, and the messages of its drivers. It shares no arithmetic with
the monitor. Points are complex numbers, and time runs in ticks of 10 ms."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
import yaml
from replay_support import transform, turn, vector

from benchmarks.bags import START, header, message
from nfl_safety_monitor import Monitor

TICK, LAGS, DELAY = 0.01, np.array([0.2, 0.12]), 0.04
#: The most by which the odometry errs: x, y, heading, speed and turn rate.
ERROR = np.array([0.003, 0.003, 0.003, 0.01, 0.02])
BOX = [[0.25, 0.18], [-0.25, 0.18], [-0.25, -0.18], [0.25, -0.18]]


def wall(start, end, radius=0.1):
    """Rows of (centre, radius)."""
    centres = np.linspace(complex(start), complex(end), int(abs(end - start) / 0.06) + 2)
    return np.column_stack([centres, np.full(len(centres), radius)])


def room(back=-3.0, front=4.0, side=2.5):
    """Its inner faces lie at these distances from the origin."""
    corners = [x + 1j * y for x, y in [(back - 0.1, -side - 0.1), (front + 0.1, -side - 0.1)]]
    corners += [each.conjugate() for each in corners[::-1]]
    return np.vstack([wall(a, b) for a, b in zip(corners, np.roll(corners, -1), strict=True)])


def twist(speed, turn_rate):
    return message("geometry_msgs/Twist", vector(float(speed)), vector(z=float(turn_rate)))


@dataclass
class Scanner:
    topic: str = "scan"
    mount: tuple = (0.1, 0.0, 0.0)
    view: float = np.radians(270)
    beams: int = 360
    ticks: int = 10
    is_upside_down: bool = False
    spins: bool = False
    #: Changes the ranges in place, given them and their angles in the scan's frame.
    spoil: object = None

    @property
    def pose(self):
        return [
            *map(float, self.mount[:2]),
            0.2,
            np.pi * self.is_upside_down,
            0.0,
            float(self.mount[2]),
        ]


@dataclass
class Rig:
    posts: np.ndarray = field(default_factory=room)
    scanners: tuple = (Scanner(),)
    #: The footprint: a polygon, or a radius.
    outline: object = field(default_factory=lambda: BOX)
    #: Odometry's share too much of each way, and of each turn.
    drift: tuple = (0.0, 0.0)
    odometry_ticks: int = 5
    #: The ticks for which a state is on its way; and whether it is stamped only then.
    latency: int = 0
    stamps_on_arrival: bool = False
    top_speed: float = np.inf
    seed: int = 0

    def __post_init__(self):
        self.rng, self.tick, self.monitor = np.random.default_rng(self.seed), 0, None
        self.place, self.heading, self.rates = 0j, 0.0, np.zeros(2)
        self.odometry_place, self.odometry_heading = 0j, 0.0
        self.least_gap, self.cycles, self.answers, self.heard = np.inf, [], [], []
        #: The true pose and the reported one, of the last state that was delivered.
        self.poses = None
        self._held, self._sent, self._states = np.zeros(2), deque(), deque()
        self._past, self.offset = deque([(0j, 0.0)] * 40, maxlen=40), 0.0

    @property
    def now(self):
        return START + self.offset + self.tick * TICK

    def document(self, source=(), obstacles=(), **sections):
        is_round = np.isscalar(self.outline)
        names = ("x", "y", "heading", "speed", "turn_rate")
        state = {"type": "Odometry", "covariance": False}
        state["radius"] = dict(zip(names, ERROR.tolist(), strict=True))
        state["stamp_error"] = self.latency * TICK * self.stamps_on_arrival
        scan = {"type": "scan", "min_width": 0.15, "range_error": 0.01, "no_return": "free"}
        return {
            "plant": {
                "model": "wheeled_base",
                "parameters": {
                    "speed_lag": 0.2,
                    "turn_lag": 0.12,
                    "speed_noise": 0.02,
                    "turn_noise": 0.02,
                },
                "dt": 0.1,
                "time": "continuous",
                "input_limits": [[-0.6, 1.0], [-1.5, 1.5]],
            },
            "horizon": 12,
            "fallback": {"command": [0, 0]},
            "topics": {
                "state": state,
                "command": {"type": "Twist", "input": "cmd_vel_in", "output": "cmd_vel"},
                "frames": {each.topic: {"pose": each.pose} for each in self.scanners},
            },
            "obstacles": {
                "position": ["x", "y"],
                "heading": "heading",
                "footprint": {"radius" if is_round else "polygon": self.outline},
                "max_speed": 1.05,
                "max_turn_rate": 1.6,
                "clear_at_start": 0.6,
                "sources": [scan | {"topic": each.topic} | dict(source) for each in self.scanners],
                **dict(obstacles),
            },
            "monitor": {
                "actuation_delay": DELAY - TICK,
                "delay_jitter": 2 * TICK,
                "state_timeout": 0.5,
            },
            **sections,
        }

    def guarded(self, folder, document=None, **changes):
        path = folder / "scenario.yaml"
        path.write_text(yaml.safe_dump(document or self.document(**changes)))
        self.monitor = Monitor(path, clock=lambda: self.now)
        return self

    def drive(self, seconds, command=None, every=10):
        """`command` is a pair, a function of the time that gives one, or None for silence. Returns
        the cycles that answered a command."""
        first = len(self.answers)
        for _ in range(round(seconds / TICK)):
            self._sense()
            if command is not None and self.tick % every == 2 % every:
                self.command(command(self.tick * TICK) if callable(command) else command)
            while self.monitor and (self.monitor.deadline or np.inf) < self.now + TICK:
                self._tick_at(max(self.monitor.deadline, self.now))
            self._move()
        return self.answers[first:]

    def command(self, values):
        if self.monitor is None:
            self.heard.append(("/cmd_vel", self.now, twist(*values)))
            self._sent.append((self.now + DELAY, values))
        else:
            self.answers.append(self.tell("cmd_vel_in", twist(*values)))

    def tell(self, topic, content):
        if self.monitor is None:
            return self.heard.append((f"/{topic}", self.now, content))
        return self.obey(self.monitor.on_message(topic, content))

    def obey(self, cycle):
        self.cycles.append(cycle)
        if cycle.output is not None:
            self._sent.append((self.now + DELAY, cycle.output))
        return cycle

    def recorded(self):
        """What an unguarded robot has published, with its mounts on /tf_static."""
        mounts = [transform(START, "base_link", each.topic, *each.mount) for each in self.scanners]
        return [*(("/tf_static", START, each) for each in mounts), *self.heard]

    def gap(self):
        local = (self.posts[:, 0] - self.place) * np.exp(-1j * self.heading)
        if np.isscalar(self.outline):
            return (np.abs(local) - self.posts[:, 1].real).min() - self.outline
        corners = np.array(self.outline) @ [1, 1j]
        edges, offsets = np.roll(corners, -1) - corners, local[:, None] - corners
        nearest = np.abs(offsets - edges * (offsets / edges).real.clip(0, 1)).min(axis=1)
        return (nearest - self.posts[:, 1].real).min()

    def _tick_at(self, time):
        """The clock stays there for the rest of this tick."""
        self.tick += (time - self.now) / TICK + 1e-4
        self.obey(self.monitor.tick())

    def _sense(self):
        if self.tick % self.odometry_ticks == 0:
            self._states.append((self.tick + self.latency, self.now, *self._odometry()))
        while self._states and self._states[0][0] <= self.tick:
            _, measured, parts, self.poses = self._states.popleft()
            stamp = header(self.now if self.stamps_on_arrival else measured, "odom")
            self.tell("odom", message("nav_msgs/Odometry", stamp, "base_link", *parts))
        for index, scanner in enumerate(self.scanners):
            if self.tick % scanner.ticks == index:
                self.tell(scanner.topic, self._scan(scanner))

    def _odometry(self):
        true = [
            self.odometry_place.real,
            self.odometry_place.imag,
            self.odometry_heading,
            *self.rates,
        ]
        x, y, heading, *rates = true + ERROR * self.rng.choice([-0.99, 0, 0.99], 5)
        pose = message(
            "geometry_msgs/Pose", message("geometry_msgs/Point", x, y, 0.0), turn(heading)
        )
        parts = (
            message("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            message("geometry_msgs/TwistWithCovariance", twist(*rates), np.zeros(36)),
        )
        return parts, ((self.place, self.heading), (x + 1j * y, heading))

    def _scan(self, scanner):
        count, sweep = scanner.beams, scanner.ticks * scanner.spins
        angles = np.linspace(
            -scanner.view / 2, scanner.view / 2, count, endpoint=scanner.view < 6.28
        )
        ago = sweep * (1 - np.arange(count) / count)
        places, headings = (
            np.interp(ago, range(40), each) for each in np.array(self._past)[::-1].T
        )
        origins = places + complex(*scanner.mount[:2]) * np.exp(1j * headings.real)
        rays = np.exp(
            1j * (headings.real + scanner.mount[2] + angles * (1 - 2 * scanner.is_upside_down))
        )
        ranges = self._first_hits(origins, rays) + self.rng.uniform(-0.009, 0.009, count)
        ranges[ranges > 8] = np.inf
        if scanner.spoil:
            scanner.spoil(ranges, angles)
        limits = (
            angles[0],
            angles[-1],
            angles[1] - angles[0],
            sweep * TICK / count,
            scanner.ticks * TICK,
        )
        stamp, ranges = header(self.now - sweep * TICK, scanner.topic), ranges.astype(np.float32)
        return message("sensor_msgs/LaserScan", stamp, *limits, 0.02, 8.0, ranges, ranges[:0])

    def _first_hits(self, origins, rays):
        """How far each ray gets. Few come near any one post, so only those pairs are solved."""
        centres, radii = self.posts[:, 0], self.posts[:, 1].real
        lines = np.column_stack([-rays.imag, rays.real, -(origins / rays).imag])
        aside = np.abs(lines @ [centres.real, centres.imag, np.ones(len(radii))])
        beams, posts = np.divmod(np.flatnonzero(aside <= radii), len(radii))
        local, hits = (centres[posts] - origins[beams]) / rays[beams], np.full(len(rays), np.inf)
        depths = np.sqrt((radii[posts] ** 2 - local.imag**2).clip(0))
        np.minimum.at(hits, beams, np.where(local.real > 0, local.real - depths, np.inf))
        return hits

    def _move(self):
        self.tick = int(self.tick)
        while self._sent and self._sent[0][0] <= self.now + 1e-6:
            self._held = np.array(self._sent.popleft()[1], float)
        target = self._held.clip([-self.top_speed, -9], [self.top_speed, 9])
        way, swing = TICK * target + (self.rates - target) * LAGS * -np.expm1(-TICK / LAGS)
        self.rates = target + (self.rates - target) * np.exp(-TICK / LAGS)
        self.place += way * np.exp(1j * (self.heading + swing / 2))
        self.heading += swing
        way, swing = way * (1 + self.drift[0]), swing * (1 + self.drift[1])
        self.odometry_place += way * np.exp(1j * (self.odometry_heading + swing / 2))
        self.odometry_heading += swing
        self._past.append((self.place, self.heading))
        self.tick, self.least_gap = self.tick + 1, min(self.least_gap, self.gap())


def blocked(answers):
    return np.mean([each.intervenes for each in answers])
