"""The public `Monitor` against independent physics, with time itself generated."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from benchmarks.awkward_timing import episode
from benchmarks.awkward_timing.claims import Violation
from benchmarks.awkward_timing.robots import all_robots
from benchmarks.awkward_timing.world import Link, World
from nfl_safety_monitor.gate.correction.corrector import Corrector
from nfl_safety_monitor.gate.estimation import prediction, watch
from nfl_safety_monitor.gate.estimation.inputs import Command, Estimate
from nfl_safety_monitor.gate.estimation.prediction import Predictor
from nfl_safety_monitor.gate.fallback.anchor import Anchor
from nfl_safety_monitor.gate.fallback.feedback import Feedback
from nfl_safety_monitor.gate.proof.prover import Prover
from nfl_safety_monitor.gate.tails import selection
from nfl_safety_monitor.gate.tails.stopping import Stopping
from nfl_safety_monitor.gate.tails.tail import Tail
from nfl_safety_monitor.gate.timeline import refreshes
from nfl_safety_monitor.gate.timeline.noise_log import NoiseLog
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.space.sources.shape_source import ShapeSource
from nfl_safety_monitor.space.sources.source import Source
from nfl_safety_monitor.space.surroundings import Surroundings

one_of = st.sampled_from
LINKS = st.builds(Link, **{name: one_of(values) for name, values in episode.LINKS.items()})
PARAMETERS = st.fixed_dictionaries(
    {}, optional={name: one_of(values) for name, values in episode.PARAMETERS.items()}
)
SECONDS = st.floats(0.001, 0.5)


class Timing(RuleBasedStateMachine):
    """Each rule makes a change and drives on. The world checks every state on the way."""

    def __init__(self, robot):
        super().__init__()
        self.robot = robot

    @initialize(
        seed=st.integers(0, 2**32), parameters=PARAMETERS, states=LINKS, correct=st.booleans()
    )
    def begin(self, seed, parameters, states, correct):
        self.world = World(self.robot, seed, correct=correct)
        self.world.configure(**parameters)
        self.world.change_link("state", states)
        self.world.drive(0.2)

    @rule(topic=one_of(episode.TOPICS), link=LINKS, seconds=SECONDS)
    def change_link(self, topic, link, seconds):
        self.world.change_link(topic, link)
        self.world.drive(seconds)

    @rule(parameters=PARAMETERS, seconds=SECONDS)
    def configure(self, parameters, seconds):
        self.world.configure(**parameters)
        self.world.drive(seconds)

    @rule(multiple=one_of(episode.NOISE), seconds=SECONDS)
    def change_noise(self, multiple, seconds):
        self.world.change_noise(multiple)
        self.world.drive(seconds)

    @rule(length=one_of(episode.STALLS), readings=one_of(episode.READINGS), seconds=SECONDS)
    def stall(self, length, readings, seconds):
        self.world.stall(length, readings)
        self.world.drive(seconds)

    @rule(jump=one_of(episode.JUMPS), seconds=SECONDS)
    def jump_clock(self, jump, seconds):
        self.world.jump_clock(jump)
        self.world.drive(seconds)

    @rule(clock=one_of(episode.ZONE_CLOCKS), steps_out=st.booleans(), seconds=SECONDS)
    def change_obstacles(self, clock, steps_out, seconds):
        self.world.step_out() if steps_out else self.world.publish_zone(clock)
        self.world.drive(seconds)

    @rule(is_slow=st.booleans())
    def break_the_model(self, is_slow):
        self.world.push() if is_slow else self.world.contradict()

    @rule()
    def recover(self):
        self.world.recover()

    def teardown(self):
        if hasattr(self, "world"):
            self.world.recover()


@pytest.mark.parametrize("name", all_robots())
def test_the_robot_stays_in_its_tube_and_the_gate_reopens(name):
    quick = settings(
        max_examples=15,
        stateful_step_count=8,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Timing(all_robots()[name]), settings=quick)


def noise_as_it_is_now(log, stated, begins, ends):
    latest = log._since[-1][1]
    return stated if latest is None else np.tile(latest, (len(ends), 1, 1))


def allowing_for_the_longest_proof(prover, command, until, prove=Prover.prove, **options):
    began, longest = prover._timeline.clock(), prover.last_duration
    try:
        return prove(prover, command, until, **options)
    finally:
        prover.last_duration = max(longest, prover._timeline.clock() - began)


def skipping_a_repeated_stamp(predictor, start, time, predict=Predictor.next_estimate):
    lower, upper = predict(predictor, start, time)
    return (lower - 1e9, upper + 1e9) if time <= start.time else (lower, upper)


def blending_whole_steps(predictor, start, time):
    if time <= start.time:
        return start.box.lower, start.box.upper
    steps = math.ceil((time - start.time) / 0.1)
    tube = predictor.carry(start, start.time + 0.1 * steps)
    ends = tube.times.searchsorted([0.1 * steps - 0.1 - 1e-6, 0.1 * steps - 1e-6])
    whole = replace(tube, lower=tube.lower[ends], upper=tube.upper[ends])
    return prediction._between_steps(whole, (time - start.time) / 0.1 - steps + 1)


def ignoring_the_jitter(*arguments, find=refreshes.in_segments):
    found = find(*arguments)
    return found._replace(oldest=found.steps, unsure=0 * found.unsure)


def sending_the_asked_command(corrector, asked, *arguments, correct=Corrector.correct):
    found = correct(corrector, asked, *arguments)
    return found and replace(found, command=Command(asked.values, asked.arrived))


def holding_where_it_is(anchor, proof):
    anchor.stop_from(proof.envelope.estimate)


class StoppingAtOnce(Stopping):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.least_steps = 1

    def after(self, tube, *_):
        return Tail(np.array([tube.lower[-1], tube.upper[-1]]), np.zeros((2, 1)), np.zeros(2))


OUT = ("escape", "collision")
#: For each fault: the robot that shows it, what it does, and the code that is replaced.
FAULTS = {
    "feedback waits for the timer": ("homing cart", OUT, Feedback, "deadline", None),
    "feedback is never late": ("homing cart", OUT, refreshes, "in_segments", ignoring_the_jitter),
    "feedback gets fresh states": ("homing cart", OUT, refreshes, "oldest_age", lambda *_: 0),
    "new noise bounds change the past": (
        *("cart at a door", (*OUT, "false alarm")),
        *(NoiseLog, "_bounds_during", noise_as_it_is_now),
    ),
    "a stamp ahead is used raw": (
        *("cart at a door", (*OUT, "open on stale input", "false alarm")),
        *(Estimate, "time", property(lambda estimate: estimate.stamp)),
    ),
    "steps begin at the stamp": (
        *("cart on a belt", OUT),
        *(Timeline, "first_step_begins", lambda _, time: time),
    ),
    "a stall is allowed for ever": (
        *("cart at a door", ("stuck",)),
        *(Prover, "prove", allowing_for_the_longest_proof),
    ),
    "a scan outlives a jump": (
        *("drive", ("open on stale input",)),
        *(Surroundings, "forget", lambda *_, **__: None),
    ),
    "the last message wins": ("drive", OUT, Source, "_is_overtaken", lambda *_: False),
    "a latched set has any stamp": ("drive", OUT, ShapeSource, "_ages", lambda *_: False),
    "a correction is proved, and not sent": (
        *("cart with lag", OUT),
        *(Corrector, "correct", sending_the_asked_command),
    ),
    "a hold leaves its proved place": ("holding mass", OUT, Anchor, "follow", holding_where_it_is),
    "a stop ends with its tube": ("cart with lag", OUT, selection, "Stopping", StoppingAtOnce),
    "the watch has no memory": ("cart at a door", ("missed alarm",), watch, "_BASELINE_STEPS", 1e9),
    "the watch skips a repeated stamp": (
        *("cart at a door", ("missed alarm",)),
        *(Predictor, "next_estimate", skipping_a_repeated_stamp),
    ),
    "the watch blends whole steps": (
        *("cart at a door", ("false alarm",)),
        *(Predictor, "next_estimate", blending_whole_steps),
    ),
}
#: These show once in some hundreds of episodes, so their search begins near one that does.
RARE = {
    "a stall is allowed for ever": 260,
    "the last message wins": 400,
    "a latched set has any stamp": 550,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_is_put_back_is_caught(fault, monkeypatch):
    name, kinds, *replacement = FAULTS[fault]
    monkeypatch.setattr(*replacement)
    world = World(all_robots()[name], 0, correct="correction" in fault)
    first = RARE.get(fault, 0)
    for seed in range(first, first + 2000):
        try:
            episode.play(world, seed)
        except Violation as violation:
            if violation.kind in kinds:
                return
    pytest.fail("no episode showed it")
