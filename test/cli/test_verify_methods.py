"""Every method takes lists by step and every shape of start from a scenario file."""

import json

import numpy as np
import pytest
from model_builders import node, write_onnx
from random_loops import Loop

from nfl_safety_monitor import Analyzer, Ball, Box, Polytope, load_scenario
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.plots.tube import plot_tube
from nfl_safety_monitor.reach.methods import METHODS

STARTS = {
    "box": ([[1, 2], [-0.25, 0.25]], Box([1, -0.25], [2, 0.25])),
    "ball": ({"center": [1.5, 0], "radius": [0.5, 0.25]}, Ball([1.5, 0], [0.5, 0.25])),
    "halfspaces": (
        {"A": [[-1, 0], [0, -1], [1, 2]], "b": [-1, 0.25, 1.5]},
        Polytope([[-1, 0], [0, -1], [1, 2]], [-1, 0.25, 1.5]),
    ),
}
HIDDEN, OUTPUT = np.array([[1, 0.5], [-0.5, 1], [0.25, -1]]), np.array([[-0.5, -1, 0.5]])
LOOP = Loop(
    A=np.array([[[1, 0.5], [0, 1]], [[0.5, 0], [0.25, -1]]]),
    B=np.array([[[0], [0.5]], [[-0.25], [1]]]),
    c=np.array([[10, 0], [-20, 0.5]]),
    C=np.array([[[1, 0], [0, 1]], [[0, -1], [0.125, 0]]]),
    process=np.array([[[0, -0.01], [0.01, 0]], [[-0.3, 0.1], [0, 0.2]]]),
    sensor=np.array([[[0, 0], [0.02, 0]], [[-0.2, 0], [0, 0.3]]]),
    limits=np.array([[-1.0], [1.0]]),
    layers=[(HIDDEN, np.zeros(3), ["relu"] * 3), (OUTPUT, np.zeros(1), ["identity"])],
    start=np.array([[1, -0.25], [2, 0.25]]),
    euler=False,
    horizon=2,
)


def write(folder, start, wall_steps=(2, 2)):
    """The wall is where the runs are at step 1, and only then."""
    nodes = [node("MatMul", "x w", "z"), node("Relu", "z", "h"), node("MatMul", "h v", "y")]
    write_onnx(folder / "controller.onnx", nodes, {"w": HIDDEN.T, "v": OUTPUT.T}, (1, 2))
    plant = {"dt": 1, "time": "discrete", "A": LOOP.A, "B": LOOP.B, "c": LOOP.c}
    plant |= {"input_limits": [[-1, 1]], "process_noise": LOOP.process.swapaxes(1, 2)}
    scenario = {
        "plant": plant,
        "observation": {"C": LOOP.C, "noise": LOOP.sensor.swapaxes(1, 2)},
        "controller": {"file": "controller.onnx"},
        "initial_set": {start: STARTS[start][0]},
        "horizon": 2,
        "avoid": [{"over": ["x1"], "box": [[8, 15]], "steps": wall_steps}],
    }
    path = folder / "scenario.yaml"
    path.write_text(json.dumps(scenario, default=np.ndarray.tolist))
    return path


def verify(capsys, path, *words):
    code = main(["verify", str(path), "--json", *words])
    return code, json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", STARTS)
def test_lists_by_step_are_followed_from_every_start(tmp_path, capsys, method, start):
    rng = np.random.default_rng(0)
    points = rng.uniform(*LOOP.start, size=(2000, 2))
    runs = LOOP.runs(rng, starts=points[STARTS[start][1].contains(points)])
    code, report = verify(capsys, write(tmp_path, start), "--method", method)
    lower, upper = (np.array([s[side] for s in report["steps"]]) for side in ("lower", "upper"))
    assert code == 0
    assert ((lower - 1e-9 <= runs) & (runs <= upper + 1e-9)).all()
    code, report = verify(capsys, write(tmp_path, start, (1, 2)), "--method", method)
    assert (code, report["first_unproved_step"]) == (1, 1)


def test_the_partitioner_s_options_reach_the_analysis(tmp_path, capsys):
    words = ["--partitioner=uniform", "--max-calls=7", "--budget-ms=600000"]
    assert verify(capsys, write(tmp_path, "box"), *words)[1]["cells"] == 4


@pytest.mark.parametrize("facets", ["6", "[[1,1],[-1,2]]"])
def test_polytopes_are_given_in_the_json(tmp_path, capsys, facets):
    _, report = verify(
        capsys, write(tmp_path, "box"), "--method=reach-lp-solver", "--facets", facets
    )
    (piece,) = report["steps"][-1]["polytopes"]
    last = LOOP.runs(np.random.default_rng(0))[:, -1]
    assert len(piece["b"]) > 4
    assert (last @ np.transpose(piece["A"]) <= np.add(piece["b"], 1e-9)).all()


def test_polytopes_are_drawn_in_place_of_boxes(tmp_path):
    scenario = load_scenario(write(tmp_path, "box"))
    result = Analyzer(scenario, method="reach-lp-solver", facets=8).run()
    drawn = plot_tube(scenario, result, (0, 1)).axes[0].collections
    tube = next(each for each in drawn if each.get_label() == "tube")
    assert len(tube.get_paths()) == 3
    assert len(tube.get_paths()[1].vertices) > 5


@pytest.mark.parametrize(
    "word", ["--facets=[[1,", "--facets=0", "--budget-ms=nan", "--max-calls=0"]
)
def test_bad_options_exit_2(tmp_path, capsys, word):
    with pytest.raises(SystemExit) as ended:
        main(["verify", str(write(tmp_path, "box")), word])
    assert ended.value.code == 2
    assert word.partition("=")[0] in capsys.readouterr().err
