"""Supervises the programs that `nfl-monitor run` starts beside the monitor."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from nfl_safety_monitor.simulation.demo_processes import end_with_parent

_GRACE_SECONDS = 2.0


@contextmanager
def companion(module: str, title: str, arguments: Sequence[str]) -> Iterator[None]:
    """Run one of the package's programs for the `with` block, and say so if it ends early.

    The child stays in this process's session, because Linux weighs priorities only within one.
    """
    child = subprocess.Popen(
        [sys.executable, "-m", f"nfl_safety_monitor.ros.{module}", *arguments],
        env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        preexec_fn=end_with_parent(signal.SIGKILL),
    )
    ending = threading.Event()

    def watch() -> None:
        code = child.wait()
        if not ending.wait(1.0):  # Ctrl-C reaches both processes.
            print(f"the {title} ended ({code}); the monitor goes on", file=sys.stderr)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        ending.set()
        child.terminate()
        try:
            child.wait(_GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
