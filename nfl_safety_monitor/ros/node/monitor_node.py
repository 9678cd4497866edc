"""The monitor as a ROS node.

The messages that arrive together are collected by `_on_message`. `_run_cycle_on_arrivals` gives
them to the `Monitor`, and `_publish` sends that cycle's output. No other method sends a command.
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from builtin_interfaces.msg import Time
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.jit.compiler import is_cached
from nfl_safety_monitor.monitor.kernels import for_monitor
from nfl_safety_monitor.monitor.monitor import Input, Monitor
from nfl_safety_monitor.monitor.standby import Standby
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.ros.common import adaptors, parameters, topics
from nfl_safety_monitor.ros.common.transforms import listen_to_tf
from nfl_safety_monitor.ros.launching.launch_arguments import MONITOR_NAME
from nfl_safety_monitor.ros.node import bond
from nfl_safety_monitor.ros.node.grid_updates import GridUpdates
from nfl_safety_monitor.ros.node.lifecycle import ManagedNode
from nfl_safety_monitor.ros.node.loop import Loop
from nfl_safety_monitor.ros.node.reporter import DEPTH, Reporter
from nfl_safety_monitor.ros.node.wiring import miswiring
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.scenario.parameters import LIVE

#: Seconds for which the publishers are kept after the last fallback, so that it is delivered.
_LINGER = 0.25
#: Seconds between diagnostics, and between looks at who is connected.
_HEALTH_PERIOD = 1.0


class MonitorNode(ManagedNode):
    """Feeds a `Monitor` with messages and publishes its cycles. Run it by calling `turn` in a loop.

    While the kernels compile, a `Standby` takes the monitor's place: the node publishes, but does
    not yet subscribe. `words` are the program's own arguments, as `parameters.overrides` takes
    them.
    """

    def __init__(self, words: Sequence[str] = ()) -> None:
        super().__init__(MONITOR_NAME, parameter_overrides=parameters.overrides(words))
        path = parameters.scenario_path(self)
        self._scenario = scenario = load_scenario(path)
        self._given_parameters = parameters.declare_parameters(self, scenario)
        self._is_simulated = bool(self.get_parameter("use_sim_time").value)
        self.get_logger().info(f"preparing {path}")
        self._monitor: Monitor | Standby
        if is_cached(
            for_monitor(scenario, chosen := scenario.parameters(**self._given_parameters))
        ):
            self._monitor = self._new_monitor()
        else:
            self._monitor = Standby(scenario, self._now, chosen, self.get_logger().info)
        self._warn_of_timed_sets(scenario)
        self._latest = self._inactive_cycle("the monitor is not active; configure and activate it")
        #: By topic, the latest message that came while inactive and may never be sent again.
        self._kept_while_inactive: dict[str, Any] = {}
        #: The parameters that were set in this turn of the loop.
        self._changed: set[str] = set()
        #: The messages of this turn, which one cycle will answer.
        self._arrived: dict[str, Any] = {}
        self._inputs: tuple[Input, ...] = ()
        self._updates: list[GridUpdates] = []
        self._advertise()
        if isinstance(self._monitor, Monitor):
            self._subscribe(self._monitor)
        self._bond = self._make_bond()
        self._start_timers()
        self.add_on_set_parameters_callback(self._check_parameters)
        if self._monitor.parameters.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def turn(self) -> None:
        """Wait for messages and timers once, and serve what is ready.

        The loop's timers run on the steady clock. Simulated time may reach the monitor's deadline
        before they do, so that is checked here too.
        """
        self._loop.turn()
        if self._changed:
            self._apply_parameters()
        if isinstance(self._monitor, Standby) and self._monitor.is_ready():
            self._leave_standby(self._monitor)
        if self._is_simulated and self._now() >= (self._monitor.deadline or math.inf):
            self._on_timer()

    def stop(self) -> None:
        """Send the fallback a last time, and give it time to arrive."""
        self.leave("the monitor is shutting down")
        # A subscriber drops what it has not yet read once its publisher is gone.
        time.sleep(_LINGER)

    def begin(self) -> None:
        """Become active: run a first cycle, then take the latched messages that came while
        inactive.
        """
        self._publish(self._monitor.tick())
        while self._kept_while_inactive:
            self._on_message(*self._kept_while_inactive.popitem())
        self._run_cycle_on_arrivals()
        if self._bond:
            self._bond.form()

    def end(self, reason: str) -> None:
        """Stop being active. The robot is left with the fallback, and not with a command that
        nobody watches.
        """
        fallback, last = self._scenario.fallback, self._monitor.stop(reason)
        output = fallback.command(None) if fallback and last.output is None else last.output
        self._publish(dataclasses.replace(last, reason=reason, output=output))
        self._latest = dataclasses.replace(last, reason=reason, output=None)
        if self._bond:
            self._bond.sever()

    def _new_monitor(self) -> Monitor:
        monitor = Monitor(self._scenario, self._now, **self._given_parameters)
        monitor.use_sim_time = self._is_simulated
        return monitor

    def _leave_standby(self, standby: Standby) -> None:
        """Replace the standby by a monitor, keeping any parameters that were changed meanwhile."""
        self._monitor = monitor = self._new_monitor()
        monitor.configure(**{name: getattr(standby.parameters, name) for name in LIVE})
        self._subscribe(monitor)
        self._loop.do_housekeeping()
        self._on_timer()
        self.get_logger().info(f"the kernels are ready; {self._latest.reason}")

    def _inactive_cycle(self, reason: str) -> Cycle:
        """Stop the monitor, and return a cycle without output to report while the node is
        inactive.
        """
        return dataclasses.replace(self._monitor.stop(reason), reason=reason, output=None)

    def _warn_of_timed_sets(self, problem: Problem) -> None:
        """Warn of sets that have `steps`. If those were written to span one offline analysis, they
        would guard a running robot only for that long.
        """
        names = [name for *_, name, region in problem.regions if region.steps]
        if names:
            self.get_logger().warning(
                f"these sets apply only during their `steps`, counted from start_time, and never "
                f"again: {', '.join(names[:10])}{' and more' * (len(names) > 10)}"
            )

    def _advertise(self) -> None:
        """Make the publishers and, if there is a gate, the reset service."""
        command = self._scenario.topics.command
        self._output_topic: tuple[str, str] | None = None
        if self._scenario.fallback is None:
            self.get_logger().warning("the scenario has no fallback: monitoring, with no gate")
        else:
            self._output_topic = (command.output, command.type)
            topics.check_apart(self, [command.input, command.output])
        self._reporter = Reporter(self, self._scenario, self._monitor.parameters)
        self._start_publisher = self.create_publisher(Time, topics.START_TIME, topics.LATCHED)
        self._has_started = False
        if self._output_topic:
            self._command = topics.message_type(command.type)()
            self._output = self.create_publisher(type(self._command), command.output, DEPTH)
            self.create_service(Trigger, "reset", self._on_reset)

    def _subscribe(self, monitor: Monitor) -> None:
        self._inputs, outputs = (
            monitor.inputs,
            [self._output_topic[0]] if self._output_topic else [],
        )
        topics.check_apart(self, [topic for topic, *_ in self._inputs] + outputs)
        self._announce_start()
        self._latched_topics = {topic for topic, _, is_latched in self._inputs if is_latched}
        listen_to_tf(self, self._scenario, self._on_optional_input)
        heard = {topic for topic, *_ in monitor.optional_inputs}
        sources = self._scenario.obstacles.sources if self._scenario.obstacles else ()
        self._updates = [
            GridUpdates(self, each, self._on_optional_input)
            for each in sources
            if each.updates_topic in heard
        ]
        for topic, kind, is_latched in self._inputs:
            topics.subscribe(self, topic, kind, is_latched, partial(self._on_message, topic))

    def _make_bond(self) -> bond.Bond | None:
        try:
            return bond.Bond(self)
        except ImportError:
            if not self._monitor.parameters.autostart:
                self.get_logger().warning(
                    "the ROS package bond is not installed, so Nav2's lifecycle manager would "
                    "find no bond; install bondpy, or let the node activate itself with autostart"
                )
            return None

    def _start_timers(self) -> None:
        # On the steady clock, the fallback goes out even if simulated time never starts.
        self._loop = Loop(self, self._run_cycle_on_arrivals)
        self._cycle_timer = self._loop.add_timer(self._on_timer, 1 / self._monitor.parameters.rate)
        self._watchdog = self._loop.add_timer(self._on_timer)
        self._marker_timer = self._loop.add_timer(
            self._draw, self._monitor.parameters.marker_period
        )
        self._loop.add_timer(self._check_health, _HEALTH_PERIOD)
        if self._bond:
            self._loop.add_timer(self._bond.beat, bond.PERIOD)

    def _now(self) -> float:
        """The time on the node's clock. Without simulated time that is the system's, which is
        quicker to read directly than through ROS.
        """
        if self._is_simulated:
            return float(self.get_clock().now().nanoseconds / 1e9)
        return time.time_ns() / 1e9

    def _on_message(self, topic: str, message: Any) -> None:
        """Keep a message for the next cycle. While the node is inactive, only latched ones are
        kept.
        """
        if not self.is_active:
            if topic in self._latched_topics:
                self._kept_while_inactive[topic] = message
            return
        if topic == self._scenario.topics.state.topic and hasattr(message, "header"):
            self._reporter.state_stamp = message.header.stamp
        if topic in self._arrived:  # A latched topic has two subscriptions.
            self._run_cycle_on_arrivals()
        self._arrived[topic] = message

    def _run_cycle_on_arrivals(self) -> None:
        """Run one cycle on the messages that have arrived, and publish it. If that did all that a
        timed cycle would, the next timed one is put off by a period.
        """
        if not self._arrived:
            return
        assert isinstance(self._monitor, Monitor)
        arrived, self._arrived = self._arrived, {}
        self._publish(cycle := self._monitor.on_messages(arrived.items()))
        if cycle.gate_open or cycle.output is not None:
            self._cycle_timer.due = time.monotonic() + self._cycle_timer.period

    def _on_optional_input(self, topic: str, message: Any) -> None:
        """Give a transform or a grid's update to the monitor at once, and publish the cycle only if
        it has an output or changes the gate's state.

        These are taken while the node is inactive too, since they may be sent only once.
        """
        assert isinstance(self._monitor, Monitor)
        self._run_cycle_on_arrivals()
        cycle = self._monitor.on_message(topic, message)
        if self.is_active and (cycle.output is not None or cycle.state is not self._latest.state):
            self._publish(cycle)
        elif self.is_active:
            self._set_watchdog()

    def _on_timer(self) -> None:
        if self.is_active:
            self._publish(self._monitor.tick())

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self.is_active:
            return Trigger.Response(success=False, message="the monitor is not active")
        self._publish(cycle := self._monitor.reset())
        done = (
            "reset, and the remembered free space is dropped"
            if self._scenario.obstacles
            else "reset"
        )
        message = cycle.reason if cycle.latched else f"{done}; now {cycle.reason}"
        return Trigger.Response(success=not cycle.latched, message=message)

    def _check_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        """Accept or refuse a change of parameters. `turn` applies it afterwards."""
        try:
            self._monitor.parameters.changed(**_live_values(changes)).check_for(self._scenario)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._changed |= {change.name for change in changes} & {*LIVE, "use_sim_time"}
        return SetParametersResult(successful=True)

    def _apply_parameters(self) -> None:
        """Pass the changed parameters to the monitor.

        This is called from `turn`, because Humble has no callback for after a change. The values
        are read back from the node, since another check may have refused them.
        """
        changes, self._changed = self.get_parameters(list(self._changed)), set()
        self._is_simulated = bool(self.get_parameter("use_sim_time").value)
        if isinstance(self._monitor, Monitor):
            self._monitor.use_sim_time = self._is_simulated
        cycle = self._monitor.configure(**_live_values(changes))
        self._cycle_timer.set_period(1 / self._monitor.parameters.rate)
        self._marker_timer.set_period(self._monitor.parameters.marker_period)
        if self.is_active:
            self._publish(cycle)
        else:
            self._latest = self._inactive_cycle(self._latest.reason)

    def _publish(self, cycle: Cycle) -> None:
        """Send the cycle's command, if it has one, and then report the cycle."""
        if cycle.output is not None:
            self._monitor.fill_command(self._command, cycle.output)
            if hasattr(self._command, "header"):
                self._command.header.stamp = adaptors.stamp_at(self._now())
            self._output.publish(self._command)
        self._reporter.report(cycle)
        self._latest = cycle
        self._announce_start()
        self._set_watchdog()

    def _announce_start(self) -> None:
        """Publish the time of the scenario's step 0, once, as soon as it is known."""
        if self._has_started or isinstance(self._monitor, Standby):
            return
        if (start := self._monitor.schedule.start) is not None:
            self._has_started = True
            self._start_publisher.publish(adaptors.stamp_at(start))

    def _set_watchdog(self) -> None:
        """Schedule a cycle for the moment at which the proof runs out. The next timed one could be
        up to a period later.
        """
        deadline = self._monitor.deadline
        left = math.inf if deadline is None else max(deadline - self._now(), 1e-3)
        self._watchdog.due = time.monotonic() + left

    def _check_health(self) -> None:
        """Look for miswired topics and for grid updates that are not heard, and publish
        diagnostics.
        """
        found = [miswiring(self, self._inputs, self._output_topic)]
        for updates in self._updates:
            if unheard := updates.unheard():
                found.append(unheard.cause)
                # A grid with a timeout goes stale by itself, unless it keeps coming whole.
                if updates.source.timeout == math.inf:
                    self._on_optional_input(updates.topic, unheard)
        self._reporter.miswiring = "; ".join(filter(None, found))
        if not self.is_active:
            self._reporter.report(dataclasses.replace(self._latest, stamp=self._now()))
        self._reporter.diagnose(self._now(), self._cycle_timer.missed)

    def _draw(self) -> None:
        if self._reporter.has_marker_subscribers and isinstance(self._monitor, Monitor):
            try:
                steps = self._monitor.schedule.steps_at(self._latest.stamp)
            except InputError:  # Step 0 has not come.
                steps = (0,)
            monitor, lifetime = self._monitor, 1 + 2 * self._monitor.parameters.marker_period
            outlines = monitor.outlines(self._latest)
            self._reporter.draw(self._latest, steps, lifetime, monitor.goal, outlines)


def _live_values(changes: list[Parameter]) -> dict[str, Any]:
    """The new values of those parameters that may change while the monitor runs. ROS itself refuses
    a change of the others.
    """
    return {change.name: change.value for change in changes if change.name in LIVE}
