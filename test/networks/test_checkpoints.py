"""Nothing in a state dict or a checkpoint is dropped without a word."""

import argparse

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="the files are written by torch")
from torch import nn

from nfl_safety_monitor import Analyzer, load_network, load_scenario
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.errors import InputError

X = np.random.default_rng(0).normal(size=(20, 3))
EACH = "relu, identity"


def stack(prefix, *sizes):
    """The tensors of a Sequential with an activation after each hidden layer."""
    torch.manual_seed(0)
    layers = {f"{prefix}.{2 * i}": nn.Linear(*sizes[i : i + 2]) for i in range(len(sizes) - 1)}
    return {f"{n}.{k}": v for n, layer in layers.items() for k, v in layer.state_dict().items()}


ACTOR = stack("actor", 3, 5, 2)


def forward(tensors):
    w1, b1, w2, b2 = (each.numpy() for each in tensors.values())
    return np.maximum(X @ w1.T + b1, 0) @ w2.T + b2


@pytest.fixture
def load(tmp_path):
    def load(saved, **choices):
        torch.save(saved, tmp_path / "policy.pth")
        return load_network(tmp_path / "policy.pth", **{"activation": EACH, **choices})

    return load


@pytest.mark.parametrize(
    "name",
    [
        *("action_scale", "max_action", "gain", "actor.scale", "actor.1.weight", "actor.0.mask"),
        *("head.offset", "obs_std", "action_mean", "q_default", "target_speed", "step_size"),
        *("actor.1.running_mean", "hidden_norm.weight", "actor_critic.scale"),
    ],
)
def test_a_tensor_beside_the_layers_is_refused_by_name_until_it_is_ignored(load, name):
    saved = {**ACTOR, name: torch.full((2,), 4.0)}
    with pytest.raises(InputError, match=name):
        load(saved)
    if name != "obs_std":
        with pytest.raises(InputError, match=name):
            load(saved, input="raw")
    np.testing.assert_allclose(load(saved, ignore=name)(X), forward(ACTOR), atol=1e-6)


@pytest.mark.parametrize(
    ("extra", "name"),
    [
        ({"limits": torch.ones(2)}, "limits"),
        ({"limits": [torch.ones(2), torch.ones(2)]}, "limits.0"),
        ({"obs_mean": np.ones(3)}, "obs_mean"),
        ({"obs_rms": argparse.Namespace(mean=np.ones(3), var=np.ones(3))}, "obs_rms.mean"),
        ({"std": torch.ones(3)}, "std"),
        (stack("encoder", 3, 3), "encoder.0.weight"),
        (stack("decoder", 2, 7, 4), "decoder.0.weight"),
        (stack("target_encoder", 3, 3), "target_encoder.0.weight"),
        ({"rest": {**stack("critic", 3, 1), "gain": torch.tensor(4.0)}}, "rest.gain"),
        (stack("block", 5, 5), "block.0.weight"),
    ],
)
def test_what_a_checkpoint_holds_beside_the_state_dict_is_refused(load, extra, name):
    with pytest.raises(InputError, match=name):
        load({"model": ACTOR, **extra}, output="actor")


def test_a_name_that_the_actor_shares_excuses_nothing(load):
    saved = {"critic_and_policy": {**ACTOR, "scale": torch.tensor(4.0)}}
    with pytest.raises(InputError, match=r"critic_and_policy\.scale"):
        load(saved)


def test_what_serves_training_or_changes_nothing_is_passed_in_silence(load, caplog):
    weights = {
        **ACTOR,
        **stack("critic", 3, 3),
        **stack("qf1", 5, 1),
        **stack("actor_target", 3, 2),
    }
    weights |= {"log_std": torch.zeros(2), "std": torch.ones(2), "action_scale": torch.ones(2)}
    saved = {"model": weights, "optimizer": {"state": {0: {"exp_avg": torch.ones(5, 3)}}}}
    saved |= {"global_step": torch.tensor(9), "best_reward": torch.tensor(1.5), "lr": 0.1}
    saved |= {"rng_state": torch.get_rng_state(), "losses": [0.5, 0.25]}
    np.testing.assert_allclose(load(saved, output="actor")(X), forward(ACTOR), atol=1e-6)
    assert not caplog.text


def test_a_network_or_a_setting_of_unknown_use_is_named(load, caplog):
    load(
        {**ACTOR, **stack("second", 3, 5, 2), "max_action": np.float32(2), "obs_mean": [1, 2.5]},
        output="actor",
    )
    assert "layers of second are left out" in caplog.text
    assert "max_action = 2.0, which is not applied" in caplog.text
    assert "obs_mean = [1.0, 2.5], which is not applied" in caplog.text


def test_ignore_must_name_something_in_the_file(load):
    with pytest.raises(InputError, match="`ignore` names 'scael'"):
        load(ACTOR, ignore="scael")


def test_one_activation_is_said_to_skip_the_last_layer(load, caplog):
    np.testing.assert_allclose(load(ACTOR, activation="relu")(X), forward(ACTOR), atol=1e-6)
    assert "relu follows every layer but the last" in caplog.text
    assert f"'{EACH}'" in caplog.text


def test_a_head_that_may_hold_the_spread_is_named_and_can_be_cut(load, caplog):
    actor = stack("actor", 3, 5, 4)
    saved = {**actor, **stack("critic", 3, 5, 1)}
    network = load(saved, output="actor[:2]")
    np.testing.assert_allclose(network(X), forward(actor)[:, :2], atol=1e-6)
    assert not caplog.text
    assert load(saved, output="actor").outputs == 4
    assert "may be 2 actions and their spread" in caplog.text
    with pytest.raises(InputError, match="has 4 outputs"):
        load(saved, output="actor[2:9]")


def scenario(folder, tensors, keys=""):
    torch.save(tensors, folder / "actor.pth")
    (folder / "scenario.yaml").write_text(
        "plant: {dt: 1, time: discrete, A: [[1]], B: [0.1]}\n"
        f"controller: {{file: actor.pth, activation: identity, {keys}}}\n"
        "initial_set: {box: [0, 0.1]}\nhorizon: 5\navoid: [{box: [1, inf]}]\n"
    )
    return folder / "scenario.yaml"


def test_a_stored_scale_loads_once_the_scenario_applies_it(tmp_path):
    tensors = {"net.0.weight": torch.zeros(1, 1), "net.0.bias": torch.ones(1)}
    tensors["action_scale"] = torch.tensor(4.1)
    for keys in ("", "output_scale: 2"):
        with pytest.raises(InputError, match=r"action_scale .*`output_scale`"):
            load_scenario(scenario(tmp_path, tensors, keys))
    loaded = load_scenario(scenario(tmp_path, tensors, "output_scale: 4.1"))
    assert Analyzer(loaded).run().verdict.value == "violated"


def test_a_scenario_says_that_the_head_has_more_outputs_than_actions(tmp_path):
    with pytest.raises(InputError, match=r"gives 2 outputs.*standard deviations.*\[:1\]"):
        load_scenario(scenario(tmp_path, stack("net", 1, 2)))
    assert load_scenario(scenario(tmp_path, stack("net", 1, 2), "output: '[:1]'")).network.outputs


def test_init_writes_what_is_ignored_into_the_scenario(tmp_path):
    torch.save({**ACTOR, "notes": torch.ones(9)}, tmp_path / "actor.pth")
    options = ["--activation", EACH, "--ignore", "notes", "--out", str(tmp_path)]
    assert main(["init", str(tmp_path / "actor.pth"), *options]) == 0
    assert load_scenario(tmp_path / "scenario.yaml").network.outputs == 2
