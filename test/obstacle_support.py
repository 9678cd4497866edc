"""Scenarios with live obstacles, and plain objects with the fields of their messages."""

from array import array
from math import cos, sin
from types import SimpleNamespace as Fields

import numpy as np
import yaml

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.gate.inputs import read_estimate
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.space import Surroundings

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
    """Surroundings with one source, and shorthand for talking to them."""

    def __init__(self, folder, source, tf=None, **keys):
        self.scenario = scenario_with(folder, source, **keys)
        self.surroundings = Surroundings(self.scenario, Frames(self.scenario.topics, tf))
        self.fault = self.surroundings.fault

    def estimate(self, pose=(0, 0, 0), radius=(0, 0, 0), stamp=NOW):
        return read_estimate(self.scenario.plant, [*pose, 0], [*radius, 0], stamp, stamp)

    def send(self, message, now=NOW, estimate=None):
        topic = self.surroundings.inputs[0][0]
        return self.surroundings.on_message(topic, message, now, estimate or self.estimate())

    def check(self, centers, half=0.0, start=NOW, dt=0.1):
        boxes = np.zeros((len(centers), 2, 4))
        boxes[:, 0, :2], boxes[:, 1, :2] = np.subtract(centers, half), np.add(centers, half)
        return self.surroundings.check(boxes, start, dt)

    def clearance(self, x, y, half=0.0, start=NOW):
        return self.check([[x, y]], half, start)[0]


def header(frame, stamp):
    return Fields(frame_id=frame, stamp=Fields(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)))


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
