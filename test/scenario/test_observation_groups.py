"""The keys that describe an observation as it was trained."""

import numpy as np
import pytest
from model_builders import write_scenario
from remembering_support import write_dense

from nfl_safety_monitor import InputError, load_scenario

RANGES = "{ranges: scan, count: 2, clip: [0, 1]"


def _load(folder, observation, inputs=2, controller="", outputs=1):
    edit = ("file: controller.onnx\n", f"file: other.onnx\n{controller}")
    path = write_scenario(folder, edit, extra=f"observation:\n  {observation}\n")
    write_dense(folder / "other.onnx", [(np.ones((outputs, inputs)), np.zeros(outputs))])
    return load_scenario(path)


def _inputs(scenario, states):
    law, memory, seen = scenario.law, scenario.law.start, []
    for state in np.array(states, dtype=float):
        seen.append(law.observe(state, 0.0, memory).tolist())
        memory = law.act(state, 0.0, memory)[1]
    return seen


@pytest.mark.parametrize(
    ("observation", "expected"),
    [
        ("history: 2", [[1, 2, 1, 2], [1, 2, 3, 4]]),
        ("{history: 2, history_start: zeros}", [[0, 0, 1, 2], [1, 2, 3, 4]]),
        ("{history: 2, history_order: newest_first}", [[1, 2, 1, 2], [3, 4, 1, 2]]),
        (
            "expressions: [{values: [x], history: 2}, {values: [v], history: 2}]",
            [[1, 1, 2, 2], [1, 3, 2, 4]],
        ),
        ("expressions: [x..v, {last: output}, {last: command}]", [[1, 2, 0, 0], [3, 4, 3, 1]]),
        (
            "expressions: "
            "[{values: [x..v, 7, x*v], clip: [2, 9], subtract: [1, 2, 3, 4], scale: -1}]",
            [[-1, 0, -4, 2], [-2, -2, -4, -5]],
        ),
    ],
)
def test_groups_and_histories_lie_in_the_order_that_they_are_written(
    tmp_path, observation, expected
):
    assert _inputs(_load(tmp_path, observation, 4), [[1, 2], [3, 4]]) == expected


def test_480_inputs_take_a_line_a_group(tmp_path):
    joints = [f"q{i}" for i in range(29)]
    rates = "\n".join(f"    {name}: a" for name in [*joints, *(f"d{x}" for x in joints)])
    write_dense(tmp_path / "c.onnx", [(np.ones((1, 480)), np.zeros(1))])
    (tmp_path / "s.yaml").write_text(
        f"""
plant:
  equations:
{rates}
  inputs: [a]
  dt: 0.02
  time: euler
observation:
  expressions:
  - {{topic: imu, type: Imu, fields: [orientation.x, orientation.y], clip: [-1, 1], history: 5}}
  - {{topic: cmd_vel, fields: [linear.x, linear.y, angular.z], clip: [-1, 1], history: 5}}
  - {{topic: extra, type: Float64MultiArray, count: 32, clip: [-1, 1], history: 5}}
  - {{values: [q0..q28], subtract: 0.1, history: 5}}
  - {{values: [dq0..dq28], scale: 0.05, history: 5}}
  - {{last: output, history: 5}}
controller: {{file: c.onnx}}
horizon: 2
"""
    )
    scenario = load_scenario(tmp_path / "s.yaml")
    assert [feed.columns[0] for feed in scenario.feeds] == [8, 22, 153]


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        ("expressions: [{ranges: scan, count: 2}]", r"expressions\[0\].clip.*finite"),
        ("expressions: [{ranges: scan, clip: [0, 1]}]", "give `count`"),
        (f"expressions: [{RANGES}, min_gap: 0.2}}]", "no scan under `obstacles.sources`"),
        (f"expressions: [{RANGES}, angles: [0, 180]}}]", "in radians"),
        (f"expressions: [{RANGES}, fields: [a]}}]", "does not go with `ranges`"),
        (f"expressions: [{RANGES}, scael: 2}}]", "did you mean `scale`"),
        (f"expressions: [{RANGES}, scale: [1, 2, 3]}}]", "a list of 2, one for each value"),
        ("expressions: [{ranges: scan, count: 99999999999, clip: [0, 1]}]", "from 1 to 4,096"),
        ("expressions: [{values: [x], last: output}]", "give exactly one"),
        ("expressions: [{last: action}, x]", r"expressions\[0\].last.*'output' or 'command'"),
        ("expressions: [x, {values: [w]}]", r"expressions\[1\].*unknown name 'w'"),
        ("expressions: [x, {values: ['x, v'], clip: [0, 1]}]", "not one whole expression"),
        ("expressions: [v..x]", "no span of states"),
        ("expressions: [[x, v]]", "one expression, or a group"),
        ("expressions: [goal_x, x]", "which states are the position"),
        ("expressions: [{topic: a b, count: 2, clip: [0, 1]}]", "not a topic's name"),
        ("expressions: [{topic: j, fields: [linear.w], clip: [0, 1]}]", "a twist has no linear.w"),
        ("expressions: [{topic: j, type: Odd, count: 2, clip: [0, 1]}]", "as package/Name"),
        ("expressions: [{topic: j, type: a/B, fields: [__dict__], clip: [0, 1]}]", "is no field"),
        ("expressions: [{topic: state, type: a/B, count: 2, clip: [0, 1]}]", "two uses"),
        ("history: 0", "1 or more steps"),
        ("history: 3", "takes 2 inputs, but the observation has 6"),
        ("{history: 2, C: [1, 0]}", "write its rows as `expressions`"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, observation, message):
    with pytest.raises(InputError, match=message):
        _load(tmp_path, observation)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        ("  actions: [-1, 0, 1]\n", r"controller.actions.*3 actions.*2 outputs"),
        ("  actions: [-1, 1]\n  output_scale: 2\n", "does not go with `actions`"),
        ("  actions: [-1, inf]\n", "controller.actions"),
        ("  actions: [-1, 1]\n  hidden_topic: h\n", "not recurrent"),
        ("", "give their commands under `actions`"),
    ],
)
def test_a_controllers_actions_must_fit_it(tmp_path, controller, message):
    with pytest.raises(InputError, match=message):
        _load(tmp_path, "expressions: [x, v]", controller=controller, outputs=2)
