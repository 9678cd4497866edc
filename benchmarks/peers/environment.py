"""`python -m benchmarks.peers.environment` installs the peers into build/peers.

Each has a virtual environment of its own, since they need different releases of JAX. One that
cannot be installed leaves its reason there, and is tried again the next time. auto_LiRPA is not
installed: it runs on the benchmark's own interpreter, which has it and torch as an extra.
"""

from __future__ import annotations

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDER = ROOT / "build" / "peers"

#: The latest release, and the latest that immrax can be imported with.
JAX, JAX_OF_IMMRAX = "0.12.2", "0.11.2"
#: The arguments of each `pip install`. immrax comes without its own requirements, among which is a
#: C library for plots that are not drawn here.
_INSTALLS = {
    "jax": (f"jax=={JAX}",),
    "immrax": (
        f"jax=={JAX_OF_IMMRAX} diffrax equinox immutabledict jaxtyping linrax~=0.3.0 matplotlib"
        " shapely",
        "--no-deps immrax==0.3.8",
    ),
}


def python_of(package: str) -> Path:
    return FOLDER / package / "bin" / "python" if package in _INSTALLS else Path(sys.executable)


def why_missing(package: str) -> str | None:
    if package not in _INSTALLS:
        return None if find_spec(package) else f"{package} is not installed; run `make bench`"
    stamp = FOLDER / f"{package}.installed"
    is_stamped = stamp.exists() and stamp.read_text() == repr(_INSTALLS[package])
    if is_stamped and python_of(package).exists():
        return None
    failure = FOLDER / f"{package}.failed"
    if failure.exists():
        return f"{package} could not be installed: {failure.read_text()}"
    return f"{package} is not installed; run `make bench`"


def install(package: str) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    python = python_of(package)
    pip = [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    commands = [[*pip, *arguments.split()] for arguments in _INSTALLS[package]]
    if not (python.exists() and python.with_name("pip").exists()):
        commands.insert(0, [sys.executable, "-m", "venv", str(FOLDER / package)])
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
