"""Runs the analyses that call a solver in a process of their own, since a solver can neither be
interrupted from Python nor be trusted not to crash.
"""

from __future__ import annotations

import multiprocessing
import signal
import textwrap
from collections.abc import Mapping
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from nfl_safety_monitor.paper.timing import measure
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Result

#: For imports and the first compilation of the kernels, which the time limit leaves out.
_PREPARATION_SECONDS = 600


def describe(error: Exception) -> str:
    return textwrap.shorten(f"{type(error).__name__}: {error}", 300)


class Worker:
    """One child process, which is replaced when it overruns or dies."""

    def __init__(self) -> None:
        self._child: tuple[BaseProcess, Connection] | None = None

    def measure(self, problem: Problem, options: Mapping[str, Any], seconds: float) -> Result | str:
        """The result, or why there is none. Raises `TimeoutError` after `seconds` of analysis."""
        pipe = self._connect()
        try:
            pipe.send((problem, options))
            limit: float = _PREPARATION_SECONDS
            while pipe.poll(limit):
                answer: Result | str | None = pipe.recv()
                if answer is not None:
                    return answer
                limit = seconds
        except (EOFError, OSError):
            self.close()
            return "the solver's process died"
        self.close()
        raise TimeoutError

    def close(self) -> None:
        if self._child is not None:
            (process, pipe), self._child = self._child, None
            process.kill()
            process.join()
            pipe.close()

    def _connect(self) -> Connection:
        if self._child is None:
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            self._child = process, ours
        return self._child[1]


def _serve(pipe: Connection) -> None:
    """Sends None whenever the time limit starts anew, and then the outcome."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C, and ends this one.
    try:
        while True:
            problem, options = pipe.recv()
            try:
                pipe.send(measure(problem, options, lambda: pipe.send(None)))
            except Exception as error:
                pipe.send(describe(error))
    except (EOFError, OSError):
        return
