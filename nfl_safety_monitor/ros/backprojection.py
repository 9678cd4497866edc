"""The backprojection service: a process of its own, so that it cannot hold the monitor up."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import rclpy
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.utilities import remove_ros_args
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.estimation.inputs import Estimate, read_estimate, read_noise
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.monitor.goals import GoalReader
from nfl_safety_monitor.monitor.messages import StateReader
from nfl_safety_monitor.msg import NoiseBounds
from nfl_safety_monitor.reach.backward.backprojector import Backprojection, Backprojector
from nfl_safety_monitor.reach.backward.queries import Query, answer
from nfl_safety_monitor.ros import adaptors, requests, topics
from nfl_safety_monitor.ros.markers import backprojection_markers
from nfl_safety_monitor.ros.parameters import declare_parameters, scenario_path
from nfl_safety_monitor.ros.transforms import frames_for
from nfl_safety_monitor.ros.twin import arguments_beside, monitor_twin
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.scenario.topics import NOISE_BOUNDS, POSE_STAMPED
from nfl_safety_monitor.sets.shapes import Box
from nfl_safety_monitor.srv import Backproject

_NAME = "backprojection"
_NICENESS = 10
#: The most requests that are being worked on or wait their turn.
_MAX_PENDING = 4
_TOPICS = ("noise_bounds", "markers", topics.START_TIME)


class BackprojectionNode(Node):
    """A worker thread computes, so states are heard and bad requests refused meanwhile.

    The scenario, the parameters and the remappings are read from `twin`, a `monitor_twin`.
    """

    def __init__(self, twin: Node) -> None:
        self._problem = load_scenario(scenario_path(twin))
        self._settings = self._problem.parameters(**declare_parameters(twin, self._problem))
        chosen = self._problem.topics
        names = [*_TOPICS, chosen.state.topic, *([chosen.goal.topic] if chosen.goal else [])]
        super().__init__(
            _NAME,
            cli_args=arguments_beside(twin, _NAME, names, ["backproject"]),
            parameter_overrides=[twin.get_parameter("use_sim_time")],
        )
        self._schedule = Schedule(self._problem, self._settings.start_time, sets=False)
        self._estimate: Estimate | str = "no state has arrived"
        self._noise: tuple[Box | None, Box | None] | str = (None, None)
        self._worker, self._pending = ThreadPoolExecutor(1), 0
        self._latest: tuple[Query, Backprojection] | None = None
        self._picture: MarkerArray | None = None
        self._watchers = 0

    def start(self) -> None:
        """The service appears once the kernels are ready, or are known not to take the network."""
        chosen, states = self._problem.topics, self._problem.plant.states
        frames = frames_for(self, self._problem)
        self._goal = GoalReader(chosen.goal, frames)
        self._states = StateReader(chosen, states, frames)
        topics.subscribe(self, "noise_bounds", NOISE_BOUNDS, True, self._on_noise)
        if chosen.goal:
            topics.subscribe(self, chosen.goal.topic, POSE_STAMPED, True, self._goal.take)
        topics.follow_start_time(self, self._schedule)
        self._backprojector: Backprojector | str
        try:
            self._backprojector = Backprojector(self._problem)
        except InputError as error:
            self._backprojector = str(error)
            self.get_logger().warning(f"every request will be refused: {error}")
        topics.subscribe(self, chosen.state.topic, chosen.state.type, False, self._on_state)
        self._drawing = self.create_publisher(MarkerArray, "markers", 10)
        if self._settings.marker_rate:
            self.create_timer(0.2, self._draw, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._wake = self.create_guard_condition(lambda: None)
        group = ReentrantCallbackGroup()
        self.create_service(Backproject, "backproject", self._on_request, callback_group=group)

    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _on_state(self, message: Any) -> None:
        if not self._states.concerns(message):
            return
        now, plant = self._now(), self._problem.plant
        self._goal.follow()
        try:
            state, radius, stamp = self._states.read(message, self._goal.pose)
            self._estimate = read_estimate(plant, state, radius, stamp or now, now)
        except InputError as error:
            self._estimate = str(error)

    def _on_noise(self, message: NoiseBounds) -> None:
        states, outputs = len(self._problem.plant.states), self._problem.sensor.outputs
        try:
            self._noise = (
                read_noise("process", states, message.process_lower, message.process_upper),
                read_noise("sensor", outputs, message.sensor_lower, message.sensor_upper),
            )
        except InputError as error:
            self._noise = str(error)

    async def _on_request(
        self, request: Backproject.Request, response: Backproject.Response
    ) -> Backproject.Response:
        try:
            await self._respond(request, response)
        except InputError as error:
            return Backproject.Response(message=str(error))
        except Exception as error:  # The caller must get an answer, and the next one a service.
            return Backproject.Response(message=f"it failed: {type(error).__name__}: {error}")
        return response

    async def _respond(self, request: Backproject.Request, response: Backproject.Response) -> None:
        if isinstance(self._backprojector, str):
            raise InputError(self._backprojector)
        stamp, state, estimate = self._now(), None, self._estimate
        if isinstance(estimate, Estimate):
            estimate = estimate.fault(stamp, self._settings.state_timeout) or estimate
        if self._problem.law.size:
            estimate = "the controller has memory, and these runs start from its initial one"
        if isinstance(estimate, str):
            response.message = f"no state was judged: {estimate}"
        else:
            stamp, state = estimate.stamp, estimate.box
        query = self._query(request, stamp, state)
        result = await self._compute(self._backprojector, query)
        requests.fill(response, result)
        if not result.complete and query.within is None:
            window = result.describe_window(self._problem.plant.states)
            response.message = "; ".join(filter(None, [response.message, window]))
        response.header = Header(stamp=adaptors.stamp_at(stamp), frame_id=self._settings.frame_id)
        response.states, response.has_state = list(self._problem.plant.states), state is not None
        response.first_steps = list(query.first_steps)
        self._latest, self._picture = (query, result), None

    def _query(self, request: Backproject.Request, stamp: float, state: Box | None) -> Query:
        if isinstance(self._noise, str):
            raise InputError(f"the latest noise bounds cannot be used: {self._noise}")
        has_begun = state is not None or self._schedule.start is not None
        self._goal.follow()
        problem = replace(self._problem, goal=self._goal.region or self._problem.goal)
        return Query(
            target=requests.read_target(problem, request),
            steps=request.steps,
            side=request.side,
            states=len(self._problem.plant.states),
            budget_ms=request.budget_ms,
            max_polytopes=request.max_polytopes,
            within=requests.read_within(self._problem, request),
            state=state,
            process_noise=self._noise[0],
            sensor_noise=self._noise[1],
            first_steps=self._schedule.steps_at(stamp) if has_begun else (0,),
        )

    async def _compute(self, backprojector: Backprojector, query: Query) -> Backprojection:
        if self._pending >= _MAX_PENDING:
            raise InputError(f"{self._pending} requests are waiting; ask again when one is done")
        done = Future()

        def finish(_: object) -> None:
            done.set_result(True)
            self._wake.trigger()

        self._pending += 1
        work = self._worker.submit(answer, backprojector, query)
        work.add_done_callback(finish)
        await done
        self._pending -= 1
        return work.result()

    def _draw(self) -> None:
        """Sends the latest answer when it is new, and again when the subscribers change."""
        before, self._watchers = self._watchers, self._drawing.get_subscription_count()
        if self._latest is None or not self._watchers:
            return
        if self._picture is None:
            (query, result), settings = self._latest, self._settings
            header = Header(frame_id=settings.frame_id)
            axes = [self._problem.plant.states.index(name) for name in settings.marker_states]
            self._picture = backprojection_markers(
                self._problem, query.target, result, axes, header
            )
        elif self._watchers == before:
            return
        self._drawing.publish(self._picture)


def _lower_priority() -> None:
    """Linux keeps a priority for each thread, and the imports have started some."""
    niceness = min(os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS, 19)
    for thread in [int(task.name) for task in Path("/proc/self/task").glob("*")] or [0]:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, thread, niceness)


def _serve(words: Sequence[str]) -> None:
    with monitor_twin(words) as twin:
        node = BackprojectionNode(twin)
    node.start()
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    while not stopping.is_set():
        executor.spin_once(timeout_sec=0.1)
    node.destroy_node()


def main() -> int:
    """An argument before the ROS ones names the scenario, in place of the parameter."""
    _lower_priority()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    rclpy.init(args=sys.argv, signal_handler_options=SignalHandlerOptions.NO)
    try:
        _serve(remove_ros_args(sys.argv)[1:])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    os._exit(0)  # An ordinary exit would wait for the worker's request.


if __name__ == "__main__":
    sys.exit(main())
