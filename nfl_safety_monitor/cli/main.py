"""Chooses a subcommand and turns its errors into exit codes.

A subcommand is a module of this package with `configure(parser)` and `execute(args) -> int`. Only
the chosen one is imported, so `--help` is quick and `verify` needs no ROS.
"""

from __future__ import annotations

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from nfl_safety_monitor.errors import InputError

COMMANDS = {
    "init": "write a scenario: for a controller file, or fitted to a recorded drive",
    "inspect": "show a controller's layers, its output at a point and its bounds round it",
    "verify": "analyse a scenario once, offline",
    "backproject": "find the states that surely, or possibly, reach a target",
    "replay": "run the monitor over a recorded rosbag2, and write a report",
    "run": "run the monitor and the backprojection service as ROS 2 nodes",
    "demo": "run a simulator, a controller and the monitor as ROS 2 processes",
    "compile": "compile the kernels ahead of time, for a deployment",
    "paper": "redraw the paper's results as tables and plots",
    "schema": "print the JSON Schema of scenario files, for editors",
}

_PROGRAM = "nfl-monitor"
_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130
_EXIT_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command line `argv` (default: the process's) and returns its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name must print in an ASCII locale too.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = _dispatch(list(sys.argv[1:] if argv is None else argv), argv is None)
        sys.stdout.flush()
    except InputError as error:
        print(f"{_PROGRAM}: error: {error}", file=sys.stderr)
        return _EXIT_BAD_INPUT
    except ModuleNotFoundError as error:  # colcon, unlike pip, does not install the libraries.
        print(
            f"{_PROGRAM}: error: the Python module {error.name} is not installed for "
            f"{sys.executable}; docs/how-to/install.md lists what to install",
            file=sys.stderr,
        )
        return _EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        # Python flushes again as it exits, which would print a second error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_BROKEN_PIPE
    return code


def _dispatch(words: list[str], is_own_process: bool) -> int:
    parser = argparse.ArgumentParser(
        prog=_PROGRAM,
        description="A runtime safety monitor for robots driven by neural networks.",
        allow_abbrev=False,
    )
    version = f"{_PROGRAM} {_version()}" if "--version" in words[:1] else ""
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    parsers = {
        name: commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in COMMANDS.items()
    }
    if not words or words[0] not in COMMANDS:
        parser.parse_args(words[:1] or ["--help"])
        parser.error(f"choose a command: {', '.join(COMMANDS)}")
    name, *rest = words
    with _without_collection() if is_own_process else nullcontext():
        module = importlib.import_module(f"nfl_safety_monitor.cli.{name}")
    module.configure(parsers[name])
    split = rest.index("--ros-args") if name == "run" and "--ros-args" in rest else len(rest)
    args = parsers[name].parse_args(rest[:split])
    args.ros_args = rest[split:]
    return int(module.execute(args))


@contextmanager
def _without_collection() -> Iterator[None]:
    """Turn the garbage collector off while modules are imported, which makes many objects and no
    garbage. Those objects are left out of later collections too, above all the ones as Python
    exits.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _version() -> str:
    """The version. The package's own `__version__` comes first, as a colcon build installs no pip
    metadata.
    """
    from importlib import metadata  # It is slow to load.

    package = importlib.import_module("nfl_safety_monitor")
    try:
        return getattr(package, "__version__", "") or metadata.version(package.__name__)
    except metadata.PackageNotFoundError:
        return "(not installed)"
