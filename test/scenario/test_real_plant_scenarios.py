"""Continuous time, ready models, angles and intervals, from the scenario file to the report."""

import json
from dataclasses import replace

import jsonschema
import numpy as np
import pytest
import yaml
from model_builders import write_scenario

from nfl_safety_monitor import Analyzer, InputError, LinearPlant, load_scenario
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.plots.tube import plot_tube
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.partitioners.guided import sampled_hull
from nfl_safety_monitor.scenario.json_schema import json_schema
from nfl_safety_monitor.simulation.simulated_robot import SimulatedRobot

MATRICES = {"A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]]}
PENDULUM = {"model": "pendulum", "time": "continuous", "parameters": {"mass": 1, "length": 2}}
SLIDING = {"time": "continuous", "equations": ["k", "0"], "parameters": {"k": [1, 3], "g": 2}}
STILL = {"box": [[0, 0], [0, 0]]}


@pytest.fixture
def write(tmp_path):
    """A scenario of two states and one input, with these keys under `plant` and at the top."""

    def write(plant, **keys):
        path = write_scenario(tmp_path)
        content = yaml.safe_load(path.read_text())
        del content["avoid"]
        content |= {"plant": {"states": ["x", "v"], "dt": 0.1, "time": "discrete", **plant}, **keys}
        jsonschema.validate(content, json_schema())
        path.write_text(yaml.safe_dump(content))
        return path

    return write


@pytest.mark.parametrize(
    "plant",
    [
        {"A": [[1, [0.1, 0.2]], [0, 1]], "B": [[0], [[1, 3]]], "c": [0, -1]},
        {"A": [[1, [0.1, 0.2]], [0, 1]], "B": [0, [1, 3]], "c": [0, -1]},
        {
            "A": [[1, "a"], [0, 1]],
            "B": [0, "b + a - a"],
            "c": [0, "-g/2"],
            "parameters": {"a": [0.1, 0.2], "b": [1, 3], "g": 2},
        },
    ],
)
def test_an_entry_may_be_an_interval_or_an_expression(write, plant):
    plant = load_scenario(write(plant)).plant
    assert plant.unknowns.tolist() == [[0.1, 1], [0.2, 3]]
    moved = plant.step(np.array([1.0, 2.0]), np.array([0.5]), unknowns=np.array([0.2, 3]))
    assert moved == pytest.approx([1.4, 2.5])


def test_fixed_parameters_and_lists_by_step_keep_a_plant_linear(write):
    plant = load_scenario(write({**MATRICES, "B": [0, "1/m"], "parameters": {"m": 4}})).plant
    assert isinstance(plant, LinearPlant) and plant.B.tolist() == [[[0], [0.25]]]
    by_step = [[[0, 1], [0, 1]], [[1, 2], [3, 4]]]
    assert load_scenario(write({**MATRICES, "A": by_step}, horizon=2)).plant.A.tolist() == by_step


def test_a_model_brings_its_names_angles_and_parameters(write):
    path = write(PENDULUM, observation={"expressions": ["length*sin(x)", "gravity"]})
    scenario = load_scenario(path)
    assert (scenario.plant.inputs, scenario.plant.angles) == (("torque",), (0,))
    assert scenario.sensor(np.array([np.pi / 2, 0])) == pytest.approx([2, 9.81])
    assert load_scenario(write({**PENDULUM, "angles": []})).plant.angles == ()


@pytest.mark.parametrize(
    ("plant", "keys", "message"),
    [
        ({**PENDULUM, "model": "pendulm"}, {}, "plant.model: there is no model"),
        ({**PENDULUM, **MATRICES}, {}, "plant.A: does not go with `model`"),
        ({**PENDULUM, "time": "discrete"}, {}, "plant.time: a ready model gives rates"),
        ({**PENDULUM, "parameters": {"mas": 1}}, {}, "plant.parameters.mas: .* it has mass"),
        ({**PENDULUM, "parameters": {"mass": 1}}, {}, "plant.parameters: the model needs length"),
        ({**PENDULUM, "angles": ["y"]}, {}, r"plant.angles\[0\]: no state is named"),
        ({**MATRICES, "angles": ["v"]}, {}, "plant.angles: A makes the motion depend"),
        ({**MATRICES, "B": [0, [2, 1]]}, {}, r"plant.B\[1\]: an interval is \[lower, upper\]"),
        ({**MATRICES, "B": [0, "x"], "parameters": {"k": 1}}, {}, r"B\[1\]: unknown name 'x'"),
        ({**MATRICES, "B": [0, "1/k"], "parameters": {"k": 0}}, {}, r"B\[1\]: its value"),
        ({**MATRICES, "parameters": {"k": [1, 2]}}, {}, "plant.parameters: no entry"),
        ({"A": [MATRICES["A"]] * 3, "B": [0, [1, 2]]}, {}, "plant.A: a list by step"),
        (SLIDING, {"observation": {"expressions": ["x", "k"]}}, r"ns\[1\]: .* is an interval"),
        (SLIDING, {"observation": {"expressions": ["y", "v"]}}, r"ns\[0\]: unknown name 'y'"),
        (SLIDING, {"observation": {"expressions": ["x"], "C": [1, 0]}}, "C: does not go with"),
        (PENDULUM, {"avoid": [{"ball": {"center": [0, 0], "radius": 1}}]}, r"avoid\[0\]: .* a box"),
    ],
)
def test_a_mistake_is_reported_at_its_key(write, plant, keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario(write(plant, **keys))


def test_the_report_gives_the_time_and_the_parameters_of_a_breach(write, capsys):
    wall = {"name": "wall", "over": ["x"], "box": [[0.04, 0.05]]}
    path = str(write(SLIDING, initial_set=STILL, avoid=[wall], horizon=1))
    assert main(["verify", path, "--json"]) == 1
    run = json.loads(capsys.readouterr().out)["counterexample"]
    assert list(run["parameters"]) == ["k"]
    assert 0.04 <= run["state"][0] <= 0.05
    assert run["state"][0] == pytest.approx(run["parameters"]["k"] * run["time"])
    assert main(["verify", path]) == 1
    table = capsys.readouterr().out
    assert f"between steps 0 and 1, after {run['time']:.5g} s" in table
    assert f"with k = {run['parameters']['k']:.5g}" in table


def test_the_plot_crosses_the_breach_on_the_turn_where_it_happens(write):
    start, wall = {"box": [[6.2, 6.2], [0, 0]]}, {"over": ["x"], "box": [[0, 0.01]]}
    scenario = load_scenario(write({**SLIDING, "angles": ["x"]}, initial_set=start, avoid=[wall]))
    result = Analyzer(scenario).run()
    (axes,) = plot_tube(scenario, result, (0, 1)).axes
    (cross,) = (line for line in axes.lines if line.get_marker() == "X")
    assert cross.get_xydata()[0] == pytest.approx(result.counterexample.state)
    (drawn,) = (each for each in axes.collections if each.get_label() == "avoid")
    assert drawn.get_paths()[0].vertices[:, 0].min() == pytest.approx(2 * np.pi)


def test_the_simulator_keeps_its_parameters_and_sizes_its_error_by_the_expressions(write):
    sensor = {"expressions": ["g*x", "v"], "noise": [[-0.1, 0.1], [0, 0]]}
    scenario = load_scenario(write(SLIDING, initial_set=STILL, observation=sensor))
    robots = [SimulatedRobot(scenario, seed=seed) for seed in range(2)]
    for robot in robots:
        for step in range(1, 4):
            robot.advance(np.zeros(1))
            assert robot.state[0] == pytest.approx(0.1 * step * robot.unknowns[0])
        assert robot.estimate()[1] == pytest.approx([0.05, 0])
    assert 1 <= robots[0].unknowns[0] != robots[1].unknowns[0] <= 3


def test_the_partitioners_sample_the_range_of_a_parameter(write):
    scenario = replace(load_scenario(write(SLIDING, initial_set=STILL)), horizon=1)
    lower, upper = sampled_hull(scenario, scenario.initial_set, Conditions())
    assert [lower[1, 0], upper[1, 0]] == pytest.approx([0.1, 0.3])
