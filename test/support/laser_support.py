"""A differential drive among discs and walls, whose policy drives on its laser. The physics and the
beams share no code with the library."""

import cmath
from dataclasses import dataclass

import numpy as np
import yaml
from remembering_support import random_layers, write_dense

from benchmarks.messages import laser_scan, odometry
from nfl_safety_monitor import load_scenario

DT, LAG, RANGE_ERROR, REACH = 0.1, 0.1, 0.004, 6.0
ODOMETRY_ERROR = np.array([0.02, 0.02, 0.01, 0.003, 0.01])


@dataclass
class Room:
    """No gap in it is narrower than 0.3 m. Places are complex numbers."""

    centres: np.ndarray
    radii: np.ndarray
    half_width: float = 2.5

    @classmethod
    def random(cls, rng):
        centres, radii = [0j], [0.45]
        for _ in range(40):
            centre, radius = complex(*rng.uniform(-1.8, 1.8, 2)), rng.uniform(0.1, 0.35)
            if (np.abs(centre - np.array(centres)) > radius + np.array(radii) + 0.3).all():
                centres, radii = [*centres, centre], [*radii, radius]
        return cls(np.array(centres[1:7]), np.array(radii[1:7]))

    def cast(self, origins, directions):
        rays, origins = np.exp(1j * np.asarray(directions)), np.asarray(origins)
        local = (self.centres - origins[..., None]) / rays[..., None]
        inside = self.radii**2 - local.imag**2
        hits = np.where(
            (inside > 0) & (local.real > 0), local.real - np.sqrt(inside.clip(0)), np.inf
        )
        with np.errstate(divide="ignore"):
            walls = [
                (self.half_width - np.sign(ray) * place) / np.abs(ray)
                for ray, place in ((rays.real, origins.real), (rays.imag, origins.imag))
            ]
        return np.minimum(hits.min(axis=-1), np.minimum(*walls))


@dataclass
class Scanner:
    angles: np.ndarray
    x: float = 0.0
    yaw: float = 0.0
    is_upside_down: bool = False

    def ranges(self, room, state):
        origin = complex(*state[:2]) + self.x * cmath.exp(1j * state[2])
        turned = -self.angles if self.is_upside_down else self.angles
        return room.cast(np.full(len(turned), origin), state[2] + self.yaw + turned)

    def message(self, room, state, time, rng):
        ranges = (
            self.ranges(room, state) + rng.choice([-0.99, 0.99], len(self.angles)) * RANGE_ERROR
        )
        message = laser_scan(ranges, self.angles, "laser", time)
        message.range_max = REACH
        return message


def moved(state, command, seconds=DT):
    x, y, heading, speed, turn = state
    for _ in range(count := 200):
        h = seconds / count
        mid_speed, mid_turn = (
            speed + h / 2 * (command[0] - speed) / LAG,
            turn + h / 2 * (command[1] - turn) / LAG,
        )
        step = h * mid_speed * cmath.exp(1j * (heading + h / 2 * turn))
        x, y, heading = x + step.real, y + step.imag, heading + h * mid_turn
        speed, turn = (
            speed + h * (command[0] - mid_speed) / LAG,
            turn + h * (command[1] - mid_turn) / LAG,
        )
    return np.array([x, y, heading, speed, turn])


def odometry_of(state, time, error):
    return odometry((state + error).tolist(), 0 * ODOMETRY_ERROR, time)


def laser_scenario(folder, scanner, rng, ranges, **source):
    """`ranges` holds the keys of that group, which is followed by the last command."""
    layers = random_layers(rng, ranges["count"] * ranges.get("history", 1) + 2, 8, 2, gain=0.5)
    write_dense(folder / "c.onnx", layers)
    pose = [scanner.x, 0, 0, np.pi * scanner.is_upside_down, 0, scanner.yaw]
    names = ["x", "y", "heading", "speed", "turn_rate"]
    data = {
        "plant": {
            "model": "differential_drive_lag",
            "dt": DT,
            "time": "continuous",
            "parameters": {"speed_lag": LAG, "turn_lag": LAG},
            "input_limits": [[0.1, 0.4], [-1, 1]],
            "process_noise": [[-1e-5, 1e-5]] * 5,
        },
        "observation": {
            "expressions": [{"ranges": "scan", "clip": [0, 4], **ranges}, {"last": "command"}]
        },
        "controller": {"file": "c.onnx", "output_offset": [0.3, 0]},
        "horizon": 4,
        "topics": {
            "state": {
                "type": "Odometry",
                "covariance": False,
                "radius": dict(zip(names, ODOMETRY_ERROR.tolist(), strict=True)),
            },
            "command": {"type": "Twist"},
            "frames": {"laser": {"pose": pose}},
        },
        "obstacles": {
            "position": ["x", "y"],
            "heading": "heading",
            "footprint": {"radius": 0.15},
            "max_speed": 0.41,
            "max_turn_rate": 1.01,
            "clear_at_start": 0.4,
            "sources": [{"type": "scan", "min_width": 0.2, "range_error": RANGE_ERROR, **source}],
        },
    }
    (folder / "s.yaml").write_text(yaml.safe_dump(data))
    return load_scenario(folder / "s.yaml")
