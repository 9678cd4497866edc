"""The cases that cost the verifier most, beside the release's answers to them."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import policy
from benchmarks.cases import SHARED, find_cases
from benchmarks.release import BUILD, RELEASE, ROOT, environment_for, release_tree
from benchmarks.report import Table, number
from nfl_safety_monitor.paper.cases import Case

_TURNS = 5
#: The library is imported from the process's own tree, and then the probe from this one.
_SERVE = (
    "import sys, nfl_safety_monitor; sys.path.insert(0, sys.argv[1]); "
    "from benchmarks.probe import serve; serve()"
)

Answer = dict[str, Any]


class _Question(NamedTuple):
    name: str
    #: As `benchmarks.probe` reads it.
    request: dict[str, Any]
    #: What is shown beside the time.
    judge: Callable[[Answer], str]


def main() -> list[Table]:
    columns = ("case", f"{RELEASE}, ms", "now, ms", "ratio", f"{RELEASE}'s result", "now")
    table = Table("hard-cases", columns)
    if not SHARED.is_dir():
        print("skipped, since ../shared is absent")
    elif old := release_tree():
        with ExitStack() as stack:
            probes = [stack.enter_context(_start(tree)) for tree in (old, ROOT)]
            for name, request, judge in _questions():
                turns = [[_ask(probe, request) for probe in probes] for _ in range(_TURNS)]
                before, now = np.median([[each["ms"] for each in turn] for turn in turns], axis=0)
                table.add(name, before, now, now / before, *map(judge, turns[-1]))
    return [table]


def _questions() -> Iterator[_Question]:
    for name in ("arch_quad", "arch_nav", "arch_airplane"):
        yield _Question(name, _request(name, budget_ms=10_000), lambda answer: answer["verdict"])
    for name, ms in (("quadrotor", 1), ("quadrotor_noise", 10)):
        request = _request(name, budget_ms=ms, tighten=True)
        yield _Question(f"{name}, tightened for {ms} ms", request, _error_in(*find_cases(name)))
    for steps in (6, 60):
        request = _request("wide_network", method="affine") | {"horizon": steps}
        yield _Question(f"wide_network, {steps} steps", request, _widest(slice(None)))
    if policy.FILE.is_file():
        request = {"horizon": 5, "options": {"method": "affine"}}
        yield _Question("Go1, 5 steps", request, _widest(slice(policy.JOINTS)))


def _request(name: str, **options: object) -> dict[str, Any]:
    return {"scenario": str(SHARED / name / "scenario.yaml"), "options": options}


def _error_in(case: Case) -> Callable[[Answer], str]:
    return lambda answer: f"error {number(case.error(*np.array(answer['last_box'])))}"


def _widest(states: slice) -> Callable[[Answer], str]:
    return lambda answer: f"width {number(np.diff(answer['last_box'], axis=0)[0, states].max())}"


def _start(tree: Path) -> subprocess.Popen[str]:
    command, pipe = [sys.executable, "-c", _SERVE, str(ROOT)], subprocess.PIPE
    environment = environment_for(tree, BUILD / "kernels")
    return subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True)


def _ask(probe: subprocess.Popen[str], request: dict[str, Any]) -> Answer:
    assert probe.stdin and probe.stdout
    print(json.dumps(request), file=probe.stdin, flush=True)
    return dict(json.loads(probe.stdout.readline()))
