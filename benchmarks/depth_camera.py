"""The MuJoCo rover with a mast and a depth camera, before a table that a scan passes under.

The table's legs stand wide apart, and its top is 0.35 m above the camera. So its edge leaves the
camera's view 0.6 m before the mast reaches it. The clock is simulated.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from benchmarks.messages import cloud, laser_scan, odometry, twist
from benchmarks.report import Table
from benchmarks.scenarios import editable_scenario, scenario_from
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.simulation.rover import ODOMETRY_ERROR, Rover, demo_world

EPISODES = 20
#: Columns and rows: 25,088 points, over 87° by 56°.
PIXELS = (224, 112)
_HALF_VIEW, _LEAST_DEPTH = np.tan(np.radians([43.5, 28.0])), 0.28
_SCAN_ANGLES = np.linspace(-0.75 * np.pi, 0.75 * np.pi, 720)
_DT, _TABLE_EDGE, _FRONT = 0.1, 2.8, 0.25
_TABLE = f"""
    <geom name="table" class="obstacle" type="box" size="0.4 0.9 0.02" pos="{_TABLE_EDGE + 0.4} 0.6 0.72"/>
    <geom name="left leg" class="obstacle" type="box" size="0.03 0.03 0.35" pos="3.2 1.45 0.35"/>
    <geom name="right leg" class="obstacle" type="box" size="0.03 0.03 0.35" pos="3.2 -0.27 0.35"/>
"""  # noqa: E501
_MAST = """
      <geom name="mast" type="box" size="0.02 0.19 0.35" pos="0.23 0 0.37" mass="0"/>
      <site name="camera" pos="0.25 0 0.27"/>
"""
_CAMERA = {"type": "cloud", "heights": [0.06, 0.85], "range_error": 0.01, "clears": False}
SENSORS: dict[str, dict[str, Any]] = {
    "a scan of 720 beams": {"type": "scan", "min_width": 0.05, "range_error": 0.01},
    "the camera, `remember: false`": _CAMERA | {"remember": False},
    "the camera": _CAMERA,
    "the camera, `clears: true`": _CAMERA | {"clears": True},
}

#: Gives the command for the robot's state and the period.
Driver = Callable[[Floats, int], tuple[float, float]]


class Episode(NamedTuple):
    touched: list[str]
    #: Metres from the robot's front to the table's edge, at the end.
    gap: float
    #: Whether each command passed, and the seconds that each of the sensor's cycles took.
    passed: list[bool]
    seconds: list[float]


def at_the_table(state: Floats, period: int) -> tuple[float, float]:
    """Drive straight at the table, and more slowly once the gate has had time to stop the robot."""
    return 0.6 if period < 45 else 0.3 / (1 + period % 4), -state[2]


def round_the_table(state: Floats, period: int) -> tuple[float, float]:
    """It looks left and right, and then passes the barrel and the table on their right."""
    x, y, heading = state[:3]
    if period < 20:
        return 0.0, 1.0 if period < 6 else -1.0
    aim = math.atan2(-1.3 - y, 1.0)
    return 0.4 * (x < 6), float(np.clip(2 * (aim - heading), -1, 1))


#: x, y and the heading.
_STARTS: dict[Driver, Any] = {at_the_table: (0.2, 0.55, 0.0), round_the_table: (0.2, -0.7, 0.0)}


def drive(
    sensor: dict[str, Any],
    driver: Driver,
    seed: int,
    periods: int,
    pixels: tuple[int, int] = PIXELS,
) -> Episode:
    rover, passed, seconds = Rover(_DT, seed=seed, world=_world()), [], []
    rover.place(*rover.state[:3] + _STARTS[driver])

    def now() -> float:
        return 1 + rover.step * _DT

    monitor, held = _monitor(sensor, now), np.zeros(2)
    while rover.step < periods and not rover.touching:
        monitor.on_message("odom", odometry(rover.odometry().tolist(), ODOMETRY_ERROR / 3, now()))
        if sensor["type"] == "scan":
            beams = np.column_stack([np.cos(_SCAN_ANGLES), np.sin(_SCAN_ANGLES), 0 * _SCAN_ANGLES])
            topic, ranges = "scan", rover.cast("scanner", beams, [1])
            message = laser_scan(ranges, _SCAN_ANGLES, "laser", now())
        else:
            topic, message = "points", cloud(_depth_image(rover, pixels), "camera", now())
        began = perf_counter()
        monitor.on_message(topic, message)
        seconds.append(perf_counter() - began)
        cycle = monitor.on_message("cmd_vel_policy", twist(*driver(rover.state, rover.step)))
        passed.append(not cycle.intervenes)
        held = held if cycle.output is None else cycle.output
        rover.advance(held)
    return Episode(rover.touching, _TABLE_EDGE - _FRONT - rover.state[0], passed, seconds)


def _world() -> str:
    """The demo's room, with a way past the barrel, and the floor in a group of its own."""
    world = demo_world().replace('name="floor"', 'name="floor" group="2"')
    world = world.replace('pos="1.9 -0.65 0.4"', 'pos="1.9 -0.45 0.4"')
    world = world.replace('    <body name="base"', f'{_TABLE}    <body name="base"')
    return world.replace('      <site name="scanner"', f'{_MAST}      <site name="scanner"')


def _depth_image(rover: Rover, pixels: tuple[int, int]) -> Floats:
    """The camera's points in an optical frame: z ahead, x to the right and y down. They are NaN
    where nothing is measured.
    """
    sides = (
        np.linspace(-half, half, count) for half, count in zip(_HALF_VIEW, pixels, strict=True)
    )
    right, down = np.meshgrid(*sides)
    rays = np.stack([right, down, np.ones_like(right)], axis=-1)
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    beams = rays.reshape(-1, 3) @ np.array([[0, -1, 0], [0, 0, -1], [1, 0, 0]])
    with np.errstate(invalid="ignore"):
        points = rays * rover.cast("camera", beams, [1, 2]).reshape(*right.shape, 1)
    points[~(np.isfinite(points[..., 2]) & (points[..., 2] > _LEAST_DEPTH))] = np.nan
    return np.asarray(points)


def _monitor(sensor: dict[str, Any], clock: Callable[[], float]) -> Monitor:
    """The demo's rover without its network. Its frame lies on the floor."""
    content = editable_scenario(example_path("rover"))
    for key in ("controller", "observation", "goal"):
        del content[key]
    content["topics"]["frames"]["camera"] = {"pose": [0.25, 0, 0.35, -math.pi / 2, 0, -math.pi / 2]}
    # The start's disc must reach to where the camera's view is as wide as the tube and its margins.
    content["obstacles"] |= {"sources": [sensor], "clear_at_start": 0.85}
    return Monitor(scenario_from(content), clock)


def main() -> list[Table]:
    columns = ["hit the table", "last gap m", "good commands passed", "its cycle over the scan's"]
    table = Table("depth_camera", ["sensor", *columns])
    runs: dict[str, list[tuple[Episode, Episode]]] = {name: [] for name in SENSORS}
    for seed in range(EPISODES):
        for name, sensor in SENSORS.items():
            pair = drive(sensor, at_the_table, seed, 90), drive(sensor, round_the_table, seed, 170)
            runs[name].append(pair)
    times = {
        name: np.median([t for _, good in x for t in good.seconds]) for name, x in runs.items()
    }
    for name, pairs in runs.items():
        hits = sum(bool(bad.touched) for bad, _ in pairs)
        gaps = [bad.gap for bad, _ in pairs if not bad.touched]
        passed = np.mean([each for _, good in pairs for each in good.passed])
        ratio = float(times[name] / next(iter(times.values())))
        if touched := sum(bool(good.touched) for _, good in pairs):
            print(f"{name}: the good driver touched something in {touched} episodes")
        table.add(
            *(name, f"{hits} of {EPISODES}", f"{min(gaps):.2f} to {max(gaps):.2f}" if gaps else ""),
            *(f"{passed:.1%}", ratio),
        )
    return [table]
