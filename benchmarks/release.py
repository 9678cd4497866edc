"""The released version beside this one, for the benchmarks that compare the two."""

from __future__ import annotations

import io
import os
import subprocess
import tarfile
from pathlib import Path

RELEASE = "d684a7a"
ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build"


def release_tree() -> Path | None:
    """A folder with the release's files, from the history of this clone. If that lacks them, say so
    and return None.
    """
    tree = BUILD / f"release-{RELEASE}"
    if not (tree / "pyproject.toml").exists():
        found = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
        if found.returncode:
            print(f"skipped, since this clone's history lacks {RELEASE}")
            return None
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extractall(tree, filter="data")
    return tree


def environment_for(tree: Path, cache: Path | str) -> dict[str, str]:
    """For a process that starts in `tree`, and keeps its kernels in `cache`."""
    kept = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    paths = os.pathsep.join(filter(None, [str(tree), os.environ.get("PYTHONPATH")]))
    return kept | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": paths}
