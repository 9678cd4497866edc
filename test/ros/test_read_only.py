"""The command and the node from an installation that must not change, with no home to write in."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from ros_support import (
    PATIENCE,
    ROOT,
    Peer,
    private_environment,
    require_ros,
    run_command,
    write_scenario,
)

from nfl_safety_monitor.jit.cache import cache_root

PACKAGE = "nfl_safety_monitor"


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def lend_cache(spare):
    """Kernels are kept by their content, so a copy of the package finds those of the checkout."""
    spare.mkdir(mode=0o700)
    for file in cache_root().iterdir():
        (spare / file.name).symlink_to(file)
    for folder in cache_root().parent.glob("interfaces-*"):
        if folder.is_dir():
            (spare / folder.name).symlink_to(folder)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Root ignores permissions, so the folder is also compared afterwards."""
    site = tmp_path_factory.mktemp("site")
    for name in (PACKAGE, "msg", "srv"):
        shutil.copytree(ROOT / name, site / name)
    for name in ("CMakeLists.txt", "package.xml"):
        shutil.copy2(ROOT / name, site)
    before = contents(site)
    for path in (site, *before):
        path.chmod(0o555)
    yield site
    for path in (site, *before):
        path.chmod(0o755)
    assert contents(site) == before


def homeless(environment, site, folder):
    """The home is a file, so not even root can make a folder in it."""
    (folder / "home").touch()
    lend_cache(folder / f"{PACKAGE}-kernels-{os.getuid()}")
    dropped = ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "ROS_HOME", "ROS_LOG_DIR")
    kept = {k: v for k, v in environment.items() if k not in dropped and "NUM_THREADS" not in k}
    return kept | {
        "HOME": str(folder / "home"),
        "TMPDIR": str(folder),
        "PYTHONPATH": os.pathsep.join([str(site), *filter(None, [kept.get("PYTHONPATH")])]),
        "PYTHONDONTWRITEBYTECODE": "1",
    }


def test_verify_works(site, tmp_path):
    command = [sys.executable, "-m", PACKAGE, "verify", write_scenario(tmp_path), "--json"]
    environment = homeless(os.environ, site, tmp_path)
    done = subprocess.run(command, cwd=site, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout)["verdict"] == "verified"


def test_the_node_works_and_starts_no_pool_of_threads(site, tmp_path):
    require_ros()
    program = (
        "import os, sys\n"
        "from nfl_safety_monitor.cli.main import main\n"
        "def spy(event, args):\n"
        "    if event == 'import' and args[0] == 'numpy':\n"
        "        print(os.environ.get('OPENBLAS_NUM_THREADS'), flush=True)\n"
        "sys.addaudithook(spy)\n"
        "raise SystemExit(main())"
    )
    command = run_command(write_scenario(tmp_path), "homeless", "state_timeout:=9", program=program)
    environment = homeless(private_environment(), site, tmp_path)
    with Peer("homeless") as peer:
        node = peer.process = subprocess.Popen(
            command, cwd=site, env=environment, stdout=subprocess.PIPE, text=True
        )
        try:
            peer.sends([1.0, 0.5], times=1, state=[0.0, 0.0], command=[1.0, 0.5])
        finally:
            node.send_signal(signal.SIGINT)
            threads, _ = node.communicate(timeout=PATIENCE)
    assert (node.returncode, set(threads.split())) == (0, {"1"})
    assert any(Path(tmp_path).glob(f"{PACKAGE}-kernels-*/log/*"))
