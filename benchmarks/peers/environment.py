"""`python -m benchmarks.peers.environment` installs the peers into build/peers.

A peer that cannot be installed leaves its reason there, and is tried again the next time.
"""

from __future__ import annotations

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "build" / "peers"
PYTHON = FOLDER / "bin" / "python"

_JAX = "jax==0.10.2"
#: The arguments of each `pip install`. Two peers come without their own requirements: auto_LiRPA
#: pins a torch from 2022, and immrax needs a C library for plots that are not drawn here.
_INSTALLS = {
    "auto_LiRPA": (
        "torch==2.13.0 numpy appdirs packaging pyyaml tqdm",
        "--no-deps auto_LiRPA==0.3",
    ),
    "jax": (_JAX,),
    "immrax": (
        f"{_JAX} diffrax equinox immutabledict jaxtyping linrax~=0.3.0 matplotlib shapely",
        "--no-deps immrax==0.3.8",
    ),
}


def why_missing(package: str) -> str | None:
    stamp = FOLDER / f"{package}.installed"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == repr(_INSTALLS[package]):
        return None
    failure = FOLDER / f"{package}.failed"
    if failure.exists():
        return f"{package} could not be installed: {failure.read_text()}"
    return f"{package} is not installed; run `make bench`"


def install(package: str) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    commands = [[*pip, *arguments.split()] for arguments in _INSTALLS[package]]
    if not (PYTHON.exists() and PYTHON.with_name("pip").exists()):
        commands.insert(0, [sys.executable, "-m", "venv", str(FOLDER)])
    for command in commands:
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            said = (done.stderr.strip() or done.stdout.strip() or "no message").splitlines()
            (FOLDER / f"{package}.failed").write_text(said[-1])
            return
    (FOLDER / f"{package}.failed").unlink(missing_ok=True)
    (FOLDER / f"{package}.installed").write_text(repr(_INSTALLS[package]))


def main() -> None:
    for package in filter(why_missing, _INSTALLS):
        print(f"Installing {package} into {FOLDER.relative_to(ROOT)}...", flush=True)
        install(package)
        if reason := why_missing(package):
            print(reason)


if __name__ == "__main__":
    main()
