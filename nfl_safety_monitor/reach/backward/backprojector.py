"""The entry to backward analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from time import monotonic
from typing import Literal

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.reach.backward import intervals, sharpening
from nfl_safety_monitor.reach.backward.allowance import Allowance
from nfl_safety_monitor.reach.backward.domain import Domain, Domains, Setting, outside
from nfl_safety_monitor.reach.backward.open_loop import everywhere
from nfl_safety_monitor.reach.backward.search import Search
from nfl_safety_monitor.reach.backward.start_set import StartSet
from nfl_safety_monitor.reach.engine import cell_counts, checked_budget, checked_conditions
from nfl_safety_monitor.reach.forward.cell import Pass, new_pass
from nfl_safety_monitor.reach.forward.loop import new_loop, set_conditions
from nfl_safety_monitor.reach.kernels import FOR_BLAME, for_passes
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets import comparison
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Shape

Side = Literal["under", "over"]

DEFAULT_BUDGET_MS = 100.0
MAX_STEPS = 200
MAX_POLYTOPES = 1_000_000
#: The share of a step's time that may go to ruling out starts beyond its window.
_PROBING_SHARE = 0.25
_LISTED = 6


@dataclass(frozen=True, kw_only=True, eq=False)
class Backprojection:
    """The states that surely (`under`) or possibly (`over`) are in the target after exactly k
    steps, for each k. Index 0 is one step back."""

    side: Side
    steps: tuple[StartSet, ...]
    #: The box that was searched for each k.
    domains: tuple[Box, ...]
    #: The starts that were considered for each k: `within`, or else a window that is infinite along
    #: each state that needed no limit. None in it arrives from outside the box that was searched.
    windows: tuple[Box, ...]
    #: Whether each box is proved to hold all states that could arrive. If not, `under` leaves out
    #: the states beyond the window, and `over` includes them all unless `within` was given.
    complete: bool
    #: For the `state` that was asked about: whether all of it surely arrives (`under`), or some
    #: of it may (`over`). Empty without one.
    inside: tuple[bool, ...]
    compute_ms: float

    def describe_window(self, states: Sequence[str]) -> str:
        """For a result that is not `complete`, and had no `within`: what was not examined."""
        window = next(each for each in self.windows[::-1] if (each.upper < np.inf).any())
        limits = [
            f"{name} in [{low:.4g}, {high:.4g}]"
            for name, low, high in zip(states, window.lower, window.upper, strict=True)
            if high < np.inf
        ]
        listed = ", ".join(limits[:_LISTED] + ["..."] * (len(limits) > _LISTED))
        rest = "left out" if self.side == "under" else "included"
        return f"starts with {listed} were searched, and all others were {rest} unexamined"


class Backprojector:
    """Answers backprojection queries about `problem`'s closed loop. Making one compiles or loads
    the kernels. One thread uses it at a time."""

    def __init__(self, problem: Problem) -> None:
        if isinstance(problem.network, Graph):
            raise problem.network.refusal("backprojection")
        prepare(for_backprojection(problem))
        self.problem, self._states = problem, len(problem.plant.states)
        self._work, self._setting = _new_work(problem), Setting(problem)
        origin = Box(np.zeros(self._states), np.zeros(self._states))
        self.run(origin, 1, "over", budget_ms=0, within=origin, state=origin, max_polytopes=1)

    def run(
        self,
        target: Shape | Region,
        steps: int,
        side: Side,
        *,
        budget_ms: float | None = None,
        cells: Sequence[int] | None = None,
        within: Box | None = None,
        state: Box | None = None,
        max_polytopes: int = 4096,
        max_numbers: int | None = None,
        process_noise: Box | None = None,
        sensor_noise: Box | None = None,
        first_step: int = 0,
    ) -> Backprojection:
        """The starts from which the target is reached after exactly k steps, for k from 1 to
        `steps`.

        Runs start at `first_step`, whatever their length, and a region's own `steps` are ignored. A
        controller with memory starts each run from its initial memory.

        - `cells` is a first grid for each step.
        - `budget_ms` is the time to refine in (default 100, or 0 with `cells`).
        - `max_polytopes` limits the polytopes of each step.
        - `max_numbers` limits the entries of A and b over all steps, though each step keeps its
          first grid.
        - `within` limits the starts that are considered.
        - `state` is a box of starts, of which the result's `inside` says whether it arrives.
        """
        began, problem, n = monotonic(), self.problem, self._states
        region = self._checked_target(target)
        budget = _checked_request(steps, side, budget_ms, cells, max_polytopes)
        counts = cell_counts(cells, n, MAX_POLYTOPES // steps)
        for name, box in (("within", within), ("state", state)):
            if box is not None and not (isinstance(box, Box) and box.dim == n and box.is_finite):
                raise InputError(f"{name} must be a finite box over all {n} states")
        conditions = checked_conditions(problem, None, process_noise, sensor_noise, first_step)
        set_conditions(self._work.loop, conditions)
        most = min(max_polytopes, MAX_POLYTOPES // steps)
        search = Search(
            self._work,
            problem.plant.unknowns,
            region,
            steps=steps,
            side=side,
            counts=counts,
            most=most,
        )
        domains = Domains(self._setting, region, steps, conditions, within, state)
        adds_rest = side == "over" and within is None
        allowance = Allowance(
            steps,
            deadline=began + budget / 1e3,
            rows=_checked_numbers(max_numbers) // (n + 1),
            least_rows=search.rows_each,
            # Up to two boxes for each state stand for what was not searched.
            extra_rows=4 * n * n if adds_rest else 0,
        )
        searched, unions, inside = [], [], []
        for k in range(1, steps + 1):
            domain, union = self._step(search, domains, k, allowance, adds_rest)
            searched.append(domain)
            unions.append(union)
            if state is not None:
                inside.append(_is_inside(state, search, domain, union))
        return Backprojection(
            side=side,
            steps=tuple(unions),
            domains=tuple(Box(*domain.box) for domain in searched),
            windows=tuple(Box(*domain.window) for domain in searched),
            complete=all(domain.is_whole for domain in searched),
            inside=tuple(inside),
            compute_ms=1e3 * (monotonic() - began),
        )

    def _step(
        self, search: Search, domains: Domains, k: int, allowance: Allowance, adds_rest: bool
    ) -> tuple[Domain, StartSet]:
        """The domain that was searched, and the starts that arrive in k steps.

        If `adds_rest`, those include boxes round the starts that may arrive but were not searched:
        beyond the window, and on the other turns of the angles.
        """
        domain, share, rest = domains.at(k), allowance.share(k), []
        if adds_rest:
            early = (now := monotonic()) + _PROBING_SHARE * (share.deadline - now)
            rules_out = partial(search.rules_out, corridor=domain.open_corridor, deadline=early)
            domain = domains.pushed_out(domain, rules_out)
            rest = outside(domain.window, everywhere(self._states))
        search.cover(domain.box, domain.corridor, share.deadline, share.rows)
        found, (boxes, A, b) = search.hull(), search.polytopes()
        domains.learn(domain, found)
        if adds_rest and found is not None:
            one_turn = np.where(self._setting.is_angle, domain.box, found)
            rest += outside(one_turn, self._setting.open_loop.turned(found))
        if rest:
            boxes = np.concatenate([boxes, rest])
            A = np.concatenate([A, np.zeros((len(rest), *A.shape[1:]))])
            b = np.concatenate([b, np.full((len(rest), b.shape[1]), np.inf)])
        starts = StartSet(boxes, A, b, self.problem.plant.angles, domain.box)
        allowance.spend(starts.rows)
        return domain, starts

    def _checked_target(self, target: Shape | Region) -> Region:
        """The target as a region, checked as a goal would be, and repeating along any angles."""
        shape, over = (target.shape, target.over) if isinstance(target, Region) else (target, None)
        region = Region(shape, name="target", over=over)
        return replace(self.problem, goal=region).regions[-1][2]


def for_backprojection(problem: Problem) -> list[object]:
    """The kernels that a backprojection of this problem can reach."""
    return [sharpening, intervals, comparison, *FOR_BLAME, *for_passes(problem, "affine")]


def _new_work(problem: Problem) -> Pass:
    """A pass that checks none of the scenario's sets.

    A continuous plant keeps fewer generators than usual. Integrating carries each through every
    sub-step, so the time is better spent on more cells.
    """
    loop_alone = replace(problem, horizon=MAX_STEPS, goal=None, avoid=(), stay_in=())
    loop = new_loop(loop_alone)
    loop.blaming = True
    if loop.dynamics.is_continuous and not loop.plants and problem.law.is_plain:
        loop.state_generators = min(loop.state_generators, 5 * loop.states)
        loop.command_generators = min(loop.command_generators, loop.inputs)
    return new_pass(loop_alone, loop)


def _is_inside(state: Box, search: Search, domain: Domain, union: StartSet) -> bool:
    """The entry of `Backprojection.inside` for one step.

    A point of the searched box is looked up in the union. Any other state gets a pass of its own,
    since it may span many pieces or lie beyond them.
    """
    if (state.lower == state.upper).all() and Box(*domain.box).contains(state.lower):
        return bool(union.contains(state.lower))
    return search.holds(state, domain.open_corridor)


def _checked_numbers(most: int | None) -> int:
    if most is not None and not (isinstance(most, int | np.integer) and most >= 1):
        raise InputError(f"max_numbers is {most}; give 1 or more, or None for no limit")
    return 2**60 if most is None else min(int(most), 2**60)


def _checked_request(
    steps: int, side: str, budget_ms: float | None, cells: Sequence[int] | None, polytopes: int
) -> float:
    """Checks the arguments of a query, and returns its budget in milliseconds."""
    if not (isinstance(steps, int | np.integer) and 1 <= steps <= MAX_STEPS):
        raise InputError(f"steps is {steps}; give from 1 to {MAX_STEPS}")
    if side not in ("under", "over"):
        raise InputError(f"side is {side!r}; use 'under' or 'over'")
    if not (isinstance(polytopes, int | np.integer) and 1 <= polytopes <= MAX_POLYTOPES):
        raise InputError(f"max_polytopes is {polytopes}; give from 1 to {MAX_POLYTOPES:,}")
    if budget_ms is None:
        return DEFAULT_BUDGET_MS if cells is None else 0.0
    return checked_budget(budget_ms)
