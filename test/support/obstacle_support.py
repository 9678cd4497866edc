"""Scenarios with live obstacles, and plain objects with the fields of their messages."""

from array import array
from math import cos, sin
from types import SimpleNamespace as Fields

import numpy as np
import yaml

from benchmarks.messages import header
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.transforms import Transforms
from nfl_safety_monitor.reach.rollout import pieces_of_boxes
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.space.geometry.poses import PoseError
from nfl_safety_monitor.space.geometry.sweep import SweptPath, sweep

NOW = 100.0


def scenario_with(folder, *sources, mount=(0, 0, 0), **keys):
    """The states are x, y, yaw and one more. The laser sits at `mount`."""
    obstacles = {
        "position": ["x", "y"],
        "heading": "yaw",
        "footprint": {"radius": 0.2},
        "max_speed": 1,
        "max_turn_rate": 2,
        "sources": list(sources),
        **keys,
    }
    content = {
        "plant": {
            "states": ["x", "y", "yaw", "other"],
            "dt": 0.1,
            "time": "discrete",
            "A": np.eye(4).tolist(),
            "B": (0.1 * np.eye(4, 2)).tolist(),
        },
        "controller": {"file": str(example_path("planar_robot").with_name("controller.onnx"))},
        "horizon": 2,
        "topics": {"frame": "odom", "frames": {"laser": {"pose": list(map(float, mount))}}},
        "obstacles": {key: value for key, value in obstacles.items() if value is not None},
    }
    (folder / "scenario.yaml").write_text(yaml.safe_dump(content))
    return load_scenario(folder / "scenario.yaml")


class World:
    """What a monitor knows of its sources, and shorthand for telling and asking it."""

    def __init__(self, folder, *sources, **keys):
        self.scenario, self._now = scenario_with(folder, *sources, **keys), NOW
        parameters = self.scenario.parameters(state_timeout=1)
        self._timeline = Timeline(self.scenario, parameters, lambda: self._now)
        self.tf = Transforms(lambda: self._now)
        self.situation = Situation(
            self.scenario, self._timeline, Frames(self.scenario.topics, self.tf)
        )
        self.surroundings = self.situation.surroundings

    def at(self, now):
        self._now = now
        if jump := self._timeline.advance():
            self.situation.on_clock_jump(jump)

    def fault(self, now):
        self.at(now)
        return self.surroundings.fault(now)

    def stand(self, pose=(0, 0, 0), radius=(0, 0, 0), now=NOW, stamp=None):
        self.at(now)
        self.situation.on_state([*pose, 0], [*radius, 0], stamp)

    def send(self, message, now=NOW, source=0):
        """Whether it was news. A robot that has not stood anywhere yet stands at the origin."""
        if self.situation.estimate is None:
            self.stand(now=now)
        self.at(now)
        before = self.surroundings.version
        self.situation.on_obstacles(self.scenario.obstacles.sources[source].topic, message)
        return self.surroundings.version != before

    def check(self, *arguments, **options):
        return self.surroundings.clearance(self.path(*arguments, **options))

    def path(self, centers, half=0.0, start=NOW, dt=0.1, *, is_relative=False):
        """Boxes, one for each period: of true positions, or as if the estimate were exact."""
        boxes = np.zeros((len(centers), 2, 4))
        boxes[:, 0, :2], boxes[:, 1, :2] = np.subtract(centers, half), np.add(centers, half)
        pinning, footprint = self.situation.tracker.pinning, self.surroundings.footprint
        estimate, _, fix, *_ = self.situation.tracker.latest
        patches = sweep(
            footprint, pieces_of_boxes(boxes, dt * np.arange(len(boxes) + 1), pinning.pose)
        )
        held = PoseError() if is_relative else pinning.pose_of(estimate)[1]
        return SweptPath(patches, footprint.directions, fix, start, PoseError(), held)

    def clearance(self, x, y, half=0.0, start=NOW):
        return self.check([[x, y]], half, start).distance

    def why(self, x, y):
        return self.surroundings.explain(self.check([[x, y]]), self.situation.tracker.latest.fix)


def scan(ranges, first=-np.pi, step=None, frame="laser", stamp=NOW, **fields):
    step = 2 * np.pi / max(len(ranges), 1) if step is None else step
    usual = {
        "angle_min": first,
        "angle_max": first + step * (len(ranges) - 1),
        "angle_increment": step,
        "time_increment": 0.0,
        "range_min": 0.05,
        "range_max": 20.0,
    }
    return Fields(header=header(frame, stamp), ranges=array("f", ranges), **usual | fields)


def grid(cells, resolution=0.1, origin=(0, 0, 0), frame="odom", stamp=NOW):
    cells = np.asarray(cells, dtype=np.int8)
    pose = Fields(
        position=Fields(x=origin[0], y=origin[1], z=0.0),
        orientation=Fields(x=0.0, y=0.0, z=sin(origin[2] / 2), w=cos(origin[2] / 2)),
    )
    info = Fields(resolution=resolution, height=len(cells), width=cells.shape[1], origin=pose)
    return Fields(header=header(frame, stamp), info=info, data=array("b", cells.tobytes()))


def moving_set(vertices, name="", velocity=(0, 0), **fields):
    x, y = np.reshape(vertices, (-1, 2)).T
    usual = {"radius": 0.0, "speed_error": 0.0, "max_acceleration": 0.0}
    return Fields(
        name=name, x=x, y=y, velocity_x=velocity[0], velocity_y=velocity[1], **usual | fields
    )


def moving_sets(*sets, frame="odom", stamp=NOW):
    return Fields(header=header(frame, stamp), sets=list(sets))


def changed(message, path, value):
    *parents, field = path.split(".")
    owner = message
    for name in parents:
        owner = getattr(owner, name)
    setattr(owner, field, value)
    return message
