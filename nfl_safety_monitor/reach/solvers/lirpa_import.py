"""Imports auto_LiRPA. The benchmarks' peers use this too, so it needs only NumPy and torch."""

from __future__ import annotations

import logging
import sys
import warnings
from functools import cache
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError

_NEEDED = ("torch", "auto_LiRPA", "appdirs", "packaging", "tqdm")


@cache
def import_lirpa() -> Any:
    if missing := [name for name in _NEEDED if find_spec(name) is None]:
        raise InputError(
            f"the method 'lirpa' needs {', '.join(missing)}; run `pip install torch==2.13.0 "
            "appdirs packaging tqdm` and then `pip install --no-deps auto_LiRPA==0.3`"
        )
    _restore_dropped_names()
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    try:
        with warnings.catch_warnings(record=True):  # It turns warnings back on as it loads.
            warnings.simplefilter("ignore")
            import auto_LiRPA
    except ImportError as error:
        raise InputError(f"auto_LiRPA does not load ({error}); install what it lacks") from error
    finally:  # It sends the whole program's log to standard output.
        root.handlers[:] = handlers
        root.setLevel(level)
    return auto_LiRPA


def _restore_dropped_names() -> None:
    """Version 0.3 uses three names that NumPy and torch have since dropped."""
    import torch
    import torch.onnx.symbolic_helper as helper

    if find_spec("numpy.lib.arraysetops") is None:
        set_operations = ModuleType("numpy.lib.arraysetops")
        vars(set_operations)["isin"] = np.isin
        sys.modules[set_operations.__name__] = set_operations
    vars(helper).setdefault("_set_opset_version", lambda version: None)
    node: Any = torch._C.Node
    if not hasattr(node, "__getitem__"):
        node.__getitem__ = lambda self, name: getattr(self, self.kindOf(name))(name)
