"""The entry to forward analysis: prepare once, then run each cycle."""

from __future__ import annotations

from collections.abc import Sequence
from time import perf_counter

from numpy.typing import ArrayLike

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.control_law import Remembered
from nfl_safety_monitor.reach.engine import Conditions, checked_conditions
from nfl_safety_monitor.reach.methods import choose_engine
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result
from nfl_safety_monitor.reach.verdicts import Concluder
from nfl_safety_monitor.sets.shapes import Box, Shape

_AS_WRITTEN = Conditions()


class Analyzer:
    """Bounds every run of `problem`. Making one compiles or loads the kernels and allocates all
    their memory, so `run` is fast from its first call. Only one thread may use it at a time.

    - `cells` splits the start set into a uniform grid, with one count for each state.
    - `budget_ms` is the time in which to refine the first pass, until the verdict is decided.
    - `tighten` spends the whole budget on the bounds, also once the verdict is decided.
    - `safety_only` spends none of it on the goal.
    - `threads` share the cells.
    - `partitioner` refines by one of the paper's partitioners instead, in up to `max_calls` passes.
    - `facets`, a number or rows of normals, bounds each step by a polytope.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        method: str = "auto",
        cells: Sequence[int] | None = None,
        partitioner: str | None = None,
        max_calls: int | None = None,
        budget_ms: float | None = None,
        tighten: bool = False,
        safety_only: bool = False,
        threads: int = 1,
        facets: int | ArrayLike | None = None,
    ) -> None:
        self.problem = problem
        self._states = len(problem.plant.states)
        self._concluder = Concluder(problem)
        self._engine = choose_engine(
            problem,
            method=method,
            cells=cells,
            partitioner=partitioner,
            max_calls=max_calls,
            budget_ms=budget_ms,
            tighten=tighten,
            safety_only=safety_only,
            threads=threads,
            facets=facets,
        )

    def run(
        self,
        start: Shape | None = None,
        *,
        command: ArrayLike | None = None,
        process_noise: Box | None = None,
        sensor_noise: Box | None = None,
        first_step: int = 0,
        memory: Remembered | None = None,
    ) -> Result:
        """One analysis from `start` (default: the problem's `initial_set`).

        With `command`, the first step applies it (clipped) in place of the controller's output.
        Noise bounds replace the problem's. `first_step` is the step that the start is at, for
        whatever varies by step. A controller that remembers starts afresh, unless the monitor gives
        the `memory` that it has followed.
        """
        began, problem = perf_counter(), self.problem
        if start is None:
            start = problem.initial_set
            if start is None:
                raise InputError("there is no start set; add initial_set to the scenario")
        elif start.dim != self._states:
            raise InputError(f"the start set has {start.dim} axes; give all {self._states}")
        conditions = _AS_WRITTEN
        if not (command is process_noise is sensor_noise is memory is None and first_step == 0):
            conditions = checked_conditions(
                problem, command, process_noise, sensor_noise, first_step, memory
            )
        return self._concluder.conclude(self._engine.run(start, conditions), began)
