"""Compiles kernels on all cores, in processes that end with the job."""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress

from nfl_safety_monitor.jit import cache

#: A callback for progress. It takes the number of kernels done, their total, and the seconds so
#: far.
Report = Callable[[int, int, float], None]

#: Each worker takes about 300 MB, and more of them would mostly wait for the largest kernel.
_MOST_WORKERS = 8
#: Seconds until the first report, between two reports, and between two checks on a kernel that
#: another process is compiling.
_FIRST_REPORT, _REPORT_PERIOD, _POLL = 2.0, 3.0, 0.05
_PROGRAM = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from nfl_safety_monitor.jit.backend.server import serve; serve()"
)


class CompileError(RuntimeError):
    """A kernel could not be compiled."""


def describe_progress(done: int, total: int, seconds: float) -> str:
    return f"compiling kernels for this first start: {done} of {total} done after {seconds:.0f} s"


def print_progress(done: int, total: int, seconds: float) -> None:
    """Reports to stderr in whole lines, which read as well in a log as on a terminal."""
    with suppress(OSError):
        print(describe_progress(done, total, seconds), file=sys.stderr, flush=True)


def compile_all(jobs: Sequence[tuple[str, str]], report: Report) -> dict[str, bytes]:
    """Compiles and caches each job, which is a unit's name and its key. Returns the code by key.

    Processes that need the same units at the same time share the work.
    """
    waiting, codes, began = deque(jobs), dict[str, bytes](), time.monotonic()
    workers = [_Worker() for _ in range(min(len(jobs), _cores(), _MOST_WORKERS))]
    threads = ThreadPoolExecutor(len(workers))
    try:
        running = {threads.submit(worker.work, waiting, codes) for worker in workers}
        patience = _FIRST_REPORT
        while running:
            ended, running = wait(running, patience, FIRST_EXCEPTION)
            for each in ended:
                each.result()
            if running or patience == _REPORT_PERIOD:
                report(len(codes), len(jobs), time.monotonic() - began)
            patience = _REPORT_PERIOD
    finally:
        for worker in workers:
            worker.kill()
        threads.shutdown()
        for worker in workers:
            worker.close()
    return codes


def _cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1


class _Worker:
    """One compiler process, driven by one thread. The process starts with its first job."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._starting, self._has_ended = threading.Lock(), False

    def work(self, waiting: deque[tuple[str, str]], codes: dict[str, bytes]) -> None:
        """Moves jobs from `waiting` to `codes` until none is left. A job that somebody else has
        claimed goes to the back of the queue.
        """
        while not self._has_ended:
            try:
                name, key = waiting.popleft()
            except IndexError:
                return
            with cache.claimed(key) as is_ours:
                if code := cache.read(key):
                    codes[key] = code
                elif is_ours:
                    codes[key] = self._compile(name, key)
                    cache.write(key, codes[key])
                else:
                    waiting.append((name, key))
                    time.sleep(_POLL)

    def kill(self) -> None:
        with self._starting:
            self._has_ended = True
        if self._process:
            self._process.kill()

    def close(self) -> None:
        if self._process:
            self._process.communicate()

    def _compile(self, name: str, key: str) -> bytes:
        try:
            process = self._started()
            assert process.stdin and process.stdout
            os.write(process.stdin.fileno(), f"{name} {key}\n".encode())
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise CompileError(f"the compiler of {name} did not answer: {error}") from None
        if isinstance(answer, Exception):
            raise answer
        return bytes(answer)

    def _started(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._has_ended:
                raise EOFError("it was stopped")
            if self._process is None:
                path, pipe = json.dumps(list(map(os.fspath, sys.path))), subprocess.PIPE
                self._process = subprocess.Popen(
                    [sys.executable, "-W", "ignore", "-c", _PROGRAM, path],
                    stdin=pipe,
                    stdout=pipe,
                    env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,  # Ctrl-C is for this process, which then ends it.
                )
            return self._process
