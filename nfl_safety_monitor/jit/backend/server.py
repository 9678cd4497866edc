"""The other end of `jit.workers`: a line with a unit's name and key in, its pickled code out."""

from __future__ import annotations

import gc
import os
import pickle
import sys
import traceback
from importlib import import_module

from nfl_safety_monitor.jit.workers import CompileError


def serve() -> None:
    """Answers each line of standard input, until that ends."""
    # Whatever a library prints goes to stderr, clear of the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # numba makes millions of objects and frees few, so a search for garbage only costs time.
    gc.disable()
    for line in sys.stdin:
        try:
            pickle.dump(_answer(*line.split()), answers)
            answers.flush()
        except BrokenPipeError:
            break
    os._exit(0)


def _answer(name: str, key: str) -> bytes | Exception:
    """The unit's object file, or the exception for the caller to raise."""
    try:
        from nfl_safety_monitor.jit.backend.machine_code import compile_unit

        module, _, function = name.rpartition(".")
        unit = getattr(import_module(module), function)
        if unit.key != key:
            return CompileError(f"the source of {name} has changed since it was imported; restart")
        return compile_unit(unit)
    except ModuleNotFoundError as error:
        return error
    except Exception:
        return CompileError(f"{name} cannot be compiled:\n{traceback.format_exc()}")
