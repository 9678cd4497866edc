"""Chooses where to search: for each number of steps, a (2, states) box of the starts that could
arrive.

Stepping the target back under all commands gives such a box, if it stays finite. If it does not,
some states are limited to a *window*, which is an assumption and is reported as one. The box then
holds every start within the window that could arrive.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.rounding import HUGE
from nfl_safety_monitor.plants.kernels.functions import HALF_TURN
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.backward.open_loop import OpenLoop, everywhere
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.boxes import around
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

#: The most shells that are cleared round a window. Each makes it four times as wide.
_SHELLS = 4


def region_box(region: Region, states: int) -> Floats:
    """The (2, states) box round a region."""
    box, bounds = everywhere(states), region.shape.bounds()
    box[:, list(region.axes)] = bounds.lower, bounds.upper
    return box


@dataclass(frozen=True, eq=False)
class Domain:
    """The starts to search for one number of steps."""

    #: The finite box to search. It holds every start within `window` that could arrive, up to whole
    #: turns of the angles.
    box: Floats
    #: The starts that are considered: infinite along each state that needs no assumption.
    window: Floats
    #: Whether `box` holds every start that could arrive.
    is_whole: bool
    #: A box for each step of a run that arrives from `box`, the start first.
    corridor: list[Floats]
    #: The same for a run from anywhere.
    open_corridor: list[Floats]


class Setting:
    """What a problem says about where its states may be, which every query can use."""

    def __init__(self, problem: Problem) -> None:
        plant, n = problem.plant, len(problem.plant.states)
        self.open_loop = OpenLoop(problem)
        self.is_angle = np.isin(np.arange(n), plant.angles)
        starts = [] if problem.initial_set is None else [Region(problem.initial_set)]
        self.starts = _boxes(starts, n)
        self.sets = _boxes([region for *_, region in problem.regions], n) + self.starts
        self.kept = self.open_loop.kept_range(_span(self.starts or [np.zeros((2, n))]).mean(axis=0))
        lists = [plant.process_noise, problem.sensor.C, problem.sensor.noise]
        lists += [plant.A, plant.B, plant.c] if isinstance(plant, LinearPlant) else []
        #: The loop does not vary with time from this step on.
        self.steady_from = max(map(len, lists)) - 1
        #: Whether the rest of a run is itself a run. A controller with memory starts it afresh.
        self.is_memoryless = not problem.law.size


class Domains:
    """The domains of one query. Call `at` for 1, 2, ... `steps` in turn, and `learn` after each
    search.
    """

    def __init__(
        self,
        setting: Setting,
        target: Region,
        steps: int,
        conditions: Conditions,
        within: Box | None,
        state: Box | None,
    ) -> None:
        n = len(setting.is_angle)
        self._setting, self._steps, self._conditions = setting, steps, conditions
        self._within, self._target = within, region_box(target, n)
        self._asked = [] if state is None else [np.array([state.lower, state.upper])]
        self._is_steady = conditions.first_step >= setting.steady_from
        #: The boxes 0, 1, ... steps before arrival, of runs from anywhere and from the window.
        self._open = self._limited = [setting.open_loop.turned(self._target)]
        #: The window, and a box that the runs from it keep within.
        self._window = self._reach = everywhere(n)

    def at(self, k: int) -> Domain:
        """The domain of the starts that arrive in k steps."""
        is_angle = self._setting.is_angle
        self._open = self._extended(self._open, everywhere(len(is_angle)), k)
        box, corridor = self._open[-1], self._open[::-1]
        if self._within is not None:
            window = np.array([self._within.lower, self._within.upper])
            holds = (window[0] <= box[0]) & (box[1] <= window[1])
            is_whole = np.where(is_angle, window[1] - window[0] >= 2 * HALF_TURN, holds).all()
            return Domain(np.clip(box, *window), window, bool(is_whole), corridor, corridor)
        is_whole = bool((_is_finite(box) | is_angle).all())
        window, boxes = everywhere(len(is_angle)), self._open
        if not is_whole:
            boxes, window = self._from_window(k), self._window
        box = np.where(is_angle, [[-HALF_TURN], [HALF_TURN]], np.clip(boxes[-1], *window))
        return Domain(box, window, is_whole, boxes[::-1], corridor)

    def pushed_out(self, domain: Domain, rules_out: Callable[[Floats], bool]) -> Domain:
        """The domain with a wider window, for as long as `rules_out` proves that no start arrives
        from the next shell round it.

        That is tried only for a bounded target, whose starts are likely to be bounded too.
        """
        is_angle, inner = self._setting.is_angle, domain.window
        if not ((_is_finite(inner) & _is_finite(self._target)) | is_angle).all():
            return domain
        inner = np.where(is_angle, domain.box, inner)
        for _ in range(_SHELLS):
            outer = inner + np.outer([-1.5, 1.5], np.where(is_angle, 0.0, inner[1] - inner[0]))
            if not all(map(rules_out, outside(inner, outer))):
                break
            inner = outer
        return replace(domain, window=self._setting.open_loop.turned(inner))

    def learn(self, domain: Domain, found: Floats | None) -> None:
        """Uses the result of the latest search for the longer runs. `found` is the box round the
        starts that may arrive, or None if none may.

        If the domain was whole, every longer run passes through that box. Otherwise, where the
        window holds all of `found`, it is widened to leave room round it, since such sets grow from
        step to step.
        """
        setting = self._setting
        if domain.is_whole and setting.is_memoryless:
            found = domain.box[[0, 0]] if found is None else found  # Any point will do.
            self._open[-1] = setting.open_loop.turned(found)
        elif found is not None and self._within is None and not domain.is_whole:
            window = self._window
            is_held = _is_finite(self._target) & (window[0] < found[0]) & (found[1] < window[1])
            roomy = around([window, found + np.outer([-2, 2], found[1] - found[0])])
            if (roomy != window)[:, is_held].any():
                self._set_window(np.where(is_held, roomy, window))

    def _from_window(self, k: int) -> list[Floats]:
        """The boxes 0 to k steps before arrival, for runs from the window. The window is first
        limited along as few states as make the last box finite.
        """
        is_angle = self._setting.is_angle
        while not (_is_finite(self._window) | is_angle).all():
            self._limited = self._extended(self._limited, self._reach, k)
            is_open = ~(_is_finite(np.clip(self._limited[-1], *self._window)) | is_angle)
            if not is_open.any():
                return self._limited
            self._set_window(self._narrower_window(is_open))
        return self._open

    def _narrower_window(self, is_open: Bools) -> Floats:
        """The window with finite limits on some of the states that are still open.

        First come those that the target leaves free and the commands keep in a range, such as
        speeds; then the other free ones; then the rest. Where there is no such range, the window
        spans the known sets, with as much again on each side.
        """
        setting = self._setting
        is_free = is_open & ~np.isfinite(self._target).any(axis=0)
        is_kept = is_free & _is_finite(setting.kept)
        if is_kept.any():
            kept = _span([setting.kept, *setting.starts, *self._asked])
            return np.where(is_kept, kept, self._window)
        span = _span([self._target, *setting.sets, *self._asked])
        span += np.outer([-1, 1], np.maximum(span[1] - span[0], 1.0))
        span = np.clip(span, -HUGE / 2, HUGE / 2)
        return np.where(is_free if is_free.any() else is_open, span, self._window)

    def _set_window(self, window: Floats) -> None:
        """Replaces the window. If it limits some states and not all, it also finds a box that the
        runs from it keep within.
        """
        self._window, self._limited, self._reach = window, self._open[:1], everywhere(len(window.T))
        is_limited = _is_finite(window)
        if is_limited.any() and not (is_limited | self._setting.is_angle).all():
            first, noise = self._conditions.first_step, self._conditions.process_noise
            steps = range(first, first + self._steps)
            self._reach = self._setting.open_loop.reach(window, steps, noise)

    def _extended(self, boxes: list[Floats], limit: Floats, k: int) -> list[Floats]:
        """Boxes that hold a run's state 0 to k steps before it arrives, if it keeps within `limit`.
        While the loop does not vary with time, those found for shorter runs still hold."""
        boxes, noise = boxes[: k if self._is_steady else 1], self._conditions.process_noise
        for back in range(len(boxes), k + 1):
            step = self._conditions.first_step + k - back
            boxes.append(self._setting.open_loop.step_back(boxes[-1], limit, step, noise))
        return boxes


def outside(inner: Floats, outer: Floats) -> list[Floats]:
    """Boxes that cover what lies in `outer` but not in `inner`, and overlap only on their faces."""
    rest, pieces = outer.copy(), []
    for axis in range(inner.shape[1]):
        for side in np.flatnonzero(inner[:, axis] != outer[:, axis]):
            pieces.append(rest.copy())
            pieces[-1][1 - side, axis] = inner[side, axis]
        rest[:, axis] = inner[:, axis]
    return pieces


def _is_finite(box: Floats) -> Bools:
    return np.asarray((np.abs(box) < HUGE).all(axis=0))


def _boxes(regions: list[Region], states: int) -> list[Floats]:
    """The box round each region that is not empty."""
    boxes = []
    for region in regions:
        with contextlib.suppress(InputError):
            boxes.append(region_box(region, states))
    return boxes


def _span(boxes: list[Floats]) -> Floats:
    """The box round the finite sides of `boxes`, or round 0 along a state that has none."""
    values = np.concatenate(boxes)
    known = np.abs(values) < HUGE
    values = np.where(known | ~known.any(axis=0), np.where(known, values, 0.0), np.nan)
    return np.array([np.nanmin(values, axis=0), np.nanmax(values, axis=0)])
