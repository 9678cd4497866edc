"""Continuous nonlinear plants: the ARCH-COMP cases and a differential drive."""

from __future__ import annotations

from itertools import pairwise
from time import perf_counter

import numpy as np

from benchmarks.cases import SHARED, find_cases
from benchmarks.report import Table, yes_or_no
from benchmarks.timing import median_ms
from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    Layer,
    LinearPlant,
    Network,
    Polytope,
    Problem,
    Region,
    Result,
    load_network,
    ready_model,
)
from nfl_safety_monitor.reach.simulation import sample_runs

BUDGET_MS, DOCKING_BUDGET_MS = 10_000, 60_000
DOCKING_CONTROLLER = SHARED.parent / "policies" / "tf2onnx_docking.onnx"


def main() -> list[Table]:
    return [_competition(), _drive()]


def _competition() -> Table:
    table = Table("arch", ("case", "verdict", "cells", "ms", "set-up, ms", "holds the runs"))
    cases = find_cases(*sorted(folder.name for folder in SHARED.glob("arch_*")))
    if not cases:
        print("The competition's cases are skipped: they are in ../shared, which is absent.")
        return table
    Analyzer(cases[0].problem).run()
    for case in cases:
        result, ms, set_up = _timed(case.problem, BUDGET_MS)
        holds = case.is_contained_in(result.lower, result.upper, 1e-6)
        table.add(case.name, result.verdict.value, result.cells, ms, set_up, yes_or_no(holds))
    if DOCKING_CONTROLLER.exists():
        problem = docking()
        (result, ms, set_up), runs = _timed(problem, DOCKING_BUDGET_MS), sample_runs(problem, 500)
        holds = bool(((result.lower - 1e-6 <= runs) & (runs <= result.upper + 1e-6)).all())
        table.add("arch_docking", result.verdict.value, result.cells, ms, set_up, yes_or_no(holds))
    return table


def _timed(problem: Problem, budget_ms: float) -> tuple[Result, float, float]:
    """The result, and the milliseconds of the analysis and of its set-up."""
    began = perf_counter()
    analyzer = Analyzer(problem, budget_ms=budget_ms)
    set_up, results = 1e3 * (perf_counter() - began), [analyzer.run()]
    if results[0].compute_ms < 500:
        results += [analyzer.run() for _ in range(4)]
    return results[-1], float(np.median([each.compute_ms for each in results])), set_up


def docking() -> Problem:
    """A spacecraft at p, with velocity v, must keep |v| <= 0.2 + 2n·|p| for 40 seconds.

    That set is not convex, so a polytope inside it is proved: p counts by its part along the
    diagonal, which is at most |p|, and v must lie in a polygon inscribed in that circle.
    """
    n, mass, sides = 0.001027, 12, 32
    A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [3 * n**2, 0, 0, 2 * n], [0, 0, -2 * n, 0]])
    normals = (2 * np.arange(sides) + 1) * np.pi / sides
    inradius = np.cos(np.pi / sides) * (1 - 1e-9)
    on_position = np.full((sides, 2), -2 * n * inradius / np.sqrt(2))
    faces = np.column_stack([on_position, np.cos(normals), np.sin(normals)])
    return Problem(
        plant=LinearPlant(A, np.eye(4, 2, -2) / mass, dt=1, time="continuous"),
        controller=load_network(DOCKING_CONTROLLER),
        initial_set=Box([70, 70, -0.28, -0.28], [106, 106, 0.28, 0.28]),
        horizon=40,
        stay_in=[Region(Polytope(faces, np.full(sides, 0.2 * inradius)))],
    )


def _drive() -> Table:
    table = Table("drive", ("activation", "method", "verdict", "ms"))
    for activation in ("relu", "tanh"):
        methods = ("affine", "auto")
        calls = [Analyzer(drive(activation), method=method).run for method in methods]
        for method, call, ms in zip(methods, calls, median_ms(calls), strict=True):
            table.add(activation, method, call().verdict.value, ms)
    return table


def drive(activation: str) -> Problem:
    """Two seconds of driving between four pillars, under a seeded 64×64 network."""
    rng = np.random.default_rng(0)
    *hidden, last = (rng.normal(0, a**-0.5, (b, a)) for a, b in pairwise((3, 64, 64, 2)))
    layers = [Layer(weight, rng.normal(0, 0.1, 64), activation) for weight in hidden]
    noise = Box.around([0, 0, 0], 1e-3)
    return Problem(
        plant=ready_model(
            "differential_drive",
            dt=0.1,
            parameters={"slip": [0, 0.1]},
            input_limits=Box([0, -1.5], [1, 1.5]),
            process_noise=noise,
        ),
        controller=Network([*layers, Layer(0.3 * last, [0.7, 0.0])]),
        initial_set=Box.around([0, 0, 0], 0.05),
        horizon=20,
        avoid=[Region(Ball([x, y], 0.3), over=[0, 1]) for x in (0.5, 1.5) for y in (-1, 1)],
    )
