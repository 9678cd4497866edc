"""The monitor's health on /diagnostics."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.estimation.inputs import format_command
from nfl_safety_monitor.gate.states import GateState
from nfl_safety_monitor.msg import SafetyStatus
from nfl_safety_monitor.ros.common.adaptors import stamp_at

_FIELDS = ("gate_open", "latched", "watch_only", "proved_for", "clearance", "compute_ms", "warning")
_HEALTHY_STATES = (GateState.PASSING, GateState.IDLE)


class Diagnostics:
    """Reports the worst status since the last report, so that a short fault is not missed."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._name, self._state = node.get_fully_qualified_name(), GateState.FAULT
        self._worst: tuple[bytes, str] | None = None
        self._cycles = self._closings = self._overruns = self._corrections = 0
        self._is_corrected = False
        self._last_corrected: Cycle | None = None

    def add_cycle(self, status: SafetyStatus, cycle: Cycle) -> None:
        """Count a cycle, and keep its text if its level is the worst since the last report."""
        state, self._is_corrected = cycle.state, cycle.corrected
        if cycle.corrected and cycle.output is not None:
            self._corrections, self._last_corrected = self._corrections + 1, cycle
        self._cycles += 1
        self._closings += self._state is GateState.PASSING and state not in _HEALTHY_STATES
        self._overruns += status.overran
        self._state = state
        if self._worst is None or self._level(status) >= self._worst[0]:
            is_usual = not (cycle.corrected or status.watch_only)
            is_fine = state in _HEALTHY_STATES and status.warning and is_usual
            self._worst = self._level(status), status.warning if is_fine else status.reason

    def publish(self, status: SafetyStatus, now: float, missed: int) -> None:
        """Publish a report if anybody listens. `missed` counts the timed cycles that were
        skipped.
        """
        (level, text), self._worst = self._worst or (self._level(status), status.reason), None
        if not self._publisher.get_subscription_count():
            return
        values = {name: getattr(status, name) for name in _FIELDS}
        values |= {"state": self._state.value, "cycles": self._cycles, "closings": self._closings}
        values |= {"overruns": self._overruns, "missed_cycles": missed}
        values |= {"corrections": self._corrections}
        if (last := self._last_corrected) and last.asked is not None and last.passed is not None:
            values |= {
                "last_asked": format_command(last.asked),
                "last_sent": format_command(last.passed),
            }
        report = DiagnosticStatus(
            level=level,
            name=f"{self._name.lstrip('/')}: gate",
            hardware_id=self._name,
            message=text,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        message = DiagnosticArray(status=[report])
        message.header.stamp = stamp_at(now)
        self._publisher.publish(message)

    def _level(self, status: SafetyStatus) -> bytes:
        is_proved = self._state in _HEALTHY_STATES and status.verdict == status.VERIFIED
        if status.verdict == status.NO_DATA or status.latched:
            return bytes(DiagnosticStatus.ERROR)
        if (
            not is_proved
            or self._is_corrected
            or status.watch_only
            or status.warning
            or status.overran
        ):
            return bytes(DiagnosticStatus.WARN)
        return bytes(DiagnosticStatus.OK)
