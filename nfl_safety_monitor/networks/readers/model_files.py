"""What all readers share about files: the limit on size, and the folder that they stay in."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE
from nfl_safety_monitor.networks.readers.errors import Unbounded, Unsupported

MAX_BYTES = 256 * MEGABYTE


def companion(model: Path, name: str) -> Path:
    """The path of a second file of `model`, which must lie in the model's folder once links are
    followed.

    A model that is itself a link, as `colcon build --symlink-install` makes, has two such folders.
    """
    path = (model.parent / name).resolve()
    if not any(map(path.is_relative_to, (model.parent.resolve(), model.resolve().parent))):
        raise InputError(f"it refers to {name!r}, outside its folder; put that file beside it")
    return path


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turns any exception into an `InputError` that begins with `what`. Parsers and NumPy report
    damage with many kinds of exception.
    """
    try:
        yield
    except InputError as error:
        kind = next(k for k in (Unsupported, Unbounded, InputError) if isinstance(error, k))
        raise kind(f"{what}: {error}") from error.__cause__
    except ImportError as error:
        raise InputError(f"{what}: this format needs {error.name}; install it with pip") from error
    except Exception as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(
            f"{what}: damaged or not understood ({type(error).__name__}: {detail}); copy or "
            "export the model again"
        ) from error
