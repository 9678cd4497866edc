"""Latency over real DDS between two processes, beside a node that only relays.

Each sample is a round trip as a peer sees it: publish, then wait for the answer. The rate is
then measured with states and commands that are sent on time, whether or not they are answered.
"""

from __future__ import annotations

import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.report import Table
from benchmarks.scenarios import editable_scenario, write_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.ros.environment import isolate, prepare
from nfl_safety_monitor.scenario.load import load_scenario

CASE = "quadrotor_noise"
RATES, SECONDS = (1000, 750, 500), 5
SAMPLES, WARM_UP, PAUSE = 1000, 50, 0.002

#: Room for the answers to a second's messages.
_QUEUED = 4000
_TRIPS = ("state to status", "command in to command out", "a bare rclpy relay")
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
    """Times the monitor's and the relay's answers. Every message carries its own mark, so that only
    its own answer stops the clock.
    """

    def __init__(self, node: Any, path: Path, processes: list[subprocess.Popen[bytes]]) -> None:
        from std_msgs.msg import Float64MultiArray as Numbers

        from nfl_safety_monitor.msg import SafetyStatus, StateEstimate
        from nfl_safety_monitor.ros.node.loop import Loop

        self._node, self._processes = node, processes
        self._heard: dict[tuple[str, object], float] = {}
        self._publishers = {
            "state": node.create_publisher(StateEstimate, "state", 10),
            "command": node.create_publisher(Numbers, "command_in", 10),
            "relay": node.create_publisher(Numbers, "relay_in", 10),
        }
        hear = self._hear
        node.create_subscription(
            SafetyStatus, "status", lambda m: hear("state", m.header.stamp.nanosec), _QUEUED
        )
        node.create_subscription(
            Numbers, "command_out", lambda m: hear("command", m.data[0]), _QUEUED
        )
        node.create_subscription(Numbers, "relay_out", lambda m: hear("relay", m.data[0]), _QUEUED)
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

    def stream(self, topics: tuple[str, ...], rate: int) -> list[float]:
        """Returns the rate that was really sent, and that which was answered on each topic.

        The answers of each second are read after it, since this process could not do both at once.
        """
        self._heard.clear()
        elapsed, sent = 0.0, list[tuple[str, object]]()
        for _ in range(SECONDS):
            began = time.perf_counter()
            for index in range(rate):
                turn, (stamp, mark) = time.perf_counter(), self._mark()
                for topic in topics:
                    is_state = topic == "state"
                    self._publishers[topic].publish(self._state if is_state else self._command)
                    sent.append((topic, stamp if is_state else mark))
                # After a stall of this process, a burst would overwrite its own messages.
                due = max(began + (index + 1) / rate, turn + 0.75 / rate)
                time.sleep(max(due - time.perf_counter(), 0.0))
            elapsed, heard = elapsed + time.perf_counter() - began, -1
            while heard < (heard := len(self._heard.keys() & sent)):
                self._listen(time.perf_counter() + 0.3)
        answered = [topic for topic, mark in sent if (topic, mark) in self._heard]
        return [count / elapsed for count in (rate * SECONDS, *map(answered.count, topics))]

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


def _write_case(folder: Path, has_network: bool) -> Path:
    """The case with a fallback, and with a floor and a wall so that there is something to prove."""
    source = Path(__file__).resolve().parents[2] / "shared/benchmarks" / CASE / "scenario.yaml"
    if not source.is_file():
        print(f"../shared/benchmarks is absent, so this is the bundled {CASE}")
        source = example_path(CASE)
    scenario = editable_scenario(source)
    if not has_network:
        del scenario["controller"]
    scenario["fallback"] = {"command": _HOVER}
    scenario["avoid"] = [
        {"name": "floor", "over": ["pz"], "box": [[-100, -20]]},
        {"name": "wall", "over": ["px"], "box": [[10, 11]]},
    ]
    return write_scenario(folder, scenario)


def _measure(probe: _Probe, name: str, trips: Table, rates: Table) -> None:
    give_up = time.monotonic() + 300
    while np.isnan(probe.sample(0.05)).any():
        if time.monotonic() > give_up:
            raise RuntimeError("the monitor never passed a command")
    samples = np.array([probe.sample(0.5) for _ in range(WARM_UP + SAMPLES)][WARM_UP:])
    relay = np.nanmedian(samples[:, -1])
    for trip, times in zip(_TRIPS, samples.T, strict=True):
        median, slowest = np.nanpercentile(times, [50, 99])
        trips.add(name, trip, median, slowest, median / relay, int(np.isnan(times).sum()))
    for rate in RATES:
        offered, relayed = probe.stream(("relay",), rate)
        sent, states, commands = probe.stream(("state", "command"), rate)
        rates.add(name, rate, offered, relayed, sent, states, commands, f"{commands / relayed:.1%}")


def main() -> list[Table]:
    trips = Table("latency", ("monitor", "round trip", "median, ms", "p99, ms", "× relay", "lost"))
    columns = ("monitor", "Hz", "sent to the relay", "relayed", "sent to the monitor")
    rates = Table("rate", (*columns, "states answered", "commands passed", "of the relay's"))
    prepare()
    import rclpy

    environment = isolate()
    for name, has_network in (("with the network's tube", True), ("the gate alone", False)):
        with ExitStack() as stack:
            path = _write_case(Path(stack.enter_context(TemporaryDirectory())), has_network)
            monitor = ["-m", "nfl_safety_monitor.ros.monitor", "--ros-args", "--log-level", "warn"]
            monitor += ["-p", f"scenario:={path}", "-p", f"rate:={RATES[0]}"]
            processes = []
            for arguments in ([*monitor, "-p", "reopen_after:=0"], ["-c", _RELAY]):
                process = subprocess.Popen([sys.executable, *arguments], env=environment)
                processes.append(stack.enter_context(process))
                stack.callback(process.terminate)
            rclpy.init(args=[])
            stack.callback(rclpy.try_shutdown)
            _measure(_Probe(rclpy.create_node("probe"), path, processes), name, trips, rates)
    return [trips, rates]
