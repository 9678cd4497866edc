"""The monitor's results as ROS messages."""

from __future__ import annotations

from array import array

from builtin_interfaces.msg import Time
from std_msgs.msg import Float64MultiArray, Header

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.msg import ReachableSets, SafetyStatus
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.runtime.monitor import Cycle

_VERDICTS = {
    None: SafetyStatus.NO_DATA,
    Verdict.VERIFIED: SafetyStatus.VERIFIED,
    Verdict.UNKNOWN: SafetyStatus.UNKNOWN,
    Verdict.VIOLATED: SafetyStatus.VIOLATED,
}


def seconds(stamp: Time) -> float | None:
    """None for a stamp that was left at zero."""
    return float(stamp.sec + stamp.nanosec / 1e9) if stamp.sec or stamp.nanosec else None


def stamp_at(time: float) -> Time:
    whole, part = divmod(time, 1)
    return Time(sec=int(whole), nanosec=min(round(part * 1e9), 999_999_999))


def command_message(values: Floats) -> Float64MultiArray:
    return Float64MultiArray(data=_numbers(values))


def status_message(cycle: Cycle, header: Header) -> SafetyStatus:
    result = cycle.result
    return SafetyStatus(
        header=header,
        verdict=_VERDICTS[cycle.verdict],
        reaches_goal=result is not None and bool(result.reaches_goal),
        gate_open=cycle.gate_open,
        reason=cycle.reason,
        compute_ms=0.0 if result is None else float(result.compute_ms),
    )


def sets_message(result: Result, plant: Plant, header: Header) -> ReachableSets:
    return ReachableSets(
        header=header,
        states=list(plant.states),
        dt=plant.dt,
        lower=_numbers(result.lower),
        upper=_numbers(result.upper),
    )


def _numbers(values: Floats) -> array[float]:
    """Messages take this type whole, and would check a list number by number."""
    return array("d", values.astype(float, copy=False).tobytes())
