"""`nfl-monitor inspect`."""

import json

import numpy as np
import onnxruntime
import pytest
from random_loops import draw, random_box, random_loop

from nfl_safety_monitor import Box, Layer, Network
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.reach.output_bounds import output_bounds
from nfl_safety_monitor.reach.solvers.network_bounds import NetworkBounds

MODEL = str(example_path("double_integrator").with_name("controller.onnx"))


def report(capsys, *words):
    assert main(["inspect", MODEL, "--json", *words]) == 0
    return json.loads(capsys.readouterr().out)


def reference(points):
    session = onnxruntime.InferenceSession(MODEL)
    name = session.get_inputs()[0].name
    return np.array([session.run(None, {name: np.float32([x])})[0][0] for x in points])


def test_the_output_and_the_bounds_agree_with_the_files_runtime(capsys):
    found = report(capsys, "--at", "[-1, 0.5]", "--radius", "[0.5, 0.25]")
    assert (found["inputs"], found["outputs"], found["compiled"]) == (2, 1, True)
    assert found["output"] == pytest.approx(reference([[-1, 0.5]])[0], abs=1e-5)
    outputs = reference(draw(np.random.default_rng(0), np.array([[-1.5, 0.25], [-0.5, 0.75]]), 200))
    assert found["lower"][0] - 1e-5 <= outputs.min() < outputs.max() <= found["upper"][0] + 1e-5


def test_without_a_radius_the_bounds_are_those_of_the_point(capsys):
    found = report(capsys, "--at", "1")
    assert found["lower"] <= found["output"] <= found["upper"] <= [found["lower"][0] + 1e-9]


def test_the_table_lists_the_layers_and_rounds_outward(capsys):
    found = report(capsys, "--radius", "0.3")
    assert main(["inspect", MODEL, "--radius", "0.3"]) == 0
    _, layers, outputs = capsys.readouterr().out.split("\n\n")
    assert len(layers.splitlines()) == 1 + len(found["layers"]) and "relu" in layers
    lower, upper = map(float, outputs.split()[-2:])
    assert 0 <= found["lower"][0] - lower < 1e-5 and 0 <= upper - found["upper"][0] < 1e-5


def test_bounds_that_overflow_are_null(capsys):
    found = report(capsys, "--radius", "1e305")
    assert found["lower"] == found["upper"] == [None]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--at", "[1, 2, 3]"], "takes 2 inputs"),
        (["--at", "[1]"], "takes 2 inputs"),
        (["--at", "[1, x]"], "give numbers"),
        (["--at", "[1, nan]"], "--at"),
        (["--radius", "-1"], "negative"),
        (["--radius", "inf"], "--radius"),
    ],
)
def test_bad_options_are_named(capsys, words, said):
    assert main(["inspect", MODEL, *words]) == 2
    out, error = capsys.readouterr()
    assert not out and said in error


@pytest.mark.parametrize("seed", range(20))
def test_bounds_hold_sampled_outputs_and_are_no_looser_than_crown(seed):
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    network = loop.network()
    box = random_box(rng, network.inputs, 0.5)
    bounds, outputs = output_bounds(network, Box(*box)), loop.policy(draw(rng, box, 500))
    assert ((outputs >= bounds[0] - 1e-12) & (outputs <= bounds[1] + 1e-12)).all()
    crown = NetworkBounds(network).crown(box)[-1]
    assert (np.ptp(bounds, axis=0) <= np.ptp(crown, axis=0) + 1e-8).all()


def test_a_wide_linear_input_is_bounded_exactly():
    first, second = np.random.default_rng(0).normal(size=(2, 30, 480))
    network = Network([Layer(first, np.zeros(30)), Layer(second[:, :30], np.zeros(30))])
    reach = np.abs(second[:, :30] @ first).sum(axis=1)
    assert np.allclose(output_bounds(network, Box(-np.ones(480), np.ones(480))), [-reach, reach])
