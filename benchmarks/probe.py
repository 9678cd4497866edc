"""Times analyses for another process. It uses only the public API, so any release can run it.

Each line of its input is a JSON request: the `Analyzer`'s `options`, the path of a `scenario`, and
perhaps another `horizon`. Without a scenario, the problem is the locomotion policy's.
"""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks import policy
from benchmarks.timing import burst
from nfl_safety_monitor import Analyzer, load_network, load_scenario

_SECONDS = 0.2


def serve() -> None:
    for line in sys.stdin:
        analyzer = _analyzer(line)
        ms, result = 1e3 * np.median(burst(analyzer.run, _SECONDS)), analyzer.run()
        box = [result.lower[-1].tolist(), result.upper[-1].tolist()]
        print(json.dumps({"ms": ms, "verdict": result.verdict.value, "last_box": box}), flush=True)


@cache
def _analyzer(line: str) -> Analyzer:
    request = json.loads(line)
    if "scenario" in request:
        scenario = load_scenario(request["scenario"])
        problem = replace(scenario, horizon=request.get("horizon", scenario.horizon))
        analyzer = Analyzer(problem, **request["options"])
    else:
        legs = policy.legs(load_network(policy.FILE), request["horizon"])
        analyzer = Analyzer(legs, **request["options"])
    analyzer.run()
    return analyzer
