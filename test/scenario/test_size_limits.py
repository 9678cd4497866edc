"""Large input is refused at once past a limit, and below it costs no more than the job."""

import json

import numpy as np
import pytest
from model_builders import node, write_onnx, write_scenario

from nfl_safety_monitor import Analyzer, load_network, load_scenario
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks import compiled
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.networks.readers import lowering, tracer
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.output_bounds import output_bounds
from nfl_safety_monitor.sets.shapes import Box

A_TEXT, B_TEXT = "[[1, 0.1], [0, 1]]", "[[0], [0.1]]"


@pytest.mark.parametrize(
    ("states", "time", "cause"),
    [(1001, "discrete", "over the limit of 1,000"), (400, "continuous", "may have 75,000 entries")],
)
def test_too_large_a_plant_is_refused(tmp_path, states, time, cause):
    np.savez(tmp_path / "p.npz", A=np.ones((states, states), bool), B=np.ones((states, 1)))
    edits = [(A_TEXT, "{file: p.npz, key: A}"), (B_TEXT, "{file: p.npz, key: B}")]
    with pytest.raises(InputError, match=rf"plant\.A: .*{cause}"):
        load_scenario(write_scenario(tmp_path, *edits, ("discrete", time)))


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [(tracer, "MAX_LAYERS", "over 9 layers"), (lowering, "MAX_NEURONS", "over 9 neurons")],
)
def test_too_large_a_network_is_refused(tmp_path, monkeypatch, module, limit, cause):
    names = ["x", *(f"h{i}" for i in range(9)), "y"]
    nodes = [node("Tanh", names[i], names[i + 1]) for i in range(10)]
    monkeypatch.setattr(module, limit, 9)
    with pytest.raises(InputError, match=cause):
        load_network(write_onnx(tmp_path / "deep.onnx", nodes, {}))


def deep_network(layers):
    rng = np.random.default_rng(0)
    widths = [4, *rng.choice([4, 4, 9], layers)]
    shapes = zip(widths[1:], widths, strict=False)
    weights = [np.eye(*shape) + rng.normal(size=shape) / 50 for shape in shapes]
    return Network([Layer(w, rng.normal(size=len(w)) / 50, "tanh") for w in weights])


def test_the_memory_of_a_bound_grows_with_the_depth_and_not_its_square():
    def size(layers):
        values = (each.values for each in compiled.compile_network(deep_network(layers)).layers)
        return sum({each.rows.ctypes.data: each.rows.nbytes for each in values}.values())

    assert size(400) < 4 * size(100)


def test_layers_that_share_their_rows_give_the_same_bounds(monkeypatch):
    network, box = deep_network(60), Box(np.full(4, -0.1), np.full(4, 0.2))
    shared = output_bounds(network, box)
    monkeypatch.setattr(compiled, "_LAYERS_WITH_OWN_ROWS", 60)
    np.testing.assert_array_equal(shared, output_bounds(network, box))
    assert np.isfinite(shared).all()


def test_verify_prepares_only_the_steps_of_its_horizon(tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "c.npy", np.random.default_rng(0).normal(size=(300, 2)))
    path = write_scenario(tmp_path, (B_TEXT, f"{B_TEXT}\n  c: {{file: c.npy}}"))
    whole, steps, sampled = Analyzer(load_scenario(path)).run(), set(), LinearPlant.sampled
    monkeypatch.setattr(LinearPlant, "sampled", lambda p, step: steps.add(step) or sampled(p, step))
    main(["verify", str(path), "--json"])
    assert max(steps) <= 3
    assert json.loads(capsys.readouterr().out)["steps"][-1]["upper"] == whole.upper[-1].tolist()
