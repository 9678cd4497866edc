"""The node that offers the `backproject` service."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.task import Future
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
from nfl_safety_monitor.ros.common import adaptors, topics
from nfl_safety_monitor.ros.common.parameters import declare_parameters, scenario_path
from nfl_safety_monitor.ros.common.transforms import frames_for
from nfl_safety_monitor.ros.common.twin import arguments_beside
from nfl_safety_monitor.ros.drawing.markers import backprojection_markers
from nfl_safety_monitor.ros.service import requests
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.scenario.topics import NOISE_BOUNDS, POSE_STAMPED
from nfl_safety_monitor.sets.shapes import Box
from nfl_safety_monitor.srv import Backproject

_NAME = "backprojection"
#: The most requests that are being worked on or wait their turn.
_MAX_PENDING = 4
_TOPICS = ("noise_bounds", "markers", topics.START_TIME)


class BackprojectionNode(Node):
    """Answers `backproject` requests. A worker thread computes, so that meanwhile the node still
    hears states and refuses bad requests.

    The scenario, the parameters and the remappings are read from `twin`, a `monitor_twin`.
    """

    def __init__(self, twin: Node) -> None:
        self._scenario = load_scenario(scenario_path(twin))
        self._settings = self._scenario.parameters(**declare_parameters(twin, self._scenario))
        chosen = self._scenario.topics
        names = [*_TOPICS, chosen.state.topic, *([chosen.goal.topic] if chosen.goal else [])]
        super().__init__(
            _NAME,
            cli_args=arguments_beside(twin, _NAME, names, ["backproject"]),
            parameter_overrides=[twin.get_parameter("use_sim_time")],
        )
        self._schedule = Schedule(self._scenario, self._settings.start_time, sets=False)
        self._estimate: Estimate | str = "no state has arrived"
        self._noise: tuple[Box | None, Box | None] | str = (None, None)
        self._worker, self._pending = ThreadPoolExecutor(1), 0
        self._latest: tuple[Query, Backprojection] | None = None
        self._markers: MarkerArray | None = None
        self._subscribers = 0

    def start(self) -> None:
        """Subscribe, prepare the kernels, and offer the service. If the backprojector does not take
        this scenario, the service is still offered, and refuses each request with the reason.
        """
        chosen, states = self._scenario.topics, self._scenario.plant.states
        frames = frames_for(self, self._scenario)
        self._goal = GoalReader(chosen.goal, frames)
        self._states = StateReader(chosen, states, frames)
        topics.subscribe(self, "noise_bounds", NOISE_BOUNDS, True, self._on_noise)
        if chosen.goal:
            topics.subscribe(self, chosen.goal.topic, POSE_STAMPED, True, self._goal.take)
        topics.follow_start_time(self, self._schedule)
        self._backprojector: Backprojector | str
        try:
            self._backprojector = Backprojector(self._scenario)
        except InputError as error:
            self._backprojector = str(error)
            self.get_logger().warning(f"every request will be refused: {error}")
        topics.subscribe(self, chosen.state.topic, chosen.state.type, False, self._on_state)
        self._marker_publisher = self.create_publisher(MarkerArray, "markers", 10)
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
        now, plant = self._now(), self._scenario.plant
        self._goal.follow()
        try:
            state, radius, stamp = self._states.read(message, self._goal.pose)
            self._estimate = read_estimate(plant, state, radius, stamp or now, now)
        except InputError as error:
            self._estimate = str(error)

    def _on_noise(self, message: NoiseBounds) -> None:
        states, outputs = len(self._scenario.plant.states), self._scenario.sensor.outputs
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
        """Fill `response`. It judges the latest state too, if that is fresh and usable."""
        if isinstance(self._backprojector, str):
            raise InputError(self._backprojector)
        stamp, state, estimate = self._now(), None, self._estimate
        if isinstance(estimate, Estimate):
            estimate = estimate.fault(stamp, self._settings.state_timeout) or estimate
        if self._scenario.law.size:
            estimate = "the controller has memory, and these runs start from its initial one"
        if isinstance(estimate, str):
            response.message = f"no state was judged: {estimate}"
        else:
            stamp, state = estimate.stamp, estimate.box
        query = self._query(request, stamp, state)
        result = await self._compute(self._backprojector, query)
        requests.fill(response, result)
        if not result.complete and query.within is None:
            window = result.describe_window(self._scenario.plant.states)
            response.message = "; ".join(filter(None, [response.message, window]))
        response.header = Header(stamp=adaptors.stamp_at(stamp), frame_id=self._settings.frame_id)
        response.states, response.has_state = list(self._scenario.plant.states), state is not None
        response.first_steps = list(query.first_steps)
        self._latest, self._markers = (query, result), None

    def _query(self, request: Backproject.Request, stamp: float, state: Box | None) -> Query:
        """The request, completed with the latest goal, noise bounds and step of the scenario."""
        if isinstance(self._noise, str):
            raise InputError(f"the latest noise bounds cannot be used: {self._noise}")
        has_begun = state is not None or self._schedule.start is not None
        self._goal.follow()
        problem = replace(self._scenario, goal=self._goal.region or self._scenario.goal)
        return Query(
            target=requests.read_target(problem, request),
            steps=request.steps,
            side=request.side,
            states=len(self._scenario.plant.states),
            budget_ms=request.budget_ms,
            max_polytopes=request.max_polytopes,
            within=requests.read_within(self._scenario, request),
            state=state,
            process_noise=self._noise[0],
            sensor_noise=self._noise[1],
            first_steps=self._schedule.steps_at(stamp) if has_begun else (0,),
        )

    async def _compute(self, backprojector: Backprojector, query: Query) -> Backprojection:
        """Run the query on the worker thread, and let the executor serve others until it
        is done.
        """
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
        """Publish the latest answer as markers when it is new, and again when the number of
        subscribers changes.
        """
        before, self._subscribers = (
            self._subscribers,
            self._marker_publisher.get_subscription_count(),
        )
        if self._latest is None or not self._subscribers:
            return
        if self._markers is None:
            (query, result), settings = self._latest, self._settings
            header = Header(frame_id=settings.frame_id)
            axes = [self._scenario.plant.states.index(name) for name in settings.marker_states]
            self._markers = backprojection_markers(
                self._scenario, query.target, result, axes, header
            )
        elif self._subscribers == before:
            return
        self._marker_publisher.publish(self._markers)
