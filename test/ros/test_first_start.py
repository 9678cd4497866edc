"""The node while its kernels compile."""

import fcntl
import signal
import subprocess

from ros_support import (
    BLIND,
    PATIENCE,
    ROOT,
    Peer,
    private_environment,
    require_ros,
    run_command,
    set_parameters,
    write_scenario,
)

require_ros()

from nfl_safety_monitor.jit.cache import cache_root
from nfl_safety_monitor.reach.forward.grid import run_grid


def test_it_is_up_and_sends_the_fallback_until_the_last_kernel_is_there(tmp_path):
    """This test stands for another process that takes its time over one kernel."""
    folder = tmp_path / "nfl_safety_monitor" / "kernels"
    folder.mkdir(parents=True)
    for file in cache_root().iterdir():
        if not file.name.startswith(run_grid.key):
            (folder / file.name).symlink_to(file)
    environment = private_environment() | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = run_command(write_scenario(tmp_path), "first", "state_timeout:=9")
    inputs = {"state": [0.0, 0.0], "command": [1.0, 0.5]}
    with (folder / f"{run_grid.key}.lock").open("w") as lock, Peer("first") as peer:
        fcntl.flock(lock, fcntl.LOCK_EX)
        node = peer.process = subprocess.Popen(command, cwd=ROOT, env=environment)
        try:
            peer.sends(BLIND, **inputs)
            assert set_parameters(peer, watch_assumptions=False, latch=True).successful
            status = peer.status(lambda status: "0 of 1 done" in status.reason, **inputs)
            assert (status.verdict, status.gate_open) == (status.NO_DATA, False)
            (folder / run_grid.key).symlink_to(cache_root() / run_grid.key)
            peer.sends([1.0, 0.5], times=1, **inputs)
            peer.status(lambda status: status.latched, state=[1.5, 0.0], command=[1.0, 0.5])
        finally:
            node.send_signal(signal.SIGINT)
            assert node.wait(PATIENCE) == 0
