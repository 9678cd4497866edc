"""What a process needs before it uses ROS, and a private ROS network for demos and tests."""

from __future__ import annotations

import importlib
import os
import random
import socket
from importlib.util import find_spec

from nfl_safety_monitor.ros.interfaces import MESSAGES_ONLY, find_ros

# These would let a process discover others beyond this machine.
DISCOVERY_VARIABLES = (
    "CYCLONEDDS_URI",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS_STATIC_PEERS",
    "ROS_SUPER_CLIENT",
)
# Domain 0 is every robot's default, and those above 101 use ephemeral ports.
_DOMAINS = range(20, 102)
_claims: list[socket.socket] = []


def forbid_thread_pools() -> None:
    """Limit the BLAS and OpenMP libraries to one thread, since idle pools spin on cores that the
    robot needs. Call this before NumPy loads. A variable that the user has set is kept.
    """
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def prepare(*, services: bool = True) -> None:
    """Make rclpy and `nfl_safety_monitor.msg` usable, or raise `InputError` with the cure.

    Where colcon did not install the package, the first call generates the messages. Without
    `services` that is quicker, and this process and its children cannot count on `srv`.
    """
    if not services:
        os.environ[MESSAGES_ONLY] = "1"
    find_ros()
    importlib.import_module("nfl_safety_monitor.msg")


def local_discovery() -> dict[str, str]:
    """The variables that keep a process to this machine.

    Humble knows only `ROS_LOCALHOST_ONLY`. Later releases warn of it, so it is left out where
    rclpy has the module that came with them.
    """
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if not (find_spec("rclpy") and find_spec("rclpy.event_handler")):
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables


def isolated_environment() -> dict[str, str]:
    """An environment for child processes that reach only each other: this machine, and a domain
    that no other demo or test holds while this process lives."""
    # The ROS wheels set their library path unless this guard, which children inherit, is there.
    dropped = (*DISCOVERY_VARIABLES, "_ROS_WHEELS_BOOTSTRAP_COMPLETE")
    environment = {key: value for key, value in os.environ.items() if key not in dropped}
    return environment | local_discovery() | {"ROS_DOMAIN_ID": str(_claim_domain())}


def isolate() -> dict[str, str]:
    """Put this process, before `rclpy.init`, in a new isolated environment, and return it."""
    environment = isolated_environment()
    for key in DISCOVERY_VARIABLES:
        os.environ.pop(key, None)
    for key in (*local_discovery(), "ROS_DOMAIN_ID"):
        os.environ[key] = environment[key]
    return environment


def _claim_domain() -> int:
    """Reserve a ROS domain other than the user's own. The reservation is the name of an abstract
    socket, which the kernel frees when this process ends.
    """
    domains = [domain for domain in _DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    random.SystemRandom().shuffle(domains)
    for domain in domains:
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0nfl_safety_monitor.domain.{domain}")
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return domain
    raise RuntimeError("every private ROS domain is in use; end some demos or tests")
