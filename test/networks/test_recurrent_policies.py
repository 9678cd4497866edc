"""LSTMs, GRUs and RNNs load as the step that their framework computes, and are bounded."""

import json

import numpy as np
import onnx
import onnxruntime
import pytest
from model_builders import node, write_onnx
from random_loops import draw

torch = pytest.importorskip("torch", reason="torch writes the policies")
from torch import nn
from torch_exports import exported

from nfl_safety_monitor import (
    Analyzer,
    Box,
    InputError,
    LinearPlant,
    Problem,
    load_network,
    load_scenario,
)
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.networks.readers import cells
from nfl_safety_monitor.reach.output_bounds import output_bounds

pytestmark = pytest.mark.filterwarnings("ignore")


class Policy(nn.Module):
    """A normaliser, the recurrent layer and a head. Subclasses differ in where the state is."""

    def __init__(self, kind, layers=2, **options):
        super().__init__()
        torch.manual_seed(0)
        self.rnn, self.head = kind(3, 4, layers, **options), nn.Linear(4, 2)
        self.register_buffer("mean", torch.randn(3))
        self.register_buffer("h", torch.zeros(layers * (1 + self.rnn.bidirectional), 1, 4))
        self.register_buffer("c", torch.zeros_like(self.h))
        self.eval().requires_grad_(False)

    def seen(self, x):
        return ((x - self.mean) / 0.5).unsqueeze(0)


class LstmInBuffers(Policy):
    def forward(self, x):
        y, (h, c) = self.rnn(self.seen(x), (self.h, self.c))
        self.h[:] = h
        self.c[:] = c
        return self.head(y[0])


class AssignedState(Policy):
    def forward(self, x):
        y, self.h = self.rnn(self.seen(x), self.h)
        return self.head(y[0])


class LstmInArguments(Policy):
    def forward(self, x, h, c):
        y, (h, c) = self.rnn(self.seen(x), (h, c))
        return self.head(y[0]), c, h  # Not in the order of the arguments.


class OptionalState(Policy):
    def forward(self, x, state: tuple[torch.Tensor, torch.Tensor] | None = None):
        y, after = self.rnn(self.seen(x), state)
        return self.head(y[0]), after


class StateInArgument(Policy):
    def forward(self, x, h):
        y, h = self.rnn(self.seen(x), h)
        return self.head(y[0]), h


def loaded(module, form, folder):
    parts = {LstmInArguments: 2, StateInArgument: 1}.get(type(module), 0)
    example = torch.zeros(1, 3), *(module.h.clone() for _ in range(parts))
    return load_network(exported(module, form, folder, *example))


def in_torch(module, points):
    """[action, next hidden state] at each point of [observation, hidden state]."""
    x = torch.tensor(points, dtype=module.h.dtype)
    parts = x[:, 3:].reshape(len(x), -1, len(module.h), 4).permute(1, 2, 0, 3).contiguous()
    is_lstm = len(parts) == 2
    y, after = module.rnn(module.seen(x[:, :3]), tuple(parts) if is_lstm else parts[0])
    flat = [each.transpose(0, 1).flatten(1) for each in (after if is_lstm else [after])]
    return torch.cat([module.head(y[0]), *flat], 1).numpy()


@pytest.mark.parametrize(
    ("module", "form"),
    [
        (LstmInBuffers(nn.LSTM), "script"),
        (LstmInBuffers(nn.LSTM, 1, bias=False), "module"),
        (AssignedState(nn.GRU), "script"),
        (LstmInArguments(nn.LSTM, 1), "trace"),
        (LstmInArguments(nn.LSTM), "onnx"),
        (OptionalState(nn.LSTM), "script"),
        (StateInArgument(nn.GRU), "onnx"),
        (StateInArgument(nn.RNN, 1), "onnx"),
        (StateInArgument(nn.RNN, nonlinearity="relu"), "trace"),
    ],
    ids=lambda each: each if isinstance(each, str) else f"{type(each).__name__}-{each.rnn.mode}",
)
def test_a_step_matches_torch_and_lies_in_its_bounds(module, form, tmp_path):
    network, rng = loaded(module, form, tmp_path), np.random.default_rng(0)
    assert network.hidden == module.h.numel() * (2 if module.rnn.mode == "LSTM" else 1)
    for radius in (0.0, 0.02, 1.0):
        centre = rng.normal(size=3 + network.hidden).astype(np.float32)
        box = np.float64([centre - radius, centre + radius])
        points = draw(rng, box, 200)
        expected = in_torch(module, points)
        found = np.hstack(network.step(points[:, :3], points[:, 3:]))
        np.testing.assert_allclose(found, expected, atol=1e-5)
        lower, upper = output_bounds(network.in_float32().cell, Box(*box))
        assert ((lower <= expected) & (expected <= upper)).all()
        assert radius == 1 or (upper - lower <= 2.5 * np.ptp(expected, axis=0) + 1e-3).all()


@pytest.mark.parametrize("module", [LstmInArguments(nn.LSTM), StateInArgument(nn.GRU)])
def test_h_stays_within_one_however_wide_the_observations(module, tmp_path):
    network = loaded(module, "onnx", tmp_path)
    hidden = np.zeros((2, network.hidden))
    for _ in range(10):
        box = np.hstack([np.outer([-50, 50], np.ones(3)), hidden])
        hidden = output_bounds(network.cell, Box(*box))[:, 2:]
    assert 0.9 < np.abs(hidden[:, :8]).max() < 1 + 1e-9


@pytest.mark.parametrize("module", [LstmInArguments(nn.LSTM), StateInArgument(nn.GRU)])
def test_closed_loop_runs_in_torch_stay_in_the_tube(module, tmp_path):
    A, B, start = 0.9 * np.eye(3), 0.1 * np.eye(3, 2), np.outer([0.2, 0.3], np.ones(3))
    network = loaded(module, "onnx", tmp_path).in_float32()
    plant = LinearPlant(A, B, dt=1)
    problem = Problem(plant=plant, controller=network, initial_set=Box(*start), horizon=40)
    result = Analyzer(problem, budget_ms=20, tighten=True).run()
    x, hidden = draw(np.random.default_rng(0), start, 100), np.zeros((100, network.hidden))
    for k in range(1, 41):
        u, hidden = np.hsplit(in_torch(module, np.hstack([x, hidden])), [2])
        x = x @ A.T + u @ B.T
        assert ((result.lower[k] <= x) & (x <= result.upper[k])).all()
    assert (result.upper[40] - result.lower[40] < 2 * np.ptp(x, axis=0)).all()


def test_scales_and_limits_leave_the_hidden_state_alone(tmp_path):
    network = loaded(StateInArgument(nn.GRU), "onnx", tmp_path)
    x, hidden = np.random.default_rng(0).normal(size=(9, 3)), np.full(8, 0.9)
    changed = network.rescaled([2, -3], 0.1).clipped(np.full(2, -0.2), np.full(2, 0.3))
    (y, after), (changed_y, changed_after) = network.step(x, hidden), changed.step(x, hidden)
    np.testing.assert_allclose(changed_y, np.clip(y * [2, -3] + 0.1, -0.2, 0.3))
    np.testing.assert_array_equal(changed_after, after)
    with pytest.raises(InputError, match="recurrent"):
        _ = network.layers


def test_inspect_starts_from_a_zero_hidden_state(tmp_path, capsys):
    module = LstmInBuffers(nn.LSTM, 1)
    words = ["inspect", str(exported(module, "script", tmp_path)), "--at", "1", "--radius", "0.01"]
    assert main(words) == 0 and "zero hidden state" in capsys.readouterr().out
    assert main([*words, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["inputs"], found["outputs"], found["hidden"]) == (3, 2, 8)
    assert found["output"] == pytest.approx(module(torch.ones(1, 3))[0].tolist(), abs=1e-6)
    assert np.subtract(found["upper"], found["lower"]).max() < 0.02


def test_init_writes_a_scenario_for_the_observation_alone(tmp_path):
    path = exported(AssignedState(nn.GRU), "script", tmp_path)
    assert main(["init", str(path), "--out", str(tmp_path)]) == 0
    scenario = load_scenario(tmp_path / "scenario.yaml")
    assert (scenario.sensor.outputs, len(scenario.plant.inputs)) == (3, 2)


def test_the_self_check_sees_a_wrong_next_state(tmp_path, monkeypatch):
    """The action does not depend on the c that a step hands on."""
    unroll = cells.unroll

    def forgetful(step, gates, sequence, state):
        outputs, (h, _) = unroll(step, gates, sequence, state)
        return outputs, (h, state[1])

    monkeypatch.setattr(cells, "unroll", forgetful)
    for module, form in [(LstmInBuffers, "script"), (LstmInArguments, "onnx")]:
        with pytest.raises(InputError, match="self-check failed"):
            loaded(module(nn.LSTM, 1), form, tmp_path)


def test_what_cannot_be_followed_is_refused_by_name(tmp_path):
    used, aliased = LstmInBuffers(nn.LSTM, 1), LstmInBuffers(nn.LSTM, 1)
    used(torch.ones(1, 3))
    aliased.c = aliased.h
    both_ways = StateInArgument(nn.GRU, bidirectional=True)
    both_ways.head = nn.Linear(8, 2)
    for module, form, cause in [
        (used, "script", "not zero"),
        (aliased, "script", "share memory"),
        (both_ways, "trace", "bidirectional"),
        (both_ways, "onnx", "bidirectional"),
    ]:
        with pytest.raises(InputError, match=f"{cause}.*`fallback`"):
            loaded(module, form, tmp_path)
    loaded(StateInArgument(nn.GRU), "onnx", tmp_path)
    model = onnx.load(tmp_path / "policy.onnx")
    with pytest.raises(InputError, match="is its hidden state"):
        load_network(tmp_path / "policy.onnx", constants={model.graph.input[1].name: 0})
    model.graph.output.pop()
    onnx.save(model, tmp_path / "policy.onnx")
    with pytest.raises(InputError, match="0 outputs give the next one"):
        load_network(tmp_path / "policy.onnx")


@pytest.mark.parametrize("linear_before_reset", [0, 1])
def test_a_gru_over_a_stacked_history_is_unrolled(linear_before_reset, tmp_path):
    rng = np.random.default_rng(0)
    shapes = {"w": (1, 6, 3), "r": (1, 6, 2), "b": (1, 12)}
    weights = {name: rng.normal(size=shape) for name, shape in shapes.items()}
    gru = node("GRU", "x w r b", "y", hidden_size=2, linear_before_reset=linear_before_reset)
    path = write_onnx(tmp_path / "m.onnx", [gru], weights, (4, 1, 3))
    x = rng.normal(size=(4, 1, 3)).astype(np.float32)
    (expected,) = onnxruntime.InferenceSession(path).run(None, {"x": x})
    np.testing.assert_allclose(load_network(path)(x.ravel()), expected.ravel(), atol=1e-5)


def test_unitrees_lstm_matches_torch_over_a_sequence(shared):
    path = shared / "policies/unitree_rl_gym_g1_motion.pt"
    network, module, hidden = load_network(path), torch.jit.load(path), np.zeros(128)
    for x in np.random.default_rng(0).normal(size=(30, 47)).astype(np.float32):
        action, hidden = network.step(x, hidden)
        np.testing.assert_allclose(action, module(torch.tensor(x)[None]).detach()[0], atol=1e-4)
    stored = torch.cat([module.hidden_state, module.cell_state]).detach().ravel()
    np.testing.assert_allclose(hidden, stored, atol=1e-4)
