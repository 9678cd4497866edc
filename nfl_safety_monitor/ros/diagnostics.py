"""The monitor's health on /diagnostics."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from nfl_safety_monitor.msg import SafetyStatus
from nfl_safety_monitor.ros.adaptors import stamp_at

_FIELDS = ("gate_open", "latched", "watch_only", "proved_for", "clearance", "compute_ms", "warning")


class Diagnostics:
    """Reports the worst status since the last report, so that a short fault is not missed."""

    def __init__(self, node: Node, *, is_gated: bool) -> None:
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._name, self._is_gated = node.get_fully_qualified_name(), is_gated
        self._worst: tuple[bytes, str] | None = None
        self._cycles = self._closings = self._overruns = 0
        self._was_open = False

    def note(self, status: SafetyStatus) -> None:
        self._cycles += 1
        self._closings += self._was_open and not status.gate_open
        self._overruns += status.overran
        self._was_open = status.gate_open
        if self._worst is None or self._level(status) >= self._worst[0]:
            is_fine = status.gate_open and status.warning
            self._worst = self._level(status), status.warning if is_fine else status.reason

    def publish(self, status: SafetyStatus, now: float, missed: int) -> None:
        (level, text), self._worst = self._worst or (self._level(status), status.reason), None
        if not self._publisher.get_subscription_count():
            return
        values = {name: getattr(status, name) for name in _FIELDS}
        values |= {"cycles": self._cycles, "closings": self._closings}
        values |= {"overruns": self._overruns, "missed_cycles": missed}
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
        is_proved = status.gate_open if self._is_gated else status.verdict == status.VERIFIED
        if status.verdict == status.NO_DATA or status.latched:
            return bytes(DiagnosticStatus.ERROR)
        if not is_proved or status.watch_only or status.warning or status.overran:
            return bytes(DiagnosticStatus.WARN)
        return bytes(DiagnosticStatus.OK)
