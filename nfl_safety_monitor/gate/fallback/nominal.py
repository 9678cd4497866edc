"""Simulates single runs under a command and then the fallback. They steer searches, and no proof
rests on them.

A run starts from the estimate's centre, has no noise, and holds the command until the latest
takeover. A hold only brakes in it, so the run ends where the robot would come to rest.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.timeline.command_log import NO_TAKEOVER, Window
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.jit.compiler import entry, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.networks.compiled import CompiledNetwork, compile_network
from nfl_safety_monitor.networks.points import run_network
from nfl_safety_monitor.plants.integration import wrapped
from nfl_safety_monitor.plants.kernels.dynamics import plant_tapes
from nfl_safety_monitor.plants.kernels.points import evaluate_point
from nfl_safety_monitor.plants.kernels.runs import take_step
from nfl_safety_monitor.plants.kernels.tape import Tape, TapeWriter
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plants.regulator import linearised
from nfl_safety_monitor.scenario.fallback import Fallback

#: No run has more segments.
MOST_SEGMENTS = 4096
#: A state that changes by less than this in a second has come to rest.
_AT_REST = 1e-4
#: The columns of `Run.segments`: the length in seconds, the shares of the new command and of the
#: fallback, and then the commands that were sent before.
DURATION, _OWN, _POLICY, _EARLIER = range(4)


class Run(Record):
    """One run as the kernels take it: the plant, the fallback, the segments and the states."""

    #: By step: the rate of a continuous plant, or the next state of a sampled one.
    tapes: list[Tape]
    is_continuous: int
    dt: float
    #: The longest step of the integration.
    substep: float
    network: CompiledNetwork
    #: By state: 0 if the fallback sees it as 0, else 1; and whether it is an angle.
    is_seen: Vector
    is_angle: Vector
    #: By input: 1 if the fallback leaves it as the command set it.
    is_kept: Vector
    count: int
    segments: Matrix
    steps: Indices
    #: At the start, and after each segment. The unknown parameters follow the states.
    states: Matrix
    scratch: Matrix


class NominalRuns:
    """Call `load` to set the start and the timing, then simulate any number of commands."""

    def __init__(self, plant: Plant, fallback: Fallback, timeline: Timeline) -> None:
        self._plant, self._fallback, self._timeline = plant, fallback, timeline
        self._n, size = len(plant.states), len(plant.states) + plant.unknowns.shape[1]
        indices, held = np.arange(self._n), fallback.hold.states if fallback.hold else ()
        self.run = Run(
            tapes=plant_tapes(plant, size, 1) or _sampled_tapes(plant),
            is_continuous=plant.time == "continuous",
            dt=plant.dt,
            substep=_substep(plant, fallback.without_state),
            network=compile_network(fallback.policy),
            is_seen=1.0 * ~np.isin(indices, held),
            is_angle=1.0 * np.isin(indices, plant.angles),
            is_kept=1.0 * np.isin(np.arange(len(plant.inputs)), fallback.kept),
            segments=zeros(MOST_SEGMENTS, _EARLIER + len(plant.inputs)),
            steps=np.zeros(MOST_SEGMENTS, dtype=np.int64),
            states=zeros(MOST_SEGMENTS + 1, size),
            scratch=zeros(2, size),
        )
        self.run.states[0, self._n :] = plant.unknowns.mean(axis=0)
        self._no_command = fallback.without_state.copy()

    def load(self, state: Floats, begin: float, times: Floats, holding: Window) -> None:
        """Set up runs from `state` at the time `begin`, with segments between the `times` after
        that. The command is in force from the first time of `holding` to the last.
        """
        run, m = self.run, len(self._plant.inputs)
        times = begin + times[: MOST_SEGMENTS + 1]
        run.count, run.states[0, : self._n] = len(times) - 1, state
        rows, durations = run.segments[: run.count], np.diff(times)
        after, taken = (((times[1:] - edge) / durations).clip(0, 1) for edge in holding)
        if not run.is_continuous:  # The plant may get the last command of a step for all of it.
            after = np.ceil(after)
        rows[:, DURATION], rows[:, _OWN], rows[:, _POLICY] = durations, after - taken, taken
        sent = self._timeline.commands.choices(times[: (after < 1).sum() + 1], NO_TAKEOVER)[:, 0]
        rows[: len(sent), _EARLIER:] = (sent[:, :m] + sent[:, m : 2 * m]) / 2
        first = self._timeline.schedule.steps_at(begin)[0]
        run.steps[: run.count] = first + ((times[:-1] - begin) / self._plant.dt + 1e-6)

    def first_fallback(self) -> Floats:
        """The fallback's command at the time when the loaded command would take effect."""
        if self._fallback.kept:
            return self._timeline.commands.stop
        run, whole = self.run, self.run.count
        run.count = int((run.segments[:whole, _OWN:_EARLIER].sum(axis=1) == 0).sum())
        state = self.resting_state(None, 0)
        run.count = whole
        return self._fallback.command(wrapped(state, self._plant.angles) * run.is_seen)

    def resting_state(self, command: Floats | None, most_steps: int) -> Floats:
        """The state after the loaded segments, and then the fallback until nothing moves."""
        values = self._no_command if command is None else np.array(command)
        return np.array(self.run.states[_settle(self.run, values, most_steps), : self._n])

    def settled_from(self, state: Floats) -> Floats | None:
        """Where the fallback alone takes this state, if it comes to rest."""
        self.run.count, self.run.states[0, : self._n] = 0, state
        count = _settle(self.run, self._no_command, MOST_SEGMENTS)
        end = np.array(self.run.states[count, : self._n])
        return end if count < MOST_SEGMENTS and np.isfinite(end).all() else None


def _sampled_tapes(plant: Plant) -> list[Tape]:
    """Write each step of a sampled linear plant as a tape."""
    assert isinstance(plant, LinearPlant)
    tapes, entries = [], len(plant.states) + len(plant.inputs)
    for A, B, c in map(plant.discrete, range(plant.steps)):
        writer = TapeWriter(entries)
        tapes.append(writer.tape(writer.matrix(np.hstack([A, B]), c, range(entries)), 1))
    return tapes


def _substep(plant: Plant, command: Floats) -> float:
    """About the shortest time constant, as far as the plant's motion near zero tells."""
    if plant.time != "continuous":
        return plant.dt
    left = np.abs(np.linalg.eigvals(linearised(plant, np.zeros(len(plant.states)), command)[0]))
    return plant.dt / max(-math.log(max(left.min(), 1e-9)), 1.0)


@kernel
def simulate(run: Run, command: Floats) -> None:
    """Write the state after each loaded segment, under this command."""
    for k in range(run.count):
        row = run.segments[k]
        advance(run, k, command, row[DURATION], row[_OWN], row[_POLICY])


@entry
def _settle(run: Run, command: Vector, most_steps: int) -> int:
    """Simulate, and go on under the fallback until nothing moves. Return the last state's row."""
    simulate(run, command)
    last = min(run.count + most_steps, len(run.segments))
    for k in range(run.count, last):
        run.steps[k] = run.steps[k - 1] + 1 if k else 0
        advance(run, k, command, run.dt, 0.0, 1.0)
        change = 0.0
        for i in range(len(run.is_seen)):
            change += abs(run.states[k + 1, i] - run.states[k, i])
        if not change > _AT_REST * run.dt:
            return k + 1
    return last


@kernel
def advance(run: Run, k: int, command: Floats, duration: float, own: float, policy: float) -> None:
    """Write state k + 1 from state k. `own` and `policy` are the shares of the segment that the
    command and the fallback get. Earlier commands get the rest.
    """
    tape, before, after = (
        run.tapes[min(run.steps[k], len(run.tapes) - 1)],
        run.states[k],
        run.states[k + 1],
    )
    size, layers = len(before), run.network.layers
    _evaluate_fallback(run, before)
    fallback = layers[len(layers) - 1].coefficients[0]
    for j in range(len(command)):
        earlier = (1.0 - own - policy) * run.segments[k, _EARLIER + j]
        later = command[j] if run.is_kept[j] else fallback[j]
        tape.values[size + j] = earlier + own * command[j] + policy * later
    for i in range(size):
        after[i] = tape.values[i] = before[i]
    if run.is_continuous:
        parts = math.ceil(duration / run.substep - 1e-3)
        for _ in range(parts):
            take_step(tape, after, duration / parts, run.scratch[0], run.scratch[1])
    else:
        evaluate_point(tape)
        for i in range(size):
            after[i] += (tape.values[tape.outputs[i]] - before[i]) * duration / run.dt


@kernel
def _evaluate_fallback(run: Run, state: Floats) -> None:
    """Leaves the command in the last layer's coefficients."""
    values = run.network.coefficients[0]
    for i in range(len(run.is_seen)):
        turns = run.is_angle[i] * np.floor(state[i] / math.tau + 0.5)
        values[i] = run.is_seen[i] * (state[i] - math.tau * turns)
    run_network(run.network, run.network.entrance.live, -1)
