from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of third-party benchmarks and policies, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "benchmarks").is_dir():
        pytest.skip("needs the third-party controllers in ../shared, which is absent")
    return folder
