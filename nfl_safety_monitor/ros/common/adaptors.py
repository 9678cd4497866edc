"""Turns the monitor's results into ROS messages."""

from __future__ import annotations

from array import array

from builtin_interfaces.msg import Time
from std_msgs.msg import Float64MultiArray, Header

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.msg import Correction, ReachableSets, SafetyStatus
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.result import Result, Verdict
from nfl_safety_monitor.space.sources.fields import seconds as seconds

_VERDICTS = {
    None: SafetyStatus.NO_DATA,
    Verdict.VERIFIED: SafetyStatus.VERIFIED,
    Verdict.UNKNOWN: SafetyStatus.UNKNOWN,
    Verdict.VIOLATED: SafetyStatus.VIOLATED,
}


def stamp_at(time: float) -> Time:
    """The ROS stamp for a time in seconds."""
    whole, part = divmod(time, 1)
    return Time(sec=int(whole), nanosec=min(round(part * 1e9), 999_999_999))


def command_message(values: Floats) -> Float64MultiArray:
    return Float64MultiArray(data=as_double_array(values))


def fill_status(status: SafetyStatus, cycle: Cycle) -> None:
    """Set every field of `status` but the header and the warning. The message is reused, because
    making a new one is slower than filling it.
    """
    status.verdict = _VERDICTS[cycle.verdict]
    status.gate_open, status.reason = cycle.gate_open, cycle.reason
    status.proved_for, status.clearance = float(cycle.proved_for), float(cycle.clearance)
    status.latched, status.watch_only = cycle.latched, cycle.watch_only
    if (result := cycle.result) is None:
        status.reaches_goal = status.overran = False
        status.compute_ms, status.margins = 0.0, array("d")
        status.first_unproved_step = -1 if cycle.verdict is Verdict.VERIFIED else 0
        return
    step = result.first_unproved_step
    status.reaches_goal, status.overran = bool(result.reaches_goal), bool(result.overran)
    status.compute_ms, status.margins = float(result.compute_ms), array("d", result.margins)
    status.first_unproved_step = -1 if step is None else int(step)


def correction_message(cycle: Cycle, header: Header) -> Correction:
    assert cycle.asked is not None and cycle.passed is not None
    return Correction(
        header=header, asked=as_double_array(cycle.asked), sent=as_double_array(cycle.passed)
    )


def sets_message(result: Result, plant: Plant, header: Header) -> ReachableSets:
    return ReachableSets(
        header=header,
        states=list(plant.states),
        dt=plant.dt,
        lower=as_double_array(result.lower),
        upper=as_double_array(result.upper),
    )


def as_double_array(values: Floats) -> array[float]:
    """The values as an `array`. A message takes that type whole, where it would check a list number
    by number.
    """
    return array("d", values.astype(float, copy=False).tobytes())
