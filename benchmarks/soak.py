"""A long run: memory, missed cycles, and neighbours that are killed and restarted.

    python -m benchmarks.soak [--seconds 600]

The robot is that of `soak_robot.py`, with a scanner. The simulator, the controller, the monitor and
the service are separate processes on the wall clock. It exits 1 if memory grows, or the gate does
not close and reopen as docs/reference/ros.md says.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.scenarios import write_scenario
from nfl_safety_monitor.ros.environment import isolate, prepare

#: Without a real-time kernel a process may stall for some tens of milliseconds.
TIMING = {"state_timeout": 0.1, "command_timeout": 0.15, "delay_jitter": 0.02}
#: How many stamps are kept while their state or their status may still come.
_PAIRED = 400
#: MB by which the monitor may grow from the second tenth of the run to the last.
MAX_GROWTH = 2.0
#: What the status must say once each is killed. The gate does not depend on the service.
VICTIMS = {"simulator": "stale", "controller": "command is stale", "backprojection": None}
_FIRST_START, _RESTART, _CLOSING = 600.0, 60.0, 1.0


class _Processes:
    def __init__(self, scenario: Path, environment: dict[str, str]) -> None:
        self._environment = {**environment, "OMP_NUM_THREADS": "1"}
        self._arguments = ["--ros-args", "--log-level", "error", "-p", f"scenario:={scenario}"]
        for name, value in TIMING.items():
            self._arguments += ["-p", f"{name}:={value}"]
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str) -> None:
        command = [sys.executable, "-m", f"nfl_safety_monitor.ros.{name}", *self._arguments]
        if name in ("simulator", "controller"):
            command = [sys.executable, "-m", "benchmarks.soak_robot", name]
        self.running[name] = subprocess.Popen(command, env=self._environment)

    def kill(self, name: str) -> None:
        process = self.running.pop(name)
        process.kill()
        process.wait()

    def check(self) -> None:
        for name, process in self.running.items():
            if process.poll() is not None:
                raise RuntimeError(f"the {name} ended by itself ({process.returncode})")

    def monitor_megabytes(self) -> float:
        pages = Path(f"/proc/{self.running['monitor'].pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE") / 2**20

    def end(self) -> None:
        for process in self.running.values():
            process.terminate()
        for process in self.running.values():
            process.wait()


class _Observer:
    """Pairs each state with a status of the same stamp, in whichever order they are heard."""

    def __init__(self, node: Any, processes: _Processes) -> None:
        from diagnostic_msgs.msg import DiagnosticArray
        from nav_msgs.msg import Odometry

        from nfl_safety_monitor.msg import SafetyStatus
        from nfl_safety_monitor.ros.node.loop import Loop
        from nfl_safety_monitor.srv import Backproject

        self._processes, self._request = processes, Backproject.Request()
        self._client = node.create_client(Backproject, "backproject")
        self._stamps: OrderedDict[tuple[int, int], set[str]] = OrderedDict()
        self.counts: Counter[str] = Counter()
        self.memory: list[float] = []
        self.status, self.skipped = SafetyStatus(), 0
        node.create_subscription(Odometry, "odom", lambda m: self._note(m, "state"), 2000)
        node.create_subscription(SafetyStatus, "status", self._on_status, 2000)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self._loop = Loop(node)
        self._loop.add_timer(self._sample, 0.5)

    def wait(self, seconds: float, done: Callable[[], bool] = lambda: False) -> float | None:
        """The seconds until `done()`, or None if it never was."""
        began = time.monotonic()
        while time.monotonic() < began + seconds:
            self._loop.turn()
            if done():
                return time.monotonic() - began
        return None

    def service_answers(self, seconds: float) -> bool:
        """The graph remembers a killed service for a while, so only an answer shows a new one."""
        for _ in range(int(seconds)):
            if self.wait(1.0, self._client.call_async(self._request).done) is not None:
                return True
        return False

    def start_counting(self) -> None:
        self._stamps.clear()
        self.counts.clear()
        self.memory.clear()

    def _on_status(self, status: Any) -> None:
        self.counts["statuses"] += 1
        self.counts["open"] += status.gate_open
        self.status = status
        self._note(status, "status")

    def _note(self, message: Any, kind: str) -> None:
        stamp = message.header.stamp
        self._stamps.setdefault((stamp.sec, stamp.nanosec), set()).add(kind)
        if len(self._stamps) > _PAIRED and "state" in (heard := self._stamps.popitem(False)[1]):
            self.counts["states"] += 1
            self.counts["unanswered"] += "status" not in heard

    def _on_diagnostics(self, message: Any) -> None:
        values = {each.key: each.value for each in message.status[0].values}
        self.skipped = int(values["missed_cycles"])

    def _sample(self) -> None:
        self._processes.check()
        self.memory.append(self._processes.monitor_megabytes())


def _interrupt(name: str, observer: _Observer, processes: _Processes) -> bool:
    """Kills and restarts one neighbour. Whether the gate did as documented."""
    words = VICTIMS[name]
    observer.wait(_RESTART, lambda: observer.status.gate_open)
    processes.kill(name)
    if words is None:
        observer.wait(_CLOSING)
        was_open = observer.wait(_CLOSING, lambda: observer.status.gate_open) is not None
        processes.start(name)
        is_back = observer.service_answers(_RESTART)
        print(f"killed the service: the gate went on: {was_open}; it answers again: {is_back}")
        return was_open and is_back
    closed = observer.wait(_CLOSING, lambda: words in observer.status.reason)
    observer.wait(0.2)
    before = observer.counts["statuses"]
    is_shut = observer.wait(_CLOSING, lambda: observer.status.gate_open) is None
    is_shut &= observer.counts["statuses"] > before
    processes.start(name)
    opened = observer.wait(_RESTART, lambda: observer.status.gate_open)
    print(
        f"killed the {name}: closed after {_shown(closed)}; stayed closed: {is_shut}; "
        f"open {_shown(opened)} after its restart"
    )
    return closed is not None and is_shut and opened is not None


def _shown(seconds: float | None) -> str:
    return "NEVER" if seconds is None else f"{seconds:.3f} s"


def _soak(observer: _Observer, processes: _Processes, seconds: float) -> bool:
    if observer.wait(_FIRST_START, lambda: observer.status.gate_open) is None:
        raise RuntimeError(f"the gate never opened: {observer.status.reason}")
    if not observer.service_answers(_FIRST_START):
        raise RuntimeError("the service never answered")
    observer.wait(2.0)
    observer.start_counting()
    began, skipped, outcomes = time.monotonic(), observer.skipped, []
    for index, name in enumerate(VICTIMS, 1):
        observer.wait(began + seconds * index / (len(VICTIMS) + 1) - time.monotonic())
        outcomes.append(_interrupt(name, observer, processes))
    observer.wait(began + seconds - time.monotonic())
    elapsed, counts = time.monotonic() - began, observer.counts
    tenths = [float(np.median(part)) for part in np.array_split(observer.memory, 10)]
    growth = tenths[-1] - tenths[1]
    print(f"{elapsed:.0f} s, load {os.getloadavg()[0]:.1f}, {os.cpu_count()} cores")
    print(f"states without a status: {counts['unanswered']} of {counts['states']}")
    print(f"timed cycles skipped: {observer.skipped - skipped}")
    print(f"statuses with the gate open: {counts['open'] / counts['statuses']:.1%}")
    print(f"the monitor's memory by tenth, MB: {' '.join(f'{each:.1f}' for each in tenths)}")
    print(f"growth after the first tenth: {growth:.2f} MB (limit {MAX_GROWTH:g})")
    return all(outcomes) and growth <= MAX_GROWTH


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0, help="10 or more (default: 600)")
    seconds = parser.parse_args().seconds
    if not 10 <= seconds < np.inf:
        parser.error("give --seconds of 10 or more")
    prepare()
    import rclpy

    from benchmarks.soak_robot import SCENARIO

    with tempfile.TemporaryDirectory() as folder:
        processes = _Processes(write_scenario(Path(folder), SCENARIO), isolate())
        rclpy.init(args=[])
        try:
            observer = _Observer(rclpy.create_node("soak"), processes)
            for name in ("monitor", *VICTIMS):
                processes.start(name)
            has_passed = _soak(observer, processes, seconds)
        finally:
            processes.end()
            rclpy.try_shutdown()
    print("passed" if has_passed else "FAILED")
    return 0 if has_passed else 1


if __name__ == "__main__":
    sys.exit(main())
