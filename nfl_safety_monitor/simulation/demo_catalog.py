"""The demos that `nfl-monitor demo` offers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Demo:
    title: str
    #: The bundled scenario that all three processes load.
    example: str
    #: The scenario's own model, the rover in MuJoCo, or a rover in a hall with people.
    world: Literal["model", "mujoco", "people"] = "model"
    #: The example that has MuJoCo's world.
    room: str = "rover"
    #: Simulated seconds after which the run ends, whatever the robot does.
    seconds: float = 11.0
    #: Simulated seconds for which the robot may be held back before the run ends.
    patience: float = 2.0
    #: The demos to suggest after this one.
    relatives: str = (
        "`demo`, `demo --no-gate`, `demo good`, `demo people`, `demo rover` and `demo laser`"
    )


_ROVERS = "`demo rover`, `demo rover --no-gate` and `demo rover-good`"
DEFAULT = "faulty"
DEMOS = {
    "faulty": Demo(title="Faulty controller", example="planar_robot_faulty"),
    "good": Demo(title="Good controller", example="planar_robot"),
    "laser": Demo(
        title="TurtleBot with a laser policy",
        example="turtlebot",
        world="mujoco",
        room="turtlebot",
        seconds=40.0,
        patience=5.0,
        relatives=_ROVERS,
    ),
    "people": Demo(
        title="Among people",
        example="people",
        world="people",
        seconds=40.0,
        patience=40.0,
        relatives="`demo people` and `demo people --no-gate`",
    ),
    "rover": Demo(
        title="Rover with a faulty policy",
        example="rover_faulty",
        world="mujoco",
        relatives=_ROVERS,
    ),
    "rover-good": Demo(
        title="Rover with a good policy",
        example="rover",
        world="mujoco",
        seconds=14.0,
        relatives=_ROVERS,
    ),
}
