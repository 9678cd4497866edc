"""A policy that ends in a choice loads as the scores of its actions."""

import numpy as np
import pytest
from model_builders import node, write_onnx

from nfl_safety_monitor import InputError, load_network, load_scenario
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.networks.readers import discrete, tracer

RNG = np.random.default_rng(0)
WEIGHT, POINTS = RNG.normal(size=(4, 4)).astype(np.float32), RNG.normal(size=(50, 4))
SCORES = node("MatMul", "x w", "s")
NORMALISED = [node("ReduceLogSumExp", "s", "total", axes=[1]), node("Sub", "s total", "logs")]


def onnx_policy(folder, *nodes):
    constants = {"w": WEIGHT, "pairs": [2, 2], "bonus": [0.0, 0, 0, 0.5]}
    ending = node("Cast", "choice", "y", to=1)
    return load_network(write_onnx(folder / "m.onnx", [SCORES, *nodes, ending], constants))


@pytest.mark.parametrize(
    "nodes",
    [
        [node("Identity", "s", "p")],
        [node("LogSoftmax", "s", "p")],
        [*NORMALISED, node("Softmax", "logs", "p")],
    ],
    ids=["plain", "log-softmax", "categorical"],
)
def test_onnx_gives_the_scores_before_argmax(nodes, tmp_path):
    network = onnx_policy(tmp_path, *nodes, node("ArgMax", "p", "choice", axis=1))
    assert network.is_discrete
    np.testing.assert_allclose(network(POINTS), POINTS @ WEIGHT, atol=1e-12)


@pytest.mark.parametrize(
    "nodes",
    [
        [node("Reshape", "s pairs", "r"), node("ArgMax", "r", "choice", axis=1)],
        [node("ArgMax", "s", "choice", axis=0)],
        [node("ArgMax", "s", "a", axis=1), node("Neg", "a", "choice")],
        [
            node("Softmax", "s", "p"),
            node("Add", "p bonus", "q"),
            node("ArgMax", "q", "choice", axis=1),
        ],
    ],
    ids=["two choices", "over the batch", "a changed index", "changed probabilities"],
)
def test_anything_but_one_final_choice_is_refused(nodes, tmp_path):
    with pytest.raises(InputError, match="leave `controller` out"):
        onnx_policy(tmp_path, *nodes)


def test_the_self_check_sees_scores_that_are_slightly_wrong(tmp_path, monkeypatch):
    argmax, error = discrete.argmax, np.array([0, 0.002, 0, 0])
    monkeypatch.setattr(discrete, "argmax", lambda x, *rest: argmax(tracer.add(x, error), *rest))
    with pytest.raises(InputError, match="self-check failed: the action"):
        onnx_policy(tmp_path, node("ArgMax", "s", "choice", axis=1))


@pytest.mark.filterwarnings("ignore")
def test_torchscript_gives_the_scores_before_argmax(tmp_path):
    torch = pytest.importorskip("torch", reason="torch writes the policy")

    class Categorical(torch.nn.Linear):
        def forward(self, x):
            scores = x @ self.weight
            logs = scores - scores.logsumexp(-1, keepdim=True)
            action = logs.softmax(-1).argmax(1)
            return action, logs.gather(1, action[:, None]), scores.max(1)[1]

    module = Categorical(4, 4)
    torch.jit.trace(module, torch.zeros(1, 4)).save(tmp_path / "m.pt")
    for output in (0, 2):
        network = load_network(tmp_path / "m.pt", output=output)
        assert network.is_discrete
        np.testing.assert_allclose(network(POINTS), POINTS @ module.weight.detach().numpy())


def test_init_writes_a_scenario_with_a_row_for_each_action(tmp_path):
    onnx_policy(tmp_path, node("ArgMax", "s", "choice", axis=1))
    assert main(["init", str(tmp_path / "m.onnx"), "--out", str(tmp_path)]) == 0
    assert load_scenario(tmp_path / "scenario.yaml").actions.shape == (4, 1)
