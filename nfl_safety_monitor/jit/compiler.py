"""How kernels are compiled and where the compiled code is kept.

Kernels are built without numba's allocator, so none can allocate, and without fast-math, so NaN
and infinity keep their meaning.

numba notices a change to a function's own file but not to the files of the functions that it
calls, and stale code could give a stale proof. Each module's cache folder is therefore named
after a hash of its source and of all the package's modules that it imports.
"""

from __future__ import annotations

import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from nfl_safety_monitor.jit.linking import INNER_COMPILER

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from nfl_safety_monitor\.([\w.]+) import", re.MULTILINE)
_config: Any = numba.config


def kernel(function: Function) -> Function:
    """Compiles a function that only other kernels call."""
    return _compile(function, no_cpython_wrapper=True, pipeline_class=INNER_COMPILER)


def inlined(function: Function) -> Function:
    """Compiles a small function into each kernel that calls it."""
    options = {"no_cpython_wrapper": True, "forceinline": True}
    return _compile(function, pipeline_class=INNER_COMPILER, **options)


def entry(function: Function) -> Function:
    """Compiles and caches a kernel that Python calls. Other threads run while it does."""
    root, users_folder = cache_root(), _config.CACHE_DIR
    if root is not None:
        _config.CACHE_DIR = str(root / _fingerprint(function.__module__.partition(".")[2]))
    try:
        return _compile(function, nogil=True, cache=root is not None)
    finally:
        _config.CACHE_DIR = users_folder


def _compile(function: Function, **options: Any) -> Function:
    jit: Any = numba.njit
    decorate = jit(error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)
    return cast(Function, decorate(function))


@cache
def cache_root() -> Path | None:
    """The first folder that can hold the cache, or None, when every start compiles afresh."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    own = Path(_config.CACHE_DIR or user_cache) / "nfl_safety_monitor" / "kernels"
    if own.is_absolute() or _config.CACHE_DIR:
        try:
            own.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=own).close()
            return own.absolute()
        except OSError:
            pass
    return _private_temporary_folder()


def _private_temporary_folder() -> Path | None:
    """Cached code is run, so a folder that anyone else could write to is refused."""
    try:
        folder = Path(tempfile.gettempdir()) / f"nfl_safety_monitor-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700
    return folder if private else None


@cache
def _fingerprint(module: str) -> str:
    modules, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in modules:
            modules.add(name)
            waiting += _IMPORT.findall(_source(name))
    texts = [str(_config.BOUNDSCHECK), *map(_source, sorted(modules))]
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:20]


@cache
def _source(module: str) -> str:
    path = _PACKAGE.joinpath(*module.split("."))
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return file.read_text(encoding="utf-8")
