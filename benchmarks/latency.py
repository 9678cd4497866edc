"""Latency over real DDS between two processes, beside a node that only relays.

Each sample is a round trip as a peer sees it: publish, then wait for the answer.
"""

from __future__ import annotations

import subprocess
import sys
import time
from typing import Any

import numpy as np

from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.ros.environment import isolate, prepare
from nfl_safety_monitor.scenario.load import load_scenario

EXAMPLE = "planar_robot"
SAMPLES, WARM_UP, PAUSE = 1000, 50, 0.002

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

    def __init__(self, node: Any, processes: list[subprocess.Popen[bytes]]) -> None:
        from rclpy.executors import SingleThreadedExecutor
        from std_msgs.msg import Float64MultiArray as Numbers

        from nfl_safety_monitor.msg import SafetyStatus, StateEstimate

        self._node, self._processes, self._executor = node, processes, SingleThreadedExecutor()
        self._executor.add_node(node)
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
        scenario = load_scenario(example_path(EXAMPLE))
        assert scenario.initial_set is not None
        box = scenario.initial_set.bounds()
        center, radius = (box.upper + box.lower) / 2, (box.upper - box.lower) / 2
        self._state = StateEstimate(state=center.tolist(), radius=radius.tolist())
        self._command = Numbers(data=[0.0] * len(scenario.plant.inputs))

    def sample(self, timeout: float) -> list[float]:
        """Milliseconds for a state, a command and a relayed command; NaN for no answer."""
        if any(process.poll() is not None for process in self._processes):
            raise RuntimeError("a node ended during the benchmark")
        self._heard.clear()
        self._state.header.stamp = stamp = self._node.get_clock().now().to_msg()
        self._command.data[0] = mark = (1 + stamp.nanosec) * 1e-12
        return [
            self._round_trip("state", self._state, stamp.nanosec, timeout),
            self._round_trip("command", self._command, mark, timeout),
            self._round_trip("relay", self._command, mark, timeout),
        ]

    def _hear(self, topic: str, mark: object) -> None:
        self._heard.setdefault((topic, mark), time.perf_counter())

    def _round_trip(self, topic: str, message: Any, mark: object, timeout: float) -> float:
        sent = time.perf_counter()
        self._publishers[topic].publish(message)
        while (topic, mark) not in self._heard and time.perf_counter() < sent + timeout:
            self._executor.spin_once(timeout_sec=timeout)
        rest = time.perf_counter() + PAUSE
        while time.perf_counter() < rest:
            self._executor.spin_once(timeout_sec=PAUSE)
        return 1e3 * (self._heard.get((topic, mark), np.nan) - sent)


def _measure(processes: list[subprocess.Popen[bytes]]) -> list[list[float]]:
    import rclpy

    rclpy.init(args=[])
    try:
        probe = _Probe(rclpy.create_node("latency_probe"), processes)
        give_up = time.monotonic() + 300
        while np.isnan(probe.sample(0.05)).any():
            if time.monotonic() > give_up:
                raise RuntimeError("the monitor never passed a command")
        return [probe.sample(0.5) for _ in range(WARM_UP + SAMPLES)][WARM_UP:]
    finally:
        rclpy.try_shutdown()


def main() -> None:
    prepare()
    environment = isolate()
    monitor = ["-m", "nfl_safety_monitor.ros.monitor", "--ros-args", "--log-level", "warn"]
    processes = [
        subprocess.Popen([sys.executable, *arguments], env=environment)
        for arguments in ([*monitor, "-p", f"scenario:={EXAMPLE}"], ["-c", _RELAY])
    ]
    try:
        samples = np.array(_measure(processes))
    finally:
        for process in processes:
            process.terminate()
            process.wait()
    print(f"Round trips over DDS on {EXAMPLE}, {SAMPLES} each")
    print(f"{'':28}{'median ms':>10}{'p99 ms':>9}{'x relay':>9}{'lost':>6}")
    names = ("state to status", "command in to command out", "bare relay node")
    for name, times in zip(names, samples.T, strict=True):
        median, p99 = np.nanpercentile(times, [50, 99])
        ratio = median / np.nanmedian(samples[:, -1])
        print(f"{name:28}{median:10.2f}{p99:9.2f}{ratio:9.1f}{np.isnan(times).sum():6}")


if __name__ == "__main__":
    main()
