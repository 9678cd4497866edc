"""A plant is called symmetric only if its runs move and turn with their start."""

import pytest

from nfl_safety_monitor import EquationPlant, InputError, LinearPlant, ready_model
from nfl_safety_monitor.plants.observation import ExpressionObservation
from nfl_safety_monitor.plants.symmetry import ignores_heading, ignores_position

ROLLING = {"x": "v*cos(h)", "y": "v*sin(h)", "h": "w"}


@pytest.mark.parametrize(
    ("changes", "position", "heading"),
    [
        ({}, True, True),
        ({"x": "v*cos(h) - w*sin(h)", "y": "w*cos(h) + sin(h)*v"}, True, True),
        ({"x": "v*cos(h) + w*sin(h)", "y": "w*cos(h) + sin(h)*v"}, True, False),
        ({"x": "v*cos(h) + 0.1"}, True, False),
        ({"x": "2*v*cos(h)"}, True, False),
        ({"y": "-v*sin(h)"}, True, False),
        ({"h": "w - sin(h)"}, True, False),
        ({"x": "v*cos(h) + noise(v)"}, True, False),
        ({"h": "w + tanh(y)"}, False, True),
        ({"x": "v*cos(h) - x"}, False, False),
    ],
)
def test_equations_are_symmetric_only_if_the_pose_enters_as_a_rigid_motion(
    changes, position, heading
):
    plant = EquationPlant(ROLLING | changes, inputs=["v", "w"], dt=0.1, time="continuous")
    assert (ignores_position(plant, 0, 1), ignores_heading(plant, 0, 1, 2)) == (position, heading)


@pytest.mark.parametrize(("x", "holds"), [("x + u", True), ("u", False), ("0.9*x + u", False)])
def test_a_discrete_plant_must_keep_its_position(x, holds):
    plant = EquationPlant({"x": x, "y": "y"}, inputs=["u"], dt=0.1, time="discrete")
    assert ignores_position(plant, 0, 1) == holds


def test_the_symmetries_of_ready_and_linear_models_are_found():
    base = ready_model(
        "wheeled_base", dt=0.1, parameters={"speed_lag": 0.1, "turn_lag": [0.1, 0.2]}
    )
    assert ignores_position(base, 0, 1) and ignores_heading(base, 0, 1, 2)
    assert ignores_position(LinearPlant([[1, 0], [0, 1]], [[1], [0]], dt=0.1), 0, 1)
    assert not ignores_position(LinearPlant([[1, 0], [0.1, 1]], [[1], [0]], dt=0.1), 0, 1)


def test_only_a_plant_takes_noise():
    with pytest.raises(InputError, match="noise"):
        ExpressionObservation(["noise(x)"], states=["x"])
