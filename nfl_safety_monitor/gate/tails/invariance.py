"""The tail of a fallback that keeps returning to a set: the user's, or one that is found here.

A set *recurs* if every run from it is back in it after some number of steps. The box round those
runs then holds the robot for ever. The runs of a fallback that acts on the state also depend on
the last few steps, so those are part of what must recur: from the set and such a past, it returns
to both.

Runs from a box's corners swing out before they return. A tube that stays in the set for as many
steps as a return takes has a smaller tail: every later step is then the last one of some return.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.proof.fallback_rollout import FallbackRollout, Past, under_fallback
from nfl_safety_monitor.gate.tails.tail import MOST_STEPS, Tail, outward
from nfl_safety_monitor.gate.timeline import refreshes
from nfl_safety_monitor.gate.timeline.schedule import Schedule
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.forward.lag import MOVE
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.reach.rollout import Tube
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.shapes import Box

_LENGTHS = (1, 2, 4, 8, 16, 32, 64, 128, 256)
_BUDGET_MS = 300
#: A found set is proved for estimates at least this wide. Without any doubt it would be a point,
#: which no tube ever reaches.
_LEAST_RADIUS = 0.002
#: A found set is one of these multiples of the box that the tube from the set point grows to.
_SIZES = (1.07, 1.2, 1.5)
#: That tube has stopped growing once its second half adds less than this share.
_STEADY = 0.05
#: Sets are tried for these multiples of the estimates' radius.
_WIDER = (1, 3, 9)
#: One set serves for radii within this factor.
_WAVERING = 1.6


class _Premises(NamedTuple):
    """What a set is proved under. Sizes are rounded up, so that similar ones share a proof."""

    radius: tuple[float, ...]
    #: The half-widths of the process noise, where that exceeds the scenario's.
    noise: tuple[float, ...] | None
    jitter: float
    #: In steps: the oldest estimate, and the past that a run depends on.
    age: int
    memory: int


class _Recurrence(NamedTuple):
    box: Box
    #: None for a constant fallback.
    past: Past | None
    #: How many steps a return takes, and the box round the last of them.
    steps: int
    last_step: Floats
    tail: Tail


class _RecurringSet(ABC):
    """`rollout` runs the plant under the fallback."""

    least_steps = most_steps = 1
    #: By how much a past may exceed the worst step of a run from the set, in the order of trial.
    _rooms: Sequence[float]

    def __init__(self, rollout: FallbackRollout, timeline: Timeline) -> None:
        self._rollout, self._timeline, self._plant = rollout, timeline, rollout.plant
        self._recurrence = lru_cache(maxsize=256)(self._find)

    def _stays(
        self, tube: Tube, found: _Recurrence, count: int, memory: int, shift: Floats
    ) -> bool:
        """Whether a return may begin at each of the tube's last `count` steps."""
        if not self._has_arrived(tube, found.box, shift, count):
            return False
        if found.past is None:
            return True
        past = self._rollout.last_steps(tube, memory + count - 1)
        past.region[:, : len(shift)] -= shift
        return self._rollout.fits(past, found.past)

    @abstractmethod
    def _find(self, premises: _Premises) -> _Recurrence | None: ...

    @abstractmethod
    def _has_arrived(self, tube: Tube, box: Box, shift: Floats | float, count: int) -> bool: ...

    def _premises(self, radius: Floats) -> _Premises:
        plant, parameters, noise = self._plant, self._timeline.parameters, None
        if (live := self._timeline.process_noise) is not None:
            stated = plant.process_noise[0]
            if (live.lower < stated[0]).any() or (live.upper > stated[1]).any():
                noise = _rounded_up(np.maximum(-live.lower, live.upper))
        if not self._rollout.is_feedback:
            return _Premises((0.0,) * len(radius), noise, 0.0, 0, 0)
        age, jitter = self._timeline.oldest_age, parameters.delay_jitter
        memory = max(age, math.ceil((self._timeline.pause + jitter) / plant.dt), 1)
        return _Premises(_rounded_up(radius), noise, jitter, age, memory)

    def _run(self, box: Box, premises: _Premises, steps: int, past: Past | None = None) -> Tube:
        noise = self._plant.process_noise[0]
        if premises.noise is not None:
            noise = np.outer([-1.0, 1.0], premises.noise)
        plan = refreshes.plan_of_feedback(
            self._plant, noise, premises.jitter, steps, self._timeline.pause
        )
        if not self._rollout.is_feedback:
            plan = plan._replace(refreshes=None)
        return self._rollout.run(box, plan, np.array(premises.radius), past=past)

    def _prove(self, box: Box, premises: _Premises, lengths: Sequence[int]) -> _Recurrence | None:
        for past in self._pasts(box, premises, lengths[0]):
            for length in lengths:
                tube = self._run(box, premises, length, past)
                if not self._is_safe(tube):
                    break
                fits = past is None or self._rollout.fits(self._left_by(tube, past), past)
                if fits and self._has_arrived(tube, box, 0.0, 1):
                    return self._recurrence_of(box, past, length, tube)
        return None

    def _pasts(self, box: Box, premises: _Premises, steps: int) -> list[Past | None]:
        """Each has some room round the worst step of a run from the set."""
        if not self._rollout.is_feedback:
            return [None]
        memory, pasts = premises.memory, list[Past | None]()
        steps = max(steps, 2 * memory + 2)
        if steps > MOST_STEPS or (first := self._run(box, premises, steps)).is_unbounded:
            return []
        trace, region = self._rollout.last_steps(first, steps)
        moves = memory * trace[:, MOVE, : box.dim].max(axis=0)
        reach = np.append(moves, [0] * len(self._plant.inputs))
        for room in self._rooms:
            margin = reach + (room - 1) * (region[1] - region[0]) / 2
            worst = np.tile(room * trace.max(axis=0), (memory, 1, 1))
            pasts.append(Past(worst, region + np.array([-margin, margin])))
        return pasts

    def _is_safe(self, tube: Tube) -> bool:
        return not tube.is_unbounded

    def _left_by(self, tube: Tube, past: Past) -> Past:
        """The steps of `past` that a short tube leaves among the last ones fit already."""
        steps = min(len(past.trace), len(tube.trace) - len(past.trace))
        return self._rollout.last_steps(tube, steps)._replace(trace=tube.trace[-len(past.trace) :])

    def _recurrence_of(self, box: Box, past: Past | None, steps: int, tube: Tube) -> _Recurrence:
        last_step = np.array(tube.around((steps - 1) * self._plant.dt, math.inf))
        tail = Tail(np.array(tube.around(0.0, math.inf)), self._rollout.commands_of(tube))
        return _Recurrence(box, past, steps, last_step, tail)


class GivenSet(_RecurringSet):
    """The scenario's `invariant_set`. `rollout` is of the plant under the fallback, with that set
    as its goal. Making one proves the set for a fallback that is never late, and raises
    `InputError` if that fails."""

    _rooms = (2.0, 1.2)

    def __init__(self, scenario: Scenario, rollout: FallbackRollout, timeline: Timeline) -> None:
        assert scenario.fallback is not None and scenario.fallback.invariant_set is not None
        super().__init__(rollout, timeline)
        self._box = scenario.fallback.invariant_set.bounds()
        self._lengths = _LENGTHS[_LENGTHS.index(_steps_to_return(scenario)) :]

    def why_none(self, radius: Floats) -> str:
        premises = self._premises(radius)
        if premises.noise is not None:
            return "the noise bounds exceed the scenario's, which invariant_set was proved for"
        if self._recurrence(premises) is None:
            return (
                "fallback.invariant_set is not proved under this timing and estimates this wide; "
                "shorten state_timeout or delay_jitter, or remove the set so that one is found"
            )
        return ""

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        premises = self._premises(radius)
        found = self._recurrence(premises)
        assert found is not None
        has_arrived = self._stays(tube, found, 1, premises.memory, np.zeros(len(radius)))
        return found.tail if has_arrived else None

    def _find(self, premises: _Premises) -> _Recurrence | None:
        """The proof at start-up adds a continuous plant's noise only as each step ends."""
        plant = self._plant
        if self._rollout.is_feedback or (plant.time == "continuous" and plant.process_noise.any()):
            return self._prove(self._box, premises, self._lengths)
        tube = self._run(self._box, premises, self._lengths[0])
        if tube.is_unbounded:
            return None
        return self._recurrence_of(self._box, None, self._lengths[0], tube)

    def _is_safe(self, tube: Tube) -> bool:
        return min([tube.findings.blow_up, *tube.findings.unproved[:-1]]) == NEVER

    def _has_arrived(self, tube: Tube, box: Box, shift: Floats | float, count: int) -> bool:
        """A tube that is checked against no set has a twin that is, and answers for it."""
        return tube.findings.unproved[-1:] in ([], [NEVER])


class FoundSet(_RecurringSet):
    """A box round `centre`, where the fallback takes the robot without noise. It bounds the states
    that `matter`, which depend on no others. A hold moves it to each anchor."""

    _rooms = (1.1, 1.5)

    def __init__(
        self, rollout: FallbackRollout, timeline: Timeline, centre: Floats, matter: list[int]
    ) -> None:
        super().__init__(rollout, timeline)
        self._centre, self._matter, self._radius = centre, matter, np.zeros(len(centre))

    def why_none(self, radius: Floats) -> str:
        if self._recurrence(self._premises(radius)) is not None:
            return ""
        return (
            "no set was found that the fallback keeps returning to: the noise, the estimates' "
            "error or the timing is too much for its gain or its input limits; shorten "
            "state_timeout or delay_jitter, or change the gain"
        )

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        """A plant's slopes are bounded over a whole tube, so the tube of a fast start may stay
        wider than the set for ever. It then gets a set that was proved for wider estimates."""
        shift, own = np.zeros(len(radius)) if anchor is None else anchor, self._premises(radius)
        for factor in _WIDER:
            premises = own._replace(radius=tuple(factor * each for each in own.radius))
            if (found := self._recurrence(premises)) is None:
                return None
            is_long = steps > found.steps + premises.memory
            if self._stays(tube, found, 1, premises.memory, shift):
                smallest = outward(found.last_step + shift)
                if is_long and self._stays(tube, found, found.steps, premises.memory, shift):
                    return found.tail._replace(states=smallest)
                states = outward(found.tail.states + shift)
                return found.tail._replace(states=states, is_loose=True, at_best=smallest)
            spare = (found.box.upper - found.box.lower) - (tube.upper[-1] - tube.lower[-1])
            if not is_long and (spare[self._matter] > 0).all():
                break
        return None

    def reach(self, radius: Floats) -> Floats | None:
        """The half-widths of the smallest tail, if there is one."""
        found = self._recurrence(self._premises(radius))
        return None if found is None else np.ptp(found.last_step, axis=0) / 2

    def _premises(self, radius: Floats) -> _Premises:
        """A radius that wavers keeps one set, since each new one costs a search."""
        radius, last = np.maximum(radius, _LEAST_RADIUS), self._radius
        is_alike = (last <= _WAVERING * radius).all() and (radius <= _WAVERING * last).all()
        if not (is_alike and (radius <= last).all()):
            self._radius = np.maximum(radius, last) * _WAVERING**0.25 if is_alike else radius
        return super()._premises(self._radius)

    def _find(self, premises: _Premises) -> _Recurrence | None:
        start, steps = Box.around(self._centre, np.full(len(self._centre), 1e-9)), 32
        while not (tube := self._run(start, premises, steps)).is_unbounded:
            widths = (tube.upper - tube.lower)[:, self._matter]
            if (widths[-1] <= (1 + _STEADY) * widths[len(widths) // 2] + _LEAST_RADIUS / 10).all():
                return self._prove_round(tube, premises, steps)
            if (steps := 2 * steps) > MOST_STEPS:
                break
        return None

    def _prove_round(self, steady: Tube, premises: _Premises, steps: int) -> _Recurrence | None:
        lower, upper = steady.lower[-1], steady.upper[-1]
        half = np.maximum((upper - lower) / 2, _LEAST_RADIUS)
        lengths = [length for length in (steps // 2, steps, 2 * steps) if length <= MOST_STEPS]
        for size in _SIZES:
            box = Box.around(lower / 2 + upper / 2, size * half)
            if found := self._prove(box, premises, lengths):
                self.most_steps = 4 * found.steps
                return found
        return None

    def _has_arrived(self, tube: Tube, box: Box, shift: Floats | float, count: int) -> bool:
        ends = tube.times.searchsorted(tube.times[-1] - self._plant.dt * np.arange(count) - 1e-6)
        bounds = np.array([tube.lower[ends].min(axis=0), tube.upper[ends].max(axis=0)])
        lower, upper = outward(bounds) - shift
        return bool(((box.lower < lower) & (upper < box.upper))[self._matter].all())


def _rounded_up(sizes: Floats) -> tuple[float, ...]:
    """Each to one of eight values between two powers of 2."""
    return tuple(
        2 ** (math.floor(8 * math.log2(size) + 1.001) / 8) if size > 0 else 0.0
        for size in sizes.tolist()
    )


@lru_cache(maxsize=16)
def _steps_to_return(scenario: Scenario) -> int:
    """An N for which every run from the set is safe for N steps, and is then back in it. It is
    kept, since a shield makes a monitor of the same scenario for each episode."""
    loop = under_fallback(scenario)
    assert loop.goal is not None
    if Schedule(loop).varies:
        raise InputError(
            "fallback.invariant_set cannot be proved while the plant, the noise or a set varies "
            "by step; remove it, and the fallback is proved for a finite time"
        )
    for steps in _LENGTHS:
        problem = replace(loop, initial_set=loop.goal.shape, horizon=steps)
        result = Analyzer(problem, method="affine", budget_ms=_BUDGET_MS).run()
        if result.verdict is Verdict.VERIFIED:
            return steps
        if result.safety is Verdict.VIOLATED:
            break
    raise InputError(
        f"fallback.invariant_set is not proved: from it and under the fallback, {result.reason}; "
        "give a set that the fallback returns to, or remove it so that the monitor looks for one"
    )
