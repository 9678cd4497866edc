"""Finding the messages, and keeping demos away from real robots."""

import os
import subprocess
import sys

import pytest
from ros_support import ROOT, require_ros

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.ros import interfaces
from nfl_safety_monitor.ros.environment import isolated_environment


def test_each_isolated_environment_is_local_and_has_its_own_domain(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "42")
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    environments = [isolated_environment() for _ in range(5)]
    assert len({each["ROS_DOMAIN_ID"] for each in environments} - {"0", "42"}) == 5
    for each in environments:
        assert each["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert "ROS_STATIC_PEERS" not in each


def test_the_messages_import_with_nothing_sourced_or_called(tmp_path):
    require_ros()
    code = (
        "from nfl_safety_monitor.msg import SafetyStatus as S;"
        "from rclpy.serialization import deserialize_message as load, serialize_message as dump;"
        "print(load(dump(S(reason='heard')), S).reason)"
    )
    for folder in (ROOT, tmp_path):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        output = subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment)
        assert output.strip() == b"heard"


def test_a_failed_build_names_its_log_and_is_not_kept(tmp_path, monkeypatch):
    require_ros()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(interfaces, "_sources", lambda: {"CMakeLists.txt": b"not cmake"})
    with pytest.raises(InputError, match=r"see .*\.log"):
        interfaces.cached_prefix()
    assert not any(path.is_dir() for path in tmp_path.glob("*/*"))


def test_an_unusable_cache_names_the_cure(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setattr(interfaces, "_spare_folder", lambda: None)
    with pytest.raises(InputError, match="XDG_CACHE_HOME"):
        interfaces.cached_prefix()


def test_the_demo_does_not_wait_for_the_services_to_be_built(tmp_path, monkeypatch):
    built = []

    def build(sources, prefix):
        built.append("srv/Backproject.srv" in sources)
        prefix.mkdir()

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(interfaces, "_build", build)
    prefixes = []
    for messages_only in ("1", "", "1"):
        monkeypatch.setenv(interfaces.MESSAGES_ONLY, messages_only)
        prefixes.append(interfaces.cached_prefix())
    assert built == [False, True]
    assert prefixes[0] != prefixes[1] == prefixes[2]
