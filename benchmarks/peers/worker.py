"""Serves the peers over a pipe: one line of JSON in, one out. Calls are timed on this side."""

from __future__ import annotations

import json
import os
import sys
import traceback
from importlib import import_module
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.peers.loop import Analysis, Loop
from benchmarks.timing import burst


def _answer(analyses: dict[str, Analysis], request: dict[str, Any]) -> dict[str, Any]:
    entry = request["entry"]
    if "seconds" in request:
        return {"times": burst(analyses[entry], request["seconds"])}
    module, function = entry.split(":")
    prepare = getattr(import_module(f"benchmarks.peers.{module}"), function)
    analyses[entry] = prepare(Loop.from_json(request["loop"]))
    began = perf_counter()
    box = analyses[entry]()
    return {"first_call": perf_counter() - began, "box": [np.asarray(s).tolist() for s in box]}


def main() -> None:
    # Whatever a peer prints goes to stderr, clear of the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    analyses: dict[str, Analysis] = {}
    for line in sys.stdin:
        try:
            answer = _answer(analyses, json.loads(line))
        except Exception as error:
            traceback.print_exc()
            answer = {"error": f"{type(error).__name__}: {error}".splitlines()[0]}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
