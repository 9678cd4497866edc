"""The array behind `{file, key}`. Pickles are never loaded."""

from __future__ import annotations

import inspect
import io
import math
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import MEGABYTE, read_bytes
from nfl_safety_monitor.scenario.readers.csv_matrix import Fits, read_csv

MAX_BYTES = 256 * MEGABYTE
MAX_ENTRIES = MAX_BYTES // 8


def read_matrix(
    path: Path, key: str | None, fits: Fits | None = None, orders: Sequence[Sequence[str]] = ()
) -> Floats:
    """The finite, real array in `path`. `key` may be left out where the file holds only one.

    `fits` and `orders` are for the labels of a CSV file; see `read_csv`.
    """
    suffix = path.suffix.lower()
    if suffix not in (".csv", *_READERS):
        raise InputError(f"{path}: not a matrix format; use one of .csv, {', '.join(_READERS)}")
    if key is not None and suffix in (".csv", ".npy"):
        raise InputError(f"{path}: a {suffix} file holds one array; remove `key`")
    try:
        array = read_csv(path, fits, orders) if suffix == ".csv" else _READERS[suffix](path, key)
    except InputError:
        raise
    except Exception as error:  # The libraries report damage with many kinds of exception.
        raise InputError(
            f"{path}: cannot be read as a {suffix} file of numbers ({type(error).__name__}); "
            "save it again as a plain numeric array"
        ) from error
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{path}: the array is empty or not real; save a plain numeric array")
    return checked(array, str(path), 0, 1, 2, 3)


def _read_npy(path: Path, key: str | None) -> Any:
    return np.lib.format.read_array(io.BytesIO(read_bytes(path, MAX_BYTES)), allow_pickle=False)


def _read_npz(path: Path, key: str | None) -> Any:
    with zipfile.ZipFile(io.BytesIO(read_bytes(path, MAX_BYTES))) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        member = members[_chosen(path, key, list(members))]
        _check_size(path, member.file_size // 8)
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)


def _read_mat(path: Path, key: str | None) -> Any:
    import scipy.io
    import scipy.sparse

    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: MATLAB's 7.3 format is not read; save it with '-v7'")
    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(io.BytesIO(content))}
    key = _chosen(path, key, list(shapes))
    _check_size(path, math.prod(shapes[key]))
    if len(shapes[key]) > 2:
        raise InputError(
            f"{path}: {key!r} has three axes, and a .mat file does not say which counts the "
            "steps; save it as .npy, with the steps first"
        )
    # Newer SciPy warns unless it is told which sparse type to give, and older SciPy has no choice.
    has_choice = "spmatrix" in inspect.signature(scipy.io.loadmat).parameters
    options = {"spmatrix": False} if has_choice else {}
    array = scipy.io.loadmat(io.BytesIO(content), variable_names=[key], **options)[key]
    if not scipy.sparse.issparse(array):
        return array
    sparse = array.tocsc()
    sparse.check_format(full_check=True)
    return sparse.toarray()


def _chosen(path: Path, key: str | None, keys: Sequence[str]) -> str:
    if key is None and len(keys) == 1:
        return keys[0]
    if key is None or key not in keys:
        problem = "holds several arrays" if key is None else f"has no array {key!r}"
        raise InputError(f"{path}: {problem}; set `key` to one of {list(keys[:20])}")
    return key


def _check_size(path: Path, entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(f"{path}: the array has over {MAX_ENTRIES:,} entries; reduce the model")


_READERS: dict[str, Callable[[Path, str | None], Any]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".mat": _read_mat,
}
