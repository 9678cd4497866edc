"""The demos that there are."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Demo:
    title: str
    #: The bundled scenario that all three processes load.
    example: str
    #: The module of a node with the parameters and topics of `ros.simulator`.
    simulator: str = "nfl_safety_monitor.ros.simulator"
    #: Simulated seconds after which the run ends, whatever the robot does.
    seconds: float = 11.0


DEFAULT = "faulty"
DEMOS = {
    "faulty": Demo(title="Faulty controller", example="planar_robot_faulty"),
    "good": Demo(title="Good controller", example="planar_robot"),
}
