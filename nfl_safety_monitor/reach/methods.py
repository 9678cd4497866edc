"""From the options of an `Analyzer` to its engine."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Ints
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.reach.branching.engine import BranchingEngine
from nfl_safety_monitor.reach.branching.refinement import DiscreteEngine
from nfl_safety_monitor.reach.compiled import COMPILED_METHODS, CompiledEngine
from nfl_safety_monitor.reach.engine import MAX_CELLS, Engine, cell_counts, checked_budget
from nfl_safety_monitor.reach.kernels import for_passes, for_search
from nfl_safety_monitor.reach.partitioners.guided import Greedy, SimGuided
from nfl_safety_monitor.reach.partitioners.limits import Limits
from nfl_safety_monitor.reach.partitioners.uniform import Uniform
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.refine.anytime import AnytimeEngine, Effort

METHODS = (*COMPILED_METHODS, "reach-lp-solver", "reach-sdp", "decoupled", "decoupled-ibp", "lirpa")
PARTITIONERS = ("uniform", "sim-guided", "greedy")
MAX_THREADS = 256

#: The largest grid for the partitioners that run in Python, which keep the tube of every cell.
_MAX_KEPT_CELLS = 100_000


def choose_engine(
    problem: Problem,
    *,
    method: str,
    cells: Sequence[int] | None,
    partitioner: str | None,
    max_calls: int | None,
    budget_ms: float | None,
    tighten: bool,
    safety_only: bool,
    threads: int,
    facets: int | ArrayLike | None,
) -> Engine:
    """The engine for these options, which `Analyzer` describes. It checks every option before
    anything is compiled or imported.
    """
    method = checked_method(problem, method, facets)
    if partitioner is not None and partitioner not in PARTITIONERS:
        raise InputError(
            f"unknown partitioner {partitioner!r}; use one of {', '.join(PARTITIONERS)}"
        )
    is_grid = max_calls is budget_ms is None and (
        partitioner is None or (partitioner == "uniform" and cells is not None)
    )
    if tighten and max_calls is budget_ms is None:
        raise InputError("tighten has no budget to spend; give budget_ms")
    is_anytime = method in ("auto", "affine") and max_calls is partitioner is None
    is_discrete = problem.actions is not None
    is_one_call = not is_discrete and (is_anytime or (is_grid and method in COMPILED_METHODS))
    if not (isinstance(threads, int | np.integer) and 1 <= threads <= MAX_THREADS):
        raise InputError(f"threads is {threads!r}; give a whole number from 1 to {MAX_THREADS}")
    if threads > 1 and not is_one_call:
        raise InputError(
            "only the compiled methods can use threads, and not with a partitioner or `actions`"
        )
    most = MAX_CELLS if is_one_call else _MAX_KEPT_CELLS
    counts = None if cells is None else cell_counts(cells, len(problem.plant.states), most)
    effort = Effort(None if budget_ms is None else checked_budget(budget_ms), tighten, safety_only)
    seeks_counterexample = is_anytime and (method == "auto" or budget_ms is not None)
    if method in COMPILED_METHODS:
        refines = bool(effort.budget_ms) and not is_discrete
        search = for_search(problem, refines=refines, tightens=tighten)
        prepare([*for_passes(problem, method), *(search if seeks_counterexample else ())])
    if seeks_counterexample and is_discrete:
        return DiscreteEngine(problem, counts, effort)
    if seeks_counterexample:
        return AnytimeEngine(problem, method, counts, effort, threads)
    if is_one_call:
        return CompiledEngine(problem, method, counts, threads)
    limits = Limits(
        None if max_calls is None else _checked_calls(max_calls, counts),
        effort.budget_ms,
        until_proved=partitioner is None and not (is_grid or tighten),
    )
    if method in COMPILED_METHODS and problem.plant.unknowns.size and not is_discrete:
        raise InputError(
            "the paper's partitioners cannot take unknown parameters; give only budget_ms"
        )
    engine = _propagator(problem, method, facets)
    if is_grid and counts is None:
        return engine
    if is_grid or partitioner == "uniform":
        return Uniform(engine, limits, counts)
    return (SimGuided if partitioner == "sim-guided" else Greedy)(problem, engine, limits, counts)


def checked_method(problem: Problem, method: str, facets: int | ArrayLike | None = None) -> str:
    """The method to use, after checking that it can take this problem. For a `Graph`, `auto`
    becomes `lirpa`.
    """
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; use one of {', '.join(METHODS)}")
    if isinstance(network := problem.network, Graph):
        if unusual := _restriction(problem):
            raise network.refusal(unusual[0])
        if method not in ("auto", "lirpa"):
            raise network.refusal(f"method {method!r}")
        return "lirpa"
    if (restriction := _restriction(problem)) and method not in restriction[1]:
        cause, able = restriction
        raise InputError(
            f"method {method!r} cannot take {cause}; use {' or '.join(map(repr, able))}"
        )
    if facets is not None and method in COMPILED_METHODS:
        raise InputError(
            f"method {method!r} reports boxes and takes no facets; use 'reach-lp-solver'"
        )
    return method


def _restriction(problem: Problem) -> tuple[str, tuple[str, ...]] | None:
    """If only some methods can take the loop: a phrase for what is unusual about it, and those
    methods.
    """
    plant, general = problem.plant, ("auto", "affine")
    if not problem.law.is_plain:
        return "a controller with memory or discrete actions", general
    if not problem.sensor.is_linear:
        return "angles or an observation of expressions", general
    if plant.time == "continuous":
        if problem.is_linear and not (problem.avoid or problem.stay_in):
            return "continuous time", (*general, "reach-lp")
        return "continuous equations, or sets to check between the samples", general
    return None if problem.is_linear else ("equations", (*general, "reach-lp-solver"))


def _checked_calls(max_calls: int, counts: Ints | None) -> int:
    if isinstance(max_calls, bool) or not isinstance(max_calls, int | np.integer) or max_calls < 1:
        raise InputError(f"max_calls is {max_calls!r}; give a whole number from 1")
    if counts is not None and max_calls < (total := math.prod(counts.tolist())):
        raise InputError(
            f"the grid has {total} cells, but max_calls is {max_calls}; allow a call for each cell"
        )
    return int(max_calls)


def _propagator(problem: Problem, method: str, facets: int | ArrayLike | None) -> Engine:
    """The engine that makes one pass by this method. The solvers are imported only here, since
    cvxpy takes a second to load.
    """
    if problem.actions is not None:
        return BranchingEngine(problem)
    if method in COMPILED_METHODS:
        return CompiledEngine(problem, method)
    if method == "reach-lp-solver":
        from nfl_safety_monitor.reach.solvers.lp import lp_engine

        return lp_engine(problem, facets=facets)
    if method == "lirpa":
        from nfl_safety_monitor.reach.solvers.lirpa import lirpa_engine

        return lirpa_engine(problem, facets=facets)
    if method == "reach-sdp":
        from nfl_safety_monitor.reach.solvers.sdp import sdp_engine

        return sdp_engine(problem, facets=facets)
    from nfl_safety_monitor.reach.solvers.decoupled import decoupled_engine

    return decoupled_engine(problem, facets=facets, intervals=method == "decoupled-ibp")
