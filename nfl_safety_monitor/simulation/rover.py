"""A differential drive in MuJoCo, with an odometer and a laser scanner.

It shares nothing with the monitor's model: motors turn wheels, and friction moves the base.
"""

from __future__ import annotations

import math
import os
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_path

#: The most by which the odometry errs in x, y, heading, speed and turn rate.
ODOMETRY_ERROR = np.array([0.01, 0.01, 0.01, 0.01, 0.02])
#: The most by which a range errs, and the scanner's reach, in metres.
RANGE_ERROR, RANGE_LIMITS = 0.01, (0.05, 10.0)
BEAM_ANGLES = np.radians(np.arange(-135.0, 136.0))
_START_SPREAD = np.array([0.1, 0.1, 0.1])
_SETTLE_SECONDS = 0.5
_OBSTACLE_GROUP = 1
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


class Sensors(NamedTuple):
    """The odometer's and the scanner's properties, by default the rover's.

    A world sets others as MuJoCo's custom numbers of these names. There `beam_angles` is the first
    and the last angle in degrees, and their count.
    """

    odometry_error: Floats = ODOMETRY_ERROR
    range_error: float = RANGE_ERROR
    range_limits: tuple[float, float] = RANGE_LIMITS
    beam_angles: Floats = BEAM_ANGLES


class Outline(NamedTuple):
    """An obstacle from above."""

    name: str
    corners: Floats


def require_mujoco() -> None:
    if find_spec("mujoco") is None:
        raise InputError(
            "the rover is simulated in MuJoCo, which is not installed; install the extra `rover`: "
            "in a checkout `.venv/bin/pip install --editable '.[rover]'`, else `pip install mujoco`"
        )


def demo_world(example: str = "rover") -> str:
    path = example_path(example).with_name("world.xml")
    if not path.is_file():
        raise InputError(
            f"the example {example!r} has no world to simulate; use rover or turtlebot"
        )
    return path.read_text(encoding="utf-8")


def _import_mujoco() -> Any:
    require_mujoco()
    os.environ.setdefault("MUJOCO_GL", "disable")  # Otherwise the import looks for a display.
    import mujoco

    return mujoco


def _sensors_of(model: Any) -> Sensors:
    given = {each.name: each.data.copy() for each in map(model.numeric, range(model.nnumeric))}
    if "beam_angles" in given:
        first, last, count = given["beam_angles"]
        given["beam_angles"] = np.radians(np.linspace(first, last, int(count)))
    if "range_error" in given:
        given["range_error"] = float(given["range_error"][0])
    return Sensors(**given)


class Rover:
    """The robot in its world. Its state is [x, y, heading, speed, turn rate].

    The seed chooses the start and the noise. `world` is MuJoCo's XML, by default the demo's.
    """

    def __init__(self, dt: float, *, seed: int = 0, world: str | None = None) -> None:
        if seed < 0:
            raise InputError(f"the seed is {seed}; give 0 or more")
        self._mujoco = mujoco = _import_mujoco()
        self._model = mujoco.MjModel.from_xml_string(world or demo_world())
        self._data = mujoco.MjData(self._model)
        self._dt, self._seed = dt, seed
        self._is_obstacle = self._model.geom_group == _OBSTACLE_GROUP
        self.sensors = _sensors_of(self._model)
        self.step = 0
        #: The obstacles that MuJoCo found in contact with the rover during the last period.
        self.touching: list[str] = []
        self.place(*np.random.default_rng(seed).uniform(-_START_SPREAD, _START_SPREAD))

    def place(self, x: float, y: float, heading: float) -> None:
        """Put the robot there, at rest."""
        self._mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[:2] = x, y
        self._data.qpos[3:7] = math.cos(heading / 2), 0, 0, math.sin(heading / 2)
        self._run(_SETTLE_SECONDS)

    @property
    def state(self) -> Floats:
        base, velocity = self._data.body("base"), self._data.qvel
        axes = base.xmat.reshape(3, 3)
        heading = math.atan2(axes[1, 0], axes[0, 0])
        speed = velocity[0] * math.cos(heading) + velocity[1] * math.sin(heading)
        # A free joint's angular velocity is in the body's frame.
        return np.array([*base.xpos[:2], heading, speed, axes[2] @ velocity[3:6]])

    def advance(self, command: Floats) -> None:
        """Set the wheels' speeds for [speed, turn rate], and hold them for one period."""
        wheel = self._model.geom("left wheel")
        radius, half_track = wheel.size[0], self._model.body_pos[wheel.bodyid[0], 1]
        speed, turn_rate = command
        self._data.ctrl[:] = (speed + np.array([-1, 1]) * half_track * turn_rate) / radius
        self._run(self._dt)
        self.step += 1

    def odometry(self) -> Floats:
        """The state with noise, which depends on the seed and the step alone."""
        error = self.sensors.odometry_error
        return self.state + self._noise(1).uniform(-error, error)

    def scan(self) -> Floats:
        """A noisy range for each of the `beam_angles`; infinite where nothing is in reach."""
        angles = self.sensors.beam_angles
        beams = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        return self.cast("scanner", beams, [_OBSTACLE_GROUP])

    def cast(self, sensor: str, beams: Floats, groups: list[int]) -> Floats:
        """Noisy ranges along the unit vectors `beams` (count, 3), from the site `sensor` to the
        geoms of `groups`.
        """
        site, count = self._data.site(sensor), len(beams)
        error, reach = self.sensors.range_error, self.sensors.range_limits[1]
        hit, ranges = np.empty(count, np.int32), np.empty(count)
        self._mujoco.mj_multiRay(
            self._model,
            self._data,
            pnt=site.xpos,
            vec=(beams @ site.xmat.reshape(3, 3).T).ravel(),
            geomgroup=np.isin(np.arange(6), groups).astype(np.uint8),
            flg_static=True,
            bodyexclude=-1,
            geomid=hit,
            dist=ranges,
            normal=None,
            nray=count,
            cutoff=reach,
        )
        ranges += self._noise(2).uniform(-error, error, count)
        return np.where((hit < 0) | (ranges > reach), np.inf, ranges)

    def obstacles(self) -> list[Outline]:
        """The outlines, for pictures and for naming what was hit. Every obstacle is taken to stand
        upright and unturned.
        """
        outlines = []
        for geom in map(self._model.geom, np.flatnonzero(self._is_obstacle)):
            if geom.type[0] == self._mujoco.mjtGeom.mjGEOM_BOX:
                corners = geom.size[:2] * _CORNERS
            else:
                around = np.radians(np.arange(0, 360, 10))
                corners = geom.size[0] * np.column_stack([np.cos(around), np.sin(around)])
            outlines.append(Outline(geom.name, geom.pos[:2] + corners))
        return outlines

    @property
    def hull(self) -> Floats:
        """Its corners in its own frame, anticlockwise from the back on the right."""
        return np.asarray(self._model.geom("hull").size[:2] * _CORNERS)

    def _noise(self, sensor: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.step, sensor])

    def _run(self, seconds: float) -> None:
        """Run the physics. Contacts are read at each of its steps, so a graze between two periods
        counts.
        """
        touched = np.zeros_like(self._is_obstacle)
        for _ in range(round(seconds / self._model.opt.timestep)):
            self._mujoco.mj_step(self._model, self._data)
            touched[self._data.contact.geom] = True
        self._mujoco.mj_forward(self._model, self._data)  # A step leaves the poses one behind.
        hit = np.flatnonzero(touched & self._is_obstacle)
        self.touching = [self._model.geom(each).name for each in hit]
