"""Error and time beside the peers, taking turns with them."""

from __future__ import annotations

from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import blas
from benchmarks.cases import find_cases
from benchmarks.numpy_reach_lp import NumpyReachLP
from benchmarks.peers.environment import why_missing
from benchmarks.peers.loop import Loop
from benchmarks.peers.process import JAX_CROWNS, PEERS, Peer, PeerError, PeerProcess
from benchmarks.plot import Point, draw
from benchmarks.report import Table, number
from benchmarks.timing import Burst, burst, take_turns
from nfl_safety_monitor import Analyzer
from nfl_safety_monitor.paper.cases import Case

CASES = ("double_integrator", "quadrotor", "wide_network")
BUDGETS_MS = (0.3, 1, 3, 10, 30, 100)
ONE_PASS = "ours, one pass"

_MISSES = "MISSES SIMULATED RUNS"
#: A peer whose first call takes more seconds than this is timed by that call alone.
_SLOW_S = 1.5
#: The share of a width by which a box may miss the runs: the peers round in float32.
_PEER_SLACK = 1e-3


class _Contest:
    """Times our analyses and the peers' on one case. All are prepared first, so that no compilation
    runs beside a timed call.
    """

    def __init__(self, case: Case, processes: dict[Peer, PeerProcess]) -> None:
        self._case, self._processes = case, processes
        self._errors: dict[str, list[float]] = {}
        self._bursts: dict[str, Burst] = {}
        self._ms: dict[str, float] = {}
        self.notes: dict[str, str] = {}

    def enter_ours(self, name: str, analyzer: Analyzer) -> None:
        def run(seconds: float) -> list[float]:
            result = analyzer.run()
            self._errors[name].append(self._case.error(result.lower[-1], result.upper[-1]))
            if not self._case.is_contained_in(result.lower, result.upper):
                self.notes[name] = _MISSES
            return burst(analyzer.run, seconds)

        self._errors[name], self._bursts[name] = [], run

    def enter_peer(self, peer: Peer, loop: Loop) -> None:
        neurons = loop.horizon * sum(len(bias) for _, bias in loop.layers[:-1])
        try:
            if reason := why_missing(peer.package):
                raise PeerError(reason)
            if neurons > peer.most_neurons:
                raise PeerError(f"{neurons:,} neurons over the horizon take too long")
            answer = self._processes[peer].ask(peer, loop=loop.to_json())
        except PeerError as error:
            self.notes[peer.name] = f"skipped: {error}"
            return
        case, (lower, upper) = self._case, np.array(answer["box"])
        self._errors[peer.name] = [case.error(lower, upper)]
        slack = _PEER_SLACK * (case.upper[-1] - case.lower[-1])
        if answer["first_call"] > _SLOW_S:
            self._ms[peer.name], self.notes[peer.name] = 1e3 * answer["first_call"], "one call"
        else:
            self._bursts[peer.name] = partial(self._peer_burst, peer)
        if not np.all((lower <= case.lower[-1] + slack) & (upper >= case.upper[-1] - slack)):
            self.notes[peer.name] = _MISSES

    def _peer_burst(self, peer: Peer, seconds: float) -> list[float]:
        try:
            return list(self._processes[peer].ask(peer, seconds=seconds)["times"])
        except PeerError as error:
            self.notes.setdefault(peer.name, f"failed while timed: {error}")
            return [np.nan]

    def run(self) -> dict[str, Point]:
        times = take_turns(list(self._bursts.values()), 3.0)
        ms = self._ms | dict(zip(self._bursts, times, strict=True))
        return {
            name: Point(ms[name], float(np.median(errors)))
            for name, errors in self._errors.items()
            if np.isfinite(ms[name])
        }


def _measure(
    case: Case, processes: dict[Peer, PeerProcess]
) -> tuple[dict[str, Point], dict[str, str]]:
    plain = NumpyReachLP(case.problem)
    start = plain.start.lower, plain.start.upper
    loop = Loop(plain.A, plain.B, plain.c, plain.layers, *start, plain.horizon)
    contest = _Contest(case, processes)
    contest.enter_ours(ONE_PASS, Analyzer(case.problem, method="affine"))
    for budget in BUDGETS_MS:
        analyzer = Analyzer(case.problem, budget_ms=budget, tighten=True)
        contest.enter_ours(f"ours, tighten {budget} ms", analyzer)
    for peer in PEERS:
        contest.enter_peer(peer, loop)
    return contest.run(), contest.notes


def main(plot: Path | None = None) -> list[Table]:
    table = Table("comparison", ("case", "tool", "error", "ms", "note"))
    ratios = Table("one-pass", ("case", "one pass, ms", "fastest JAX CROWN, ms", "ratio"))
    measured = {}
    with ExitStack() as stack:
        processes = {peer: stack.enter_context(closing(PeerProcess())) for peer in PEERS}
        for case in find_cases(*CASES):
            print(f"{case.name}: compiling and running the peers...", flush=True)
            points, notes = _measure(case, processes)
            measured[case.name] = {x: points[x] for x in points if notes.get(x) != _MISSES}
            for name in points | notes:
                ms, error = map(number, points[name]) if name in points else ("", "")
                table.add(case.name, name, error, ms, notes.get(name, ""))
            ours = points[ONE_PASS].ms
            if rivals := [points[peer.name].ms for peer in JAX_CROWNS if peer.name in points]:
                ratios.add(case.name, ours, min(rivals), f"{min(rivals) / ours:.1f}×")
            else:
                ratios.add(case.name, ours, "not measured")
    if plot and measured:
        draw(measured, plot)
    return [table, ratios, *blas.main()]
