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
    """The conditions under which a set is proved to recur. Sizes are rounded up, so that similar
    conditions share one proof.
    """

    radius: tuple[float, ...]
    #: The half-widths of the process noise, where that exceeds the scenario's.
    noise: tuple[float, ...] | None
    jitter: float
    #: In steps: the oldest estimate, and the past that a run depends on.
    age: int
    memory: int


class _Recurrence(NamedTuple):
    """A proof that every run from `box`, after such a `past`, returns to both."""

    box: Box
    #: None for a constant fallback.
    past: Past | None
    #: How many steps a return takes, and the box round the last of them.
    steps: int
    last_step: Floats
    tail: Tail


class _RecurringSet(ABC):
    """Proves that a box recurs, and keeps each proof by its premises. `rollout` computes the tubes
    of the plant under the fallback.
    """

    least_steps = most_steps = 1
    #: Factors by which an assumed past exceeds the worst step of a run from the set, in the order
    #: in which they are tried.
    _past_margins: Sequence[float]

    def __init__(self, rollout: FallbackRollout, timeline: Timeline) -> None:
        self._rollout, self._timeline, self._plant = rollout, timeline, rollout.plant
        self._recurrence = lru_cache(maxsize=256)(self._find)

    def _is_settled(
        self, tube: Tube, found: _Recurrence, count: int, memory: int, shift: Floats
    ) -> bool:
        """Whether the tube is within the set, with a past that its proof allows, at each of the
        last `count` steps. The set is moved by `shift`.
        """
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
        """The present noise bounds and timing, with this radius."""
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
        """Compute the tube of so many steps from the box, under the fallback alone."""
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
        """Try to show that the box recurs after one of these numbers of steps."""
        for past in self._pasts(box, premises, lengths[0]):
            for length in lengths:
                tube = self._run(box, premises, length, past)
                if not self._is_safe(tube):
                    break
                fits = past is None or self._rollout.fits(self._past_after(tube, past), past)
                if fits and self._has_arrived(tube, box, 0.0, 1):
                    return self._recurrence_of(box, past, length, tube)
        return None

    def _pasts(self, box: Box, premises: _Premises, steps: int) -> list[Past | None]:
        """List the pasts to assume. Each is the worst step of a run from the set, with a margin."""
        if not self._rollout.is_feedback:
            return [None]
        memory, pasts = premises.memory, list[Past | None]()
        steps = max(steps, 2 * memory + 2)
        if steps > MOST_STEPS or (first := self._run(box, premises, steps)).is_unbounded:
            return []
        trace, region = self._rollout.last_steps(first, steps)
        moves = memory * trace[:, MOVE, : box.dim].max(axis=0)
        reach = np.append(moves, [0] * len(self._plant.inputs))
        for room in self._past_margins:
            margin = reach + (room - 1) * (region[1] - region[0]) / 2
            worst = np.tile(room * trace.max(axis=0), (memory, 1, 1))
            pasts.append(Past(worst, region + np.array([-margin, margin])))
        return pasts

    def _is_safe(self, tube: Tube) -> bool:
        return not tube.is_unbounded

    def _past_after(self, tube: Tube, past: Past) -> Past:
        """The past that this tube leaves for what follows. A short tube leaves some steps of its
        own `past` among the last ones, and those are known to fit.
        """
        steps = min(len(past.trace), len(tube.trace) - len(past.trace))
        return self._rollout.last_steps(tube, steps)._replace(trace=tube.trace[-len(past.trace) :])

    def _recurrence_of(self, box: Box, past: Past | None, steps: int, tube: Tube) -> _Recurrence:
        last_step = np.array(tube.around((steps - 1) * self._plant.dt, math.inf))
        tail = Tail(np.array(tube.around(0.0, math.inf)), self._rollout.commands_of(tube))
        return _Recurrence(box, past, steps, last_step, tail)


class GivenSet(_RecurringSet):
    """Tails within the scenario's `invariant_set`, which is the goal of `rollout`.

    The constructor proves the set for a fallback that is never late, and raises `InputError` if
    that fails. The real timing is proved when it is first needed.
    """

    _past_margins = (2.0, 1.2)

    def __init__(self, scenario: Scenario, rollout: FallbackRollout, timeline: Timeline) -> None:
        assert scenario.fallback is not None and scenario.fallback.invariant_set is not None
        super().__init__(rollout, timeline)
        self._box = scenario.fallback.invariant_set.bounds()
        self._lengths = _LENGTHS[_LENGTHS.index(_steps_to_return(scenario)) :]

    def why_no_tail(self, radius: Floats) -> str:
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
        has_arrived = self._is_settled(tube, found, 1, premises.memory, np.zeros(len(radius)))
        return found.tail if has_arrived else None

    def _find(self, premises: _Premises) -> _Recurrence | None:
        """Prove the set under these premises. The constructor's proof is enough for a constant
        fallback, unless the plant is continuous and noisy: that proof adds the noise only as each
        step ends.
        """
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
        """Whether the tube ends in the set, as its goal. The ground check's tube has no goal, and
        passes: the region check's tube holds the same runs, and must pass too.
        """
        return tube.findings.unproved[-1:] in ([], [NEVER])


class FoundSet(_RecurringSet):
    """Tails within a box that is found round `centre`, where the fallback takes the robot without
    noise.

    The box bounds only the states in `relevant`, which depend on no others. A hold moves the box to
    each anchor.
    """

    _past_margins = (1.1, 1.5)

    def __init__(
        self, rollout: FallbackRollout, timeline: Timeline, centre: Floats, relevant: list[int]
    ) -> None:
        super().__init__(rollout, timeline)
        self._centre, self._relevant, self._radius = centre, relevant, np.zeros(len(centre))

    def why_no_tail(self, radius: Floats) -> str:
        if self._recurrence(self._premises(radius)) is not None:
            return ""
        return (
            "no set was found that the fallback keeps returning to: the noise, the estimates' "
            "error or the timing is too much for its gain or its input limits; shorten "
            "state_timeout or delay_jitter, or change the gain"
        )

    def after(self, tube: Tube, steps: int, radius: Floats, anchor: Floats | None) -> Tail | None:
        """Find a recurring set that the tube ends in.

        A plant's slopes are bounded over a whole tube, so the tube from a fast start may stay wider
        than the usual set for ever. Sets that were proved for wider estimates are then tried.
        """
        shift, own = np.zeros(len(radius)) if anchor is None else anchor, self._premises(radius)
        for factor in _WIDER:
            premises = own._replace(radius=tuple(factor * each for each in own.radius))
            if (found := self._recurrence(premises)) is None:
                return None
            is_long = steps > found.steps + premises.memory
            if self._is_settled(tube, found, 1, premises.memory, shift):
                smallest = outward(found.last_step + shift)
                if is_long and self._is_settled(tube, found, found.steps, premises.memory, shift):
                    return found.tail._replace(states=smallest)
                states = outward(found.tail.states + shift)
                return found.tail._replace(states=states, is_loose=True, at_best=smallest)
            spare = (found.box.upper - found.box.lower) - (tube.upper[-1] - tube.lower[-1])
            if not is_long and (spare[self._relevant] > 0).all():
                break
        return None

    def reach(self, radius: Floats) -> Floats | None:
        """The half-widths of the smallest tail, if there is one."""
        found = self._recurrence(self._premises(radius))
        return None if found is None else np.ptp(found.last_step, axis=0) / 2

    def _premises(self, radius: Floats) -> _Premises:
        """Keep the last radius while the new one is only a little smaller, since each new set costs
        a search.
        """
        radius, last = np.maximum(radius, _LEAST_RADIUS), self._radius
        is_alike = (last <= _WAVERING * radius).all() and (radius <= _WAVERING * last).all()
        if not (is_alike and (radius <= last).all()):
            self._radius = np.maximum(radius, last) * _WAVERING**0.25 if is_alike else radius
        return super()._premises(self._radius)

    def _find(self, premises: _Premises) -> _Recurrence | None:
        """Let a tube from the centre grow until it is steady, and prove a box round its end."""
        start, steps = Box.around(self._centre, np.full(len(self._centre), 1e-9)), 32
        while not (tube := self._run(start, premises, steps)).is_unbounded:
            widths = (tube.upper - tube.lower)[:, self._relevant]
            if (widths[-1] <= (1 + _STEADY) * widths[len(widths) // 2] + _LEAST_RADIUS / 10).all():
                return self._prove_round(tube, premises, steps)
            if (steps := 2 * steps) > MOST_STEPS:
                break
        return None

    def _prove_round(self, steady: Tube, premises: _Premises, steps: int) -> _Recurrence | None:
        """Try boxes of several sizes round the end of the steady tube."""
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
        return bool(((box.lower < lower) & (upper < box.upper))[self._relevant].all())


def _rounded_up(sizes: Floats) -> tuple[float, ...]:
    """Round each size up to one of eight values between two powers of 2."""
    return tuple(
        2 ** (math.floor(8 * math.log2(size) + 1.001) / 8) if size > 0 else 0.0
        for size in sizes.tolist()
    )


@lru_cache(maxsize=16)
def _steps_to_return(scenario: Scenario) -> int:
    """Find an N for which every run from the `invariant_set` is safe for N steps, and is then back
    in it. The answer is cached, since a shield makes a new monitor of one scenario for each
    episode.
    """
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
