"""The demos that there are."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Demo:
    title: str
    #: The bundled scenario that all three processes load.
    example: str
    #: Whether the robot is the rover in MuJoCo, and not the scenario's own model.
    is_rover: bool = False
    #: Simulated seconds after which the run ends, whatever the robot does.
    seconds: float = 11.0
    #: The demos to suggest after this one.
    relatives: str = "`demo`, `demo --no-gate`, `demo good` and `demo rover`"


_ROVERS = "`demo rover`, `demo rover --no-gate` and `demo rover-good`"
DEFAULT = "faulty"
DEMOS = {
    "faulty": Demo(title="Faulty controller", example="planar_robot_faulty"),
    "good": Demo(title="Good controller", example="planar_robot"),
    "rover": Demo(
        title="Rover with a faulty policy", example="rover_faulty", is_rover=True, relatives=_ROVERS
    ),
    "rover-good": Demo(
        title="Rover with a good policy",
        example="rover",
        is_rover=True,
        seconds=14.0,
        relatives=_ROVERS,
    ),
}
