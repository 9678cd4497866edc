"""Runs `nfl-monitor demo` as a user does, and keeps track of its processes."""

import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import pytest

from benchmarks.scenarios import editable_scenario, write_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.simulation.demo_catalog import DEMOS

needs_ros = pytest.mark.skipif(find_spec("rclpy") is None, reason="ROS 2 is not installed")
# Only a failing test waits this long. A first start compiles the kernels.
PATIENCE = 600


class Run:
    """A demo whose processes, wherever they end up, carry a mark in their environment."""

    def __init__(self, out, *arguments):
        self.out, self.mark = out, uuid.uuid4().hex
        self.process = subprocess.Popen(
            [sys.executable, "-m", "nfl_safety_monitor", "demo", "--out", out, *arguments],
            cwd=Path(__file__).parents[2],
            env={**os.environ, "DEMO_TEST_MARK": self.mark},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def processes(self):
        """The command line of each of them that still runs, by id."""
        found = {}
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self.mark.encode() in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_bytes().decode()
        return found

    def child(self, name):
        """Its id, once it runs. It is looked up only once: the ROS wheels execute Python again as
        they load, and for that moment /proc shows no environment.
        """
        return until(
            lambda: [pid for pid, line in self.processes().items() if f"ros.{name}" in line]
        )[0]

    def finish(self):
        self.stdout, self.stderr = self.process.communicate(timeout=PATIENCE)
        return self.process.returncode


@contextmanager
def running(out, *arguments):
    run = Run(out, *arguments)
    try:
        yield run
    finally:
        run.process.terminate()
        run.process.communicate(timeout=PATIENCE)


def until(condition):
    give_up = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.05)
    return result


def with_few_frames(folder, demo, **sections):
    """Arguments for the demo's own scenario with one message of markers a second. Making, decoding
    and drawing the usual ten takes most of a demo's processor time. `sections` replace the
    scenario's own.
    """
    content = editable_scenario(example_path(DEMOS[demo].example)) | sections
    content.setdefault("monitor", {})["marker_rate"] = 1
    return [demo, "--scenario", write_scenario(folder, content)]


def together(tmp_path_factory, demos):
    """All at once, which also shows that they keep apart and bear a busy machine."""
    with ExitStack() as stack:
        runs = {
            name: stack.enter_context(running(tmp_path_factory.mktemp("é: #"), "--json", *flags))
            for name, flags in demos.items()
        }
        for run in runs.values():
            assert run.finish() == 0, run.stderr
            run.result = json.loads(run.stdout)
    return runs
