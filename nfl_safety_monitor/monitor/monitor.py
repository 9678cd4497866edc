"""The monitor without ROS: messages in, cycles out."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import MALFORMED, InputError, describe_failure, joined
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.estimation.inputs import Estimate, read_command
from nfl_safety_monitor.gate.gate import Gate
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.gate.tails.selection import with_chosen_gain
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.gate.timeline.timeline import ClockJump, Timeline
from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.monitor.commands import Commands
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.goals import GoalReader
from nfl_safety_monitor.monitor.kernels import for_monitor
from nfl_safety_monitor.monitor.observed import ObservedInput
from nfl_safety_monitor.monitor.plain import NOISE_TOPIC, PlainState, as_message, is_plain
from nfl_safety_monitor.monitor.states import StateInput
from nfl_safety_monitor.monitor.transforms import TF, TF_MESSAGE, TF_STATIC, Transforms
from nfl_safety_monitor.scenario.load import Scenario, load_scenario
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.scenario.sources import GRID_UPDATE
from nfl_safety_monitor.scenario.topics import ARRAY, NOISE_BOUNDS, POSE_STAMPED
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.space.geometry.poses import transform
from nfl_safety_monitor.space.surroundings import Outline

_LOG = logging.getLogger(__name__)


class Input(NamedTuple):
    """A topic that the monitor listens to."""

    topic: str
    type: str
    #: Whether its one message may have been sent before the monitor started.
    is_latched: bool


class _Handler(NamedTuple):
    input: Input
    take: Callable[[Any], None]
    #: Whether a gate that is closed already answers the message with its fallback.
    repeats_fallback: bool = True


class Monitor:
    """Checks a robot against `scenario`, and gates its commands. One thread uses it at a time.

    `clock` gives seconds, on the clock of the messages' stamps. `parameters` are the node's. Send
    each cycle's `output`, if it has one, and call `tick` by `deadline` and at the rate.

    With `listen_only` it sits beside a robot that does not obey it. It sends nothing, and takes
    what the robot really got on the command's output topic.
    """

    #: As in `Timeline`. Only a subclass that runs the simulator's steps itself can promise it.
    _IS_STEPPED = False

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        clock: Callable[[], float] = time.time,
        *,
        listen_only: bool = False,
        **parameters: object,
    ) -> None:
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        self._timeline = timeline = Timeline(
            scenario, scenario.parameters(**parameters), clock, is_stepped=self._IS_STEPPED
        )
        prepare(for_monitor(scenario, timeline.parameters))
        self.scenario = scenario = with_chosen_gain(scenario, timeline)
        self._listen_only, topics = listen_only, scenario.topics
        self._transforms = Transforms(lambda: timeline.now)
        self._frames = frames = Frames(topics, self._transforms)
        frames.parameters = timeline.parameters
        self._commands, self._goals = (
            Commands(topics.command, frames),
            GoalReader(topics.goal, frames),
        )
        self._situation = Situation(scenario, timeline, frames)
        self._states = StateInput(scenario, frames, self._goals, self._situation)
        self._observed = ObservedInput(scenario, self._situation)
        self._gate = Gate(scenario, self._situation)
        self._gate.only_watches = listen_only or self.parameters.watch_only
        self._last_applied = -np.inf
        #: By topic, in the order in which messages that come together are taken.
        self._handlers: dict[str, _Handler] = {}
        #: The scenario's topics. Messages that wait together are best taken in this order, so that
        #: a command meets the newest of everything else.
        self.inputs: tuple[Input, ...] = ()
        #: Those that only some senders have: the updates of each grid. None may be skipped.
        self.optional_inputs: tuple[Input, ...] = ()
        self._connect()
        self._ranks = {topic: rank for rank, topic in enumerate(self._handlers)}
        self._announce_finite_proof()

    @property
    def parameters(self) -> Parameters:
        return self._timeline.parameters

    @property
    def use_sim_time(self) -> bool:
        """Set it if the clock is a simulator's: a leap ahead is then time that has passed."""
        return self._timeline.is_simulated

    @use_sim_time.setter
    def use_sim_time(self, is_simulated: bool) -> None:
        self._timeline.is_simulated = is_simulated

    @property
    def deadline(self) -> float | None:
        """The time by which `tick` must next be called, unless a message comes first."""
        return self._gate.deadline

    @property
    def estimate(self) -> Estimate | None:
        """The latest state, if the last cycle could use it."""
        return self._situation.usable_estimate

    @property
    def goal(self) -> Region | None:
        """The scenario's, until one arrives."""
        return self._situation.goal or self.scenario.goal

    @property
    def schedule(self) -> Schedule:
        """When the scenario's steps are."""
        return self._timeline.schedule

    def on_message(self, topic: str, message: Any) -> Cycle:
        """Take one message, and give the cycle that follows.

        `topic` is one of `inputs` or `optional_inputs`, or /tf or /tf_static. `message` has the
        fields of the topic's type, or is a plain array. Bad content closes the gate, and never
        raises.
        """
        return self._take([(self._handler(topic), message)])

    def on_messages(self, messages: Iterable[tuple[str, Any]]) -> Cycle:
        """Take pairs of a topic and a message that came together, with at most one state and one
        command. One cycle answers them all, which spares the proofs between them.
        """
        given = [(self._handler(topic), message) for topic, message in messages]
        topics = [handler.input.topic for handler, _ in given]
        for topic in (self.scenario.topics.state.topic, self.scenario.topics.command.input):
            if topics.count(topic) > 1:
                raise InputError(f"{topic!r} comes more than once; give each a call of its own")
        return self._take(sorted(given, key=lambda pair: self._ranks[pair[0].input.topic]))

    def on_state(
        self, state: ArrayLike, *, radius: ArrayLike | None = None, stamp: float | None = None
    ) -> Cycle:
        """Take the plant's states in order, as they were at `stamp`, by default now. `radius` is
        one half-width or one for each state, and is added to the scenario's `topics.state.radius`.
        """
        return self.on_message(self.scenario.topics.state.topic, PlainState(state, radius, stamp))

    def on_command(self, command: ArrayLike) -> Cycle:
        """Take a command, as the plant's inputs in order."""
        return self.on_message(self.scenario.topics.command.input, command)

    def step(
        self,
        state: ArrayLike,
        command: ArrayLike,
        *,
        radius: ArrayLike | None = None,
        messages: Mapping[str, Any] | None = None,
    ) -> Cycle:
        """Take the present state, the command that answers it, and any other `messages` by topic,
        all in one cycle. That spares the proofs between them.
        """
        topics = self.scenario.topics
        given = {self._handler(topic).input.topic: each for topic, each in (messages or {}).items()}
        if twice := given.keys() & {topics.state.topic, topics.command.input}:
            raise InputError(f"{min(twice)!r} is an argument of step; leave it out of `messages`")
        given |= {topics.state.topic: PlainState(state, radius), topics.command.input: command}
        return self.on_messages(given.items())

    def tick(self) -> Cycle:
        """Give a cycle without a new message. It may be called at any time."""
        self._begin()
        return self._cycle()

    def reset(self) -> Cycle:
        """Releases a latch, drops what is remembered of the ground, and grants `clear_at_start`."""
        self._begin()
        self._gate.start_afresh()
        self._situation.start_afresh()
        return self._cycle()

    def configure(self, /, **parameters: object) -> Cycle:
        """Changes parameters, or raises `InputError` and changes none. What the robot holds is
        proved again under them."""
        changed, before = self.parameters.changed(**parameters), self.parameters
        changed.check_for(self.scenario)
        self._begin()
        self._timeline.parameters = self._frames.parameters = changed
        self._situation.on_parameters()
        if changed.watch_only != before.watch_only:
            self._gate.only_watches = self._listen_only or changed.watch_only
            self._gate.forget()
        if not changed.latch:
            self._gate.release()
        return self._cycle()

    def stop(self, reason: str = "the monitor is shutting down") -> Cycle:
        """Close the gate until the next state. The output is the fallback that needs no state,
        since nobody may be left to refresh it.
        """
        self._begin()
        self._states.forget_waiting()
        self._situation.drop_state(reason)
        cycle = self._cycle()
        self._situation.drop_state("no state has arrived")
        return cycle

    def fill_command(self, message: Any, output: Floats) -> None:
        """Writes a cycle's output into a message of the command's type, but for its stamp."""
        self._commands.fill(message, output)

    def outlines(self, cycle: Cycle) -> list[Outline]:
        """For pictures: the live obstacles, the free ground, and what the cycle's proof sweeps."""
        surroundings, tracker = self._situation.surroundings, self._situation.tracker
        if surroundings is None or tracker is None:
            return []
        latest = tracker.latest
        found = surroundings.outlines(self._timeline.now, latest.fix if latest else None)
        paths = cycle.envelope.paths if cycle.envelope else ()
        found += [Outline("swept", "swept footprint", path.outline()) for path in paths[:1]]
        if latest is None:
            return found
        odometry = latest.estimate.localisation.pose
        return [replace(each, segments=transform(odometry, each.segments)) for each in found]

    def _announce_finite_proof(self) -> None:
        if warning := self._gate.finite_proof_warning:
            _LOG.warning("%s: %s", self.scenario.path, warning)

    def _connect(self) -> None:
        """Give each of the scenario's topics its handler, in the order in which messages
        are taken.
        """
        topics, robot = self.scenario.topics, self.scenario.obstacles
        self._handlers[TF_STATIC] = self._transforms_handler(TF_STATIC, self._transforms.on_static)
        self._handlers[TF] = self._transforms_handler(TF, self._transforms.on_moving)
        self._add(
            Input(NOISE_TOPIC, NOISE_BOUNDS, True), partial(self._enter, "noise", self._read_noise)
        )
        if topics.goal:
            self._add(Input(topics.goal.topic, POSE_STAMPED, True), self._on_goal)
        if robot and (shape := robot.footprint_topic):
            self._add(
                Input(shape.topic, shape.type, True), partial(self._on_obstacles, shape.topic)
            )
        self._add(
            Input(topics.state.topic, topics.state.type, False),
            partial(self._enter, "state", self._read_state),
        )
        sources = [each for each in (robot.sources if robot else ()) if each.topic]
        for source in sources:
            entry = Input(source.topic, source.message_type, source.latched)
            self._add(entry, partial(self._on_obstacles, source.topic))
        observed = list(dict.fromkeys(Input(x.topic, x.type, False) for x in self.scenario.feeds))
        if hidden := self.scenario.hidden_state.topic:
            observed.append(Input(hidden, ARRAY, False))
        for entry in observed:
            if entry[:2] not in [(each.topic, each.message_type) for each in sources]:
                self._add(entry, partial(self._observed.take, entry.topic), repeats_fallback=False)
        command = Input(topics.command.input, topics.command.type, False)
        if self.scenario.fallback is not None or self.scenario.needs_commands:
            self._add(command, self._on_command)
        self._handlers.setdefault(command.topic, _Handler(command, lambda _: None))
        if self._listen_only:
            applied = command._replace(topic=topics.command.output)
            self._handlers[applied.topic] = _Handler(applied, self._on_applied)
        for updates in (each.updates_topic for each in sources):
            if updates and updates not in self._handlers:
                # A node takes these while it is inactive too, so a closed gate does not answer.
                entry = Input(updates, GRID_UPDATE, False)
                take = partial(self._situation.on_obstacles, updates)
                self.optional_inputs += (entry,)
                self._handlers[updates] = _Handler(entry, take, repeats_fallback=False)

    def _add(
        self, entry: Input, take: Callable[[Any], None], *, repeats_fallback: bool = True
    ) -> None:
        if entry.topic in self._handlers:
            raise InputError(f"topic {entry.topic!r} has two uses; give each input its own topic")
        self.inputs += (entry,)
        self._handlers[entry.topic] = _Handler(entry, take, repeats_fallback)

    def _transforms_handler(self, topic: str, take: Callable[[Any], None]) -> _Handler:
        """Make the handler of /tf or /tf_static. Those come fast and mostly concern other frames,
        so a closed gate does not answer each with its fallback.
        """
        entry = Input(topic, TF_MESSAGE, False)
        return _Handler(entry, partial(self._on_transforms, take), repeats_fallback=False)

    def _handler(self, topic: str) -> _Handler:
        if handler := self._handlers.get(topic):
            return handler
        name = f"/{topic}" if f"/{topic}" in (TF, TF_STATIC) else topic
        handler = self._handlers.get(name) or self._handlers.get(topic.lstrip("/"))
        if handler is None:
            known = ", ".join(
                [*(x.topic for x in self.inputs + self.optional_inputs), TF, TF_STATIC]
            )
            raise InputError(f"the scenario has no topic {topic!r}; use one of {known}")
        return handler

    def _take(self, messages: list[tuple[_Handler, Any]]) -> Cycle:
        """Enter the messages, and then decide once."""
        self._begin()
        for handler, message in messages:
            self._deliver(handler, message)
        repeats_fallback = not messages
        for handler, message in messages:
            if handler.input.topic == self.scenario.topics.command.input:
                return self._answer_command(message)
            repeats_fallback |= handler.repeats_fallback
        return self._cycle(repeats_fallback=repeats_fallback)

    def _deliver(self, handler: _Handler, message: Any) -> None:
        """Enters a message or a plain array, and decides nothing yet."""
        (topic, message_type, _), command = handler.input, self.scenario.topics.command
        is_command = topic in (command.input, command.output)
        if not is_command and is_plain(message):
            message = as_message(self.scenario, topic, message_type, message)
        handler.take(message)

    def _begin(self) -> None:
        """Read the clock, and drop whatever a jump of it has made unusable."""
        timeline = self._timeline
        if jump := timeline.advance():
            self._situation.on_clock_jump(jump)
            self._gate.forget()
            self._states.forget_waiting()
            self._last_applied = min(self._last_applied, timeline.now)
            if jump is ClockJump.BACK:
                self._transforms.restart()
        lapses = self._last_applied + timeline.parameters.command_timeout
        if self._gate.only_watches and timeline.now >= lapses > -np.inf:
            timeline.commands.may_lapse(lapses)

    def _cycle(self, *, repeats_fallback: bool = True) -> Cycle:
        situation, surroundings = self._situation, self._situation.surroundings
        warning = joined(
            self._commands.warning,
            situation.period_warning,
            situation.follower.warning if situation.follower else "",
            surroundings.warning if surroundings else "",
        )
        return self._gate.cycle(warning, repeats_fallback=repeats_fallback)

    def _enter(self, name: str, read: Callable[..., None], *message: Any) -> None:
        """Call `read`, and turn any failure into a fault of the input with this name."""
        try:
            read(*message)
        except InputError as error:
            self._situation.faults[name] = str(error)
        except MALFORMED as error:
            self._situation.faults[name] = f"the {name}'s message cannot be used: {error}"
        except Exception as error:  # Whatever went wrong, that input is not known.
            self._situation.faults[name] = describe_failure(error)

    def _read_noise(self, message: Any) -> None:
        process = (message.process_lower, message.process_upper)
        self._situation.on_noise(process, (message.sensor_lower, message.sensor_upper))

    def _read_state(self, message: Any) -> None:
        if self._states.concerns(message):
            self._goals.follow()
            self._forward_goal()
            self._states.take(message)

    def _on_command(self, message: Any) -> None:
        self._situation.commanded_at = self._timeline.now
        self._enter("command", self._read_command, message)

    def _read_command(self, message: Any) -> None:
        self._situation.on_command(self._commands.read(message))

    def _answer_command(self, message: Any) -> Cycle:
        """The cycle after a command has been entered. With `watch_only` it goes out as it came."""
        cycle, command = self._cycle(), self._situation.command
        if (
            self._listen_only
            or not (self.parameters.watch_only and self.scenario.fallback)
            or "command" in self._situation.faults
        ):
            return cycle
        assert command is not None
        self._note_applied(command.values)
        return replace(cycle, output=np.array(self._commands.read(message), dtype=np.float64))

    def _on_applied(self, message: Any) -> None:
        """Log a command that the robot got from somebody else, with `listen_only`."""
        with suppress(*MALFORMED):  # A base would drop it too.
            self._note_applied(
                read_command(self.scenario.plant, self._commands.read(message), 0).values
            )

    def _note_applied(self, values: Floats) -> None:
        self._last_applied = now = self._timeline.clock()
        self._timeline.commands.record(values, self._timeline.effect_of_sending(now))

    def _on_obstacles(self, topic: str, message: Any) -> None:
        self._situation.on_obstacles(topic, message)
        self._observed.take(topic, message)

    def _on_transforms(self, take: Callable[[Any], None], message: Any) -> None:
        take(message)
        self._enter("state", self._states.take_waiting)

    def _on_goal(self, message: Any) -> None:
        self._goals.take(message)
        self._forward_goal()

    def _forward_goal(self) -> None:
        """Pass the latest goal, or the reason why it cannot be used, to the gate."""
        self._situation.goal = self._goals.region
        if self._situation.follower and self._goals.pose:
            self._situation.follower.on_goal(self._goals.pose)
        self._situation.faults.pop("goal", None)
        if self._goals.fault:
            self._situation.faults["goal"] = self._goals.fault
