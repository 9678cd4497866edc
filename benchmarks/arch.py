"""Continuous nonlinear plants: the ARCH-COMP cases, a differential drive, and compilation."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.cases import SHARED, find_cases
from benchmarks.report import Table, outcome, yes_or_no
from benchmarks.timing import median_ms
from nfl_safety_monitor import (
    Analyzer,
    Ball,
    Box,
    Layer,
    Network,
    Problem,
    Region,
    Verdict,
    ready_model,
)

BUDGET_MS, QUICK_MS, PASS_MS = 10_000, 100, 2


def main() -> list[Table]:
    return [_competition(), _drive(), _compilation()]


def _competition() -> Table:
    columns = ("case", "verdict", "cells", "ms", "set-up, ms", "holds the runs", "outcome")
    table, quick = Table("arch", columns), 0
    cases = find_cases(*sorted(folder.name for folder in SHARED.glob("arch_*")))
    if not cases:
        print("The competition's cases are skipped: they are in ../shared, which is absent.")
        return table
    Analyzer(cases[0].problem).run()
    for case in cases:
        began = perf_counter()
        analyzer = Analyzer(case.problem, budget_ms=BUDGET_MS)
        set_up, results = 1e3 * (perf_counter() - began), [analyzer.run()]
        if results[0].compute_ms < 500:
            results += [analyzer.run() for _ in range(4)]
        result, ms = results[-1], float(np.median([each.compute_ms for each in results]))
        holds = case.is_contained_in(result.lower, result.upper, 1e-6)
        is_right = result.verdict is (Verdict.VIOLATED if case.violated else Verdict.VERIFIED)
        quick += is_right and ms < QUICK_MS
        verdict, met = result.verdict.value, outcome(holds and is_right)
        table.add(case.name, verdict, result.cells, ms, set_up, yes_or_no(holds), met)
    table.add(f"six under {QUICK_MS} ms", f"{quick} are", "", "", "", "", outcome(quick >= 6))
    return table


def _drive() -> Table:
    table = Table("drive", ("activation", "method", "verdict", "ms", "outcome"))
    for activation in ("relu", "tanh"):
        methods = ("affine", "auto")
        calls = [Analyzer(drive(activation), method=method).run for method in methods]
        for method, call, ms in zip(methods, calls, median_ms(calls), strict=True):
            table.add(activation, method, call().verdict.value, ms, outcome(ms < PASS_MS))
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


def _compilation() -> Table:
    """The kernels do not depend on the plant or the network, so one case stands for all."""
    table = Table("compilation", ("a new process, to its first verdict", "s"))
    code = "from benchmarks.arch import *; Analyzer(drive('relu'), budget_ms=BUDGET_MS).run()"
    with tempfile.TemporaryDirectory() as cache:
        for label in ("with an empty cache", "with the cache that this leaves"):
            began, environment = perf_counter(), {**os.environ, "NUMBA_CACHE_DIR": cache}
            root = Path(__file__).resolve().parents[1]
            subprocess.run([sys.executable, "-c", code], check=True, env=environment, cwd=root)
            table.add(label, perf_counter() - began)
    return table
