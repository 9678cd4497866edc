"""The files in which compiled kernels are kept, and the keys that name them.

A key holds a hash of the processor and of the source: the kernel's module, every module of this
project that it imports, and all of `jit/`. So stale code cannot give a stale proof, and every
installation of the same source finds the same files.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from nfl_safety_monitor.jit import target

_JIT = Path(__file__).parent
_IMPORT = re.compile(rb"^from nfl_safety_monitor([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


def key_of(function: Callable[..., Any]) -> str:
    """The name of a kernel's file. It holds the module's full name, since the symbol in the
    compiled code does too.
    """
    source = Path(str(sys.modules[function.__module__].__file__))
    return f"{function.__module__}.{function.__name__}-{_fingerprint(source)}"


def read(key: str) -> bytes | None:
    """The code stored under a key, or None if its file is missing or damaged.

    The usual folder is tried even if it is read-only, since it may have been filled ahead of time.
    """
    for folder in filter(None, (_usual_folder(), cache_root())):
        with suppress(OSError):
            stored = (folder / key).read_bytes()
            checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, code):
                return code
    return None


def write(key: str, code: bytes) -> None:
    """Stores code under a key that the caller has `claimed`. A failure is ignored: the next start
    compiles again.
    """
    if (folder := cache_root()) is not None:
        with suppress(OSError):
            (folder / f"{key}.new").write_bytes(_checksum(key, code) + code)
            (folder / f"{key}.new").replace(folder / key)


@contextmanager
def claimed(key: str) -> Iterator[bool]:
    """Locks a key for compiling. Yields False if another process or thread holds the lock."""
    with ExitStack() as stack:
        is_ours = True
        try:
            if (folder := cache_root()) is not None:
                lock = stack.enter_context((folder / f"{key}.lock").open("wb"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                stack.callback((folder / f"{key}.lock").unlink, missing_ok=True)
        except BlockingIOError:
            is_ours = False
        except OSError:  # Without locks, some work may be done twice.
            pass
        yield is_ours


@cache
def cache_root() -> Path | None:
    """The folder to write to. None if there is none, and every start then compiles afresh."""
    if (usual := _usual_folder()) is not None:
        with suppress(OSError):
            usual.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=usual).close()
            return usual
    return _private_temporary_folder()


@cache
def _usual_folder() -> Path | None:
    """The folder under NUMBA_CACHE_DIR, XDG_CACHE_HOME or ~/.cache. None if there is no home."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    base = chosen or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(base, "nfl_safety_monitor", "kernels")
    return folder.absolute() if chosen or folder.is_absolute() else None


def _private_temporary_folder() -> Path | None:
    """This user's folder in the temporary directory. Cached code is run, so the result is None if
    anyone else could write there.
    """
    try:
        folder = Path(tempfile.gettempdir()) / f"nfl_safety_monitor-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700
    return folder if private else None


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


@cache
def _fingerprint(source: Path) -> str:
    """A hash of the processor, of `jit/`, and of this file with all that it imports."""
    files, waiting = set(_own_files()), [os.fspath(source)]
    while waiting:
        if (file := waiting.pop()) not in files:
            files.add(file)
            waiting += _scan(file)[1]
    digests = sorted(_scan(file)[0] for file in files)
    return hashlib.sha256(target.DESCRIPTION.encode() + b"".join(digests)).hexdigest()[:24]


@cache
def _own_files() -> list[str]:
    return [os.fspath(file) for file in _JIT.rglob("*.py")]


@cache
def _scan(file: str) -> tuple[bytes, list[str]]:
    """The hash of a file, and the package's files that it imports at its top level."""
    with open(file, "rb") as stream:
        text, imported = stream.read(), list[str]()
    for module, names in _IMPORT.findall(text):
        path = os.fspath(_JIT.parent) + module.decode().replace(".", os.sep)
        if os.path.isdir(path):
            members = ("__init__", *re.findall(r"\w+", names.decode()))
            imported += filter(os.path.isfile, (f"{path}{os.sep}{name}.py" for name in members))
        else:
            imported.append(f"{path}.py")
    return hashlib.sha256(text).digest(), imported
