"""Child processes that never outlive the demo, however it ends."""

from __future__ import annotations

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

_ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_GRACE_SECONDS = 3.0
_LOG_LINES = 12
_PR_SET_PDEATHSIG = 1


class DemoError(RuntimeError):
    """The demo could not run to its end. The text says what stopped it."""


class Children:
    """Use in a `with` block. Each child leads a process group, so that its own children end with
    it, and writes to `<name>.log` in the folder `logs`."""

    def __init__(self, environment: Mapping[str, str], logs: Path) -> None:
        self._environment, self._logs = environment, logs
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: Sequence[str]) -> None:
        """Start a child. Call this before `rclpy.init`: Python code runs between fork and exec,
        which is safe only while there is a single thread.
        """
        with self._log(name).open("wb") as log:
            self._running[name] = subprocess.Popen(
                command,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=end_with_parent(signal.SIGTERM),
            )

    def check(self) -> None:
        """Raise `DemoError`, with the end of its log, if a child has ended."""
        for name, child in self._running.items():
            code = child.poll()
            if code is not None:
                how = f"signal {-code}" if code < 0 else f"exit code {code}"
                lines = self._log(name).read_text(errors="replace").splitlines()[-_LOG_LINES:]
                heading = f"the {name} ended early ({how}); its log is {self._log(name)}"
                raise DemoError("\n  ".join([heading, *lines]))

    def __enter__(self) -> Children:
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut this short.
        with _handling(signal.SIG_IGN):
            self._signal(signal.SIGTERM)
            deadline = time.monotonic() + _GRACE_SECONDS
            for child in self._running.values():
                with suppress(subprocess.TimeoutExpired):
                    child.wait(max(deadline - time.monotonic(), 0))
            self._signal(signal.SIGKILL)
            for child in self._running.values():
                child.wait()

    def _signal(self, number: int) -> None:
        for child in self._running.values():
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, number)

    def _log(self, name: str) -> Path:
        return self._logs / f"{name}.log"


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and a closed terminal raise `KeyboardInterrupt`, as Ctrl-C does."""
    with _handling(signal.default_int_handler):
        yield


@contextmanager
def _handling(handler: Callable[..., object] | signal.Handlers) -> Iterator[None]:
    before = {number: signal.signal(number, handler) for number in _ENDING_SIGNALS}
    try:
        yield
    finally:
        for number, old in before.items():
            signal.signal(number, old)


def end_with_parent(number: int) -> Callable[[], object] | None:
    """What a child runs so that Linux signals it even if its parent is killed outright."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(number))
