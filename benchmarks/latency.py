"""Latency over real DDS between two processes, beside a node that only relays.

Each sample is a round trip as a peer sees it: publish, then wait for the answer. The rate is
then measured with states and commands that are sent on time, whether or not they are answered.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.ros.environment import isolate, prepare
from nfl_safety_monitor.scenario.load import load_scenario

CASE = "quadrotor_noise"
RATE, SECONDS = 500, 5
SAMPLES, WARM_UP, PAUSE = 1000, 50, 0.002

_HOVER = [0.0, 0.0, 9.8]

_RELAY = """
import rclpy
from std_msgs.msg import Float64MultiArray
rclpy.init()
node = rclpy.create_node("relay")
out = node.create_publisher(Float64MultiArray, "relay_out", 10)
node.create_subscription(Float64MultiArray, "relay_in", lambda message: out.publish(message), 1)
try:
    rclpy.spin(node)
except (Exception, KeyboardInterrupt):
    pass
"""


class _Probe:
    """Every message carries its own mark, so that only its own answer stops the clock."""

    def __init__(self, node: Any, path: Path, processes: list[subprocess.Popen[bytes]]) -> None:
        from std_msgs.msg import Float64MultiArray as Numbers

        from nfl_safety_monitor.msg import SafetyStatus, StateEstimate
        from nfl_safety_monitor.ros.loop import Loop

        self._node, self._processes = node, processes
        self._heard: dict[tuple[str, object], float] = {}
        self._publishers = {
            "state": node.create_publisher(StateEstimate, "state", 10),
            "command": node.create_publisher(Numbers, "command_in", 10),
            "relay": node.create_publisher(Numbers, "relay_in", 10),
        }
        hear = self._hear
        node.create_subscription(
            SafetyStatus, "status", lambda m: hear("state", m.header.stamp.nanosec), 10
        )
        node.create_subscription(Numbers, "command_out", lambda m: hear("command", m.data[0]), 10)
        node.create_subscription(Numbers, "relay_out", lambda m: hear("relay", m.data[0]), 10)
        self._loop = Loop(node)
        self._alarm = self._loop.add_timer(lambda: None)
        scenario = load_scenario(path)
        assert scenario.initial_set is not None
        box = scenario.initial_set.bounds()
        center, radius = (box.upper + box.lower) / 2, (box.upper - box.lower) / 2
        center[3:] = 0  # At rest, since a moving state that stays put would trip the watch.
        self._state = StateEstimate(state=center.tolist(), radius=radius.tolist())
        self._command = Numbers(data=_HOVER)

    def sample(self, timeout: float) -> list[float]:
        """Milliseconds for a state, a command and a relayed command; NaN for no answer."""
        if any(process.poll() is not None for process in self._processes):
            raise RuntimeError("a node ended during the benchmark")
        self._heard.clear()
        stamp, mark = self._mark()
        return [
            self._round_trip("state", self._state, stamp, timeout),
            self._round_trip("command", self._command, mark, timeout),
            self._round_trip("relay", self._command, mark, timeout),
        ]

    def stream(self, topics: tuple[str, ...]) -> list[float]:
        """Sends on `topics` at RATE. Returns the rate that was sent, and that answered on each."""
        self._heard.clear()
        began, sent = time.perf_counter(), list[tuple[str, object]]()
        for index in range(RATE * SECONDS):
            stamp, mark = self._mark()
            for topic in topics:
                self._publishers[topic].publish(self._state if topic == "state" else self._command)
                sent.append((topic, stamp if topic == "state" else mark))
            # After a stall of this process, a burst would overwrite its own messages.
            self._listen(max(began + (index + 1) / RATE, time.perf_counter() + 0.75 / RATE))
        elapsed = time.perf_counter() - began
        self._listen(time.perf_counter() + 0.1)
        answered = [topic for topic, mark in sent if (topic, mark) in self._heard]
        return [count / elapsed for count in (RATE * SECONDS, *map(answered.count, topics))]

    def _listen(self, until: float) -> None:
        self._alarm.due = time.monotonic() + until - time.perf_counter()
        while self._alarm.due < np.inf:
            self._loop.turn()

    def _mark(self) -> tuple[int, float]:
        self._state.header.stamp = stamp = self._node.get_clock().now().to_msg()
        self._command.data[0] = mark = (1 + stamp.nanosec) * 1e-12
        return stamp.nanosec, mark

    def _hear(self, topic: str, mark: object) -> None:
        self._heard.setdefault((topic, mark), time.perf_counter())

    def _round_trip(self, topic: str, message: Any, mark: object, timeout: float) -> float:
        sent = time.perf_counter()
        self._publishers[topic].publish(message)
        while (topic, mark) not in self._heard and time.perf_counter() < sent + timeout:
            self._loop.turn()
        self._listen(time.perf_counter() + PAUSE)
        return 1e3 * (self._heard.get((topic, mark), np.nan) - sent)


def _write_scenario(folder: Path) -> Path:
    """The case with a fallback, and with a floor and a wall so that there is something to prove."""
    source = Path(__file__).resolve().parents[2] / "shared/benchmarks" / CASE / "scenario.yaml"
    if not source.is_file():
        print(f"../shared/benchmarks is absent, so this is the bundled {CASE}")
        source = example_path(CASE)
    scenario = yaml.safe_load(source.read_text())
    scenario["controller"]["file"] = str(source.parent / scenario["controller"]["file"])
    scenario["fallback"] = {"command": _HOVER}
    scenario["avoid"] = [
        {"name": "floor", "over": ["pz"], "box": [[-100, -20]]},
        {"name": "wall", "over": ["px"], "box": [[10, 11]]},
    ]
    (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    return folder / "scenario.yaml"


def _measure(path: Path, processes: list[subprocess.Popen[bytes]]) -> None:
    import rclpy

    rclpy.init(args=[])
    try:
        probe = _Probe(rclpy.create_node("latency_probe"), path, processes)
        give_up = time.monotonic() + 300
        while np.isnan(probe.sample(0.05)).any():
            if time.monotonic() > give_up:
                raise RuntimeError("the monitor never passed a command")
        _print_latency(np.array([probe.sample(0.5) for _ in range(WARM_UP + SAMPLES)][WARM_UP:]))
        _print_rates(probe.stream(("state", "command")), probe.stream(("relay",)))
    finally:
        rclpy.try_shutdown()


def _print_latency(samples: Any) -> None:
    print(f"Round trips over DDS on {CASE}, {SAMPLES} each")
    print(f"{'':28}{'median ms':>10}{'p99 ms':>9}{'x relay':>9}{'lost':>6}")
    relay = np.nanmedian(samples[:, -1])
    names = ("state to status", "command in to command out", "bare relay node")
    for name, times in zip(names, samples.T, strict=True):
        median, p99 = np.nanpercentile(times, [50, 99])
        print(f"{name:28}{median:10.2f}{p99:9.2f}{median / relay:9.1f}{np.isnan(times).sum():6}")
    print(f"The gate adds {np.nanmedian(samples[:, 1]) - relay:.2f} ms (target: under 1)")


def _print_rates(monitor: list[float], relay: list[float]) -> None:
    print(f"\nStreams at {RATE} Hz for {SECONDS} s")
    print(f"{'':28}{'sent Hz':>10}{'answered Hz':>13}{'share':>8}")
    for name, sent, answered in (
        ("states with a status", monitor[0], monitor[1]),
        ("commands proved and passed", monitor[0], monitor[2]),
        ("bare relay node", relay[0], relay[1]),
    ):
        print(f"{name:28}{sent:10.1f}{answered:13.1f}{answered / sent:8.3f}")


def main() -> None:
    prepare()
    environment = isolate()
    monitor = ["-m", "nfl_safety_monitor.ros.monitor", "--ros-args", "--log-level", "warn"]
    with tempfile.TemporaryDirectory() as folder:
        path = _write_scenario(Path(folder))
        monitor += ["-p", f"scenario:={path}", "-p", f"rate:={RATE}", "-p", "reopen_after:=0"]
        processes = [
            subprocess.Popen([sys.executable, *arguments], env=environment)
            for arguments in (monitor, ["-c", _RELAY])
        ]
        try:
            _measure(path, processes)
        finally:
            for process in processes:
                process.terminate()
                process.wait()


if __name__ == "__main__":
    main()
