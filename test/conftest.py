import gc
from pathlib import Path

import pytest

from nfl_safety_monitor.jit.compiler import prepare
from nfl_safety_monitor.monitor.kernels import every_kernel


def pytest_sessionstart(session):
    """So that no test waits for a kernel, or finds a compiler's progress in what it reads."""
    if not hasattr(session.config, "workerinput"):
        prepare(every_kernel())


def pytest_collection_finish():
    """Spares every later collection of garbage a walk through all the imported libraries."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party benchmarks and policies, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "benchmarks").is_dir():
        pytest.skip("needs the third-party controllers in ../shared, which is absent")
    return folder
