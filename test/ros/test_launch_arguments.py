"""What the launch files make of their arguments. None of this needs `launch` or ROS."""

import subprocess
import sys

import pytest
from ros_support import ROOT, write_scenario

from nfl_safety_monitor import InputError, load_scenario
from nfl_safety_monitor.ros.launching import launch_arguments as arguments
from nfl_safety_monitor.ros.launching.nav2 import nav2_remappings
from nfl_safety_monitor.scenario.parameters import DESCRIPTIONS

TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
STOP = "fallback: {command: [0, 0]}\n"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return load_scenario(write_scenario(tmp_path_factory.mktemp("arguments")))


def delivered(**texts):
    """The parameters as the node's process reads them."""
    return arguments.read_overrides(
        [arguments.overrides_argument(arguments.read_parameters(texts))]
    )


@pytest.mark.parametrize("name", DESCRIPTIONS)
def test_every_parameter_takes_its_default_written_as_an_argument(scenario, name):
    default = getattr(scenario.parameters(), name)
    text = {"start_time": "first_state", "cells": "[]"}.get(name, str(default))
    given = delivered(**{name: text})
    assert list(given) == [name]
    assert getattr(scenario.parameters(**given), name) == default


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("latch", "true", True),
        ("autostart", "False", False),
        ("rate", "20", 20.0),
        ("budget_ms", "1e-3", 0.001),
        ("threads", "2", 2),
        ("start_time", "12.5", 12.5),
        ("frame_id", "123", "123"),
        ("frame_id", "y", "y"),
        ("frame_id", "a: 'b' #$(c)", "a: 'b' #$(c)"),
        ("marker_states", "y,x", ("y", "x")),
        ("marker_states", "['y', 'x']", ("y", "x")),
        ("cells", "[4, 2]", (4, 2)),
        ("correction_weights", "1,inf", (1.0, float("inf"))),
    ],
)
def test_text_becomes_the_type_of_its_parameter(scenario, name, text, value):
    assert getattr(scenario.parameters(**delivered(**{name: text})), name) == value


def test_an_unset_argument_sets_nothing():
    assert delivered(latch="", use_sim_time="", scenario="", robot="r2") == {}


@pytest.mark.parametrize(
    ("name", "text", "cure"),
    [("latch", "ture", "true or false"), ("rate", "fast", "a number"), ("threads", "1.5", "whole")],
)
def test_text_of_another_type_is_refused(name, text, cure):
    with pytest.raises(InputError, match=f"{name} is '{text}'; give .*{cure}"):
        delivered(**{name: text})


@pytest.mark.parametrize(
    ("name", "text", "cure"),
    [
        ("marker_states", "x,q", "two or three of x, y"),
        ("closes", "never", "'early' or 'late'"),
        ("budget_ms", "-1", "0 for one pass"),
    ],
)
def test_a_value_out_of_range_is_left_for_the_node_to_refuse(scenario, name, text, cure):
    given = delivered(**{name: text})
    with pytest.raises(InputError, match=cure):
        scenario.parameters(**given)


def test_a_program_takes_a_scenario_before_its_overrides_and_refuses_broken_ones():
    assert arguments.read_overrides(["a.yaml", '--parameters={"rate": 2}']) == {
        "scenario": "a.yaml",
        "rate": 2,
    }
    with pytest.raises(InputError, match="no JSON object"):
        arguments.read_overrides(["--parameters=latch"])


def test_a_misspelt_name_is_an_error_with_a_suggestion():
    arguments.check_names(["latch", "launch-prefix"], arguments.PARAMETERS)
    with pytest.raises(InputError, match=r"'wach_only'; did you mean watch_only\?"):
        arguments.check_names(["latch", "wach_only"], arguments.PARAMETERS)
    with pytest.raises(InputError, match="--show-args"):
        arguments.check_names(["zzz"], arguments.PARAMETERS)


def test_an_inherited_name_is_doubted_only_if_it_is_undeclared_and_nearly_ours():
    (doubt,) = arguments.misspelling_warnings(
        ["latchh", "robot", "rates", "latch"], declared=["rates"]
    )
    assert "'latchh'; did you mean latch?" in doubt


def test_remappings_are_parted_by_spaces_or_commas():
    rules = arguments.read_remappings("/tf:=tf, /tf_static:=tf_static odom:=ekf/odom")
    assert rules == [*TF, ("odom", "ekf/odom")]


@pytest.mark.parametrize("rule", ["odom", "odom=ekf", "odom:=", "__ns:=/a", "a:=b;c", "a:=2d"])
def test_what_is_no_remapping_of_a_topic_is_refused(rule):
    with pytest.raises(InputError, match="FROM:=TO"):
        arguments.read_remappings(rule)


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("{type: Twist}", ("command_in", "command_out")),
        ("{type: TwistStamped, input: wish, output: /base/cmd}", ("wish", "/base/cmd")),
    ],
)
def test_under_nav2_the_command_topics_become_nav2s(tmp_path, command, names):
    path = write_scenario(tmp_path, f"{STOP}topics: {{command: {command}}}")
    rules = nav2_remappings(str(path), "cmd_vel_smoothed", "cmd_vel")
    assert rules == [*zip(names, ("cmd_vel_smoothed", "cmd_vel"), strict=True), *TF]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        (STOP, "Nav2 sends twists"),
        (f"{STOP}topics: [1]", "Nav2 sends twists"),
        ("topics: {command: {type: Twist}}", "fallback: without one"),
    ],
)
def test_under_nav2_a_scenario_that_gates_no_twists_is_refused(tmp_path, sections, words):
    with pytest.raises(InputError, match=words):
        nav2_remappings(str(write_scenario(tmp_path, sections)), "a", "b")


def test_under_nav2_no_example_stands_in_for_the_scenario():
    with pytest.raises(InputError, match="scenario:=FILE"):
        nav2_remappings("", "a", "b")


def test_the_launch_files_need_no_library_that_only_pip_installs():
    """`ros2 launch` runs in ROS's own Python, and not in the monitor's virtual environment."""
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['numba', 'pydantic', 'onnx', 'rosbags']));"
        "from nfl_safety_monitor.ros import environment;"
        "from nfl_safety_monitor.ros.launching import launch_arguments, nav2"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
