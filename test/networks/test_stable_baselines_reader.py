"""Stable-Baselines3 zips load as `predict(deterministic=True)`, and their pickles are not run."""

import base64
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.load import load_network

POLICIES = Path(__file__).parents[3] / "shared" / "policies"
shared = pytest.mark.skipif(not POLICIES.is_dir(), reason="../shared/policies is absent")

PPO = "stable_baselines3.common.policies.ActorCriticPolicy"
SAC = "stable_baselines3.sac.policies.SACPolicy"
TD3 = "stable_baselines3.td3.policies.TD3Policy"
TQC = "sb3_contrib.tqc.policies.TQCPolicy"
DQN = "stable_baselines3.dqn.policies.DQNPolicy"
RECURRENT = "sb3_contrib.common.recurrent.policies.RecurrentActorCriticPolicy"
LAYERS = {
    DQN: ("q_net.q_net.0", "q_net.q_net.2"),
    PPO: ("mlp_extractor.policy_net.0", "action_net"),
    SAC: ("actor.latent_pi.0", "actor.mu"),
    TQC: ("actor.latent_pi.0", "actor.mu.0"),
    TD3: ("actor.mu.0", "actor.mu.2"),
}
LOW, HIGH = np.float32([-0.3, 1]), np.float32([0.2, 4.125])
rng = np.random.default_rng(0)
FIRST, LAST, BIAS = rng.normal(size=(8, 3)), rng.normal(size=(2, 8)), rng.normal(size=8)
POINTS = 2 * rng.normal(size=(200, 3))


class Raw(bytes):
    """Pickle opcodes that push one value. They name classes that need not be installed."""


def named(name):
    return Raw("c{0}\n{2}\n".format(*name.rpartition(".")).encode())


def opcodes(value):
    if isinstance(value, dict):
        return b"}(" + b"".join(opcodes(k) + opcodes(v) for k, v in value.items()) + b"u"
    return value if isinstance(value, Raw) else pickle.dumps(value, 3)[2:-1]


def instance(name, **fields):
    return Raw(named(name) + b")\x81" + opcodes(fields) + b"b")


def box(low, high):
    return instance("gymnasium.spaces.box.Box", low=low, high=high)


def model(folder, policy=PPO, use_sde=False, more=(), **fields):
    torch = pytest.importorskip("torch", reason="torch writes the weights")
    first, last = LAYERS.get(policy, LAYERS[PPO])
    arrays = {f"{first}.weight": FIRST, f"{first}.bias": BIAS, f"{last}.weight": LAST}
    arrays.update(more)
    weights = io.BytesIO()
    torch.save({name: torch.tensor(array).float() for name, array in arrays.items()}, weights)
    spaces = {"observation_space": box(-np.ones(3), np.ones(3)), "action_space": box(LOW, HIGH)}
    data = {
        name: {":serialized:": base64.b64encode(opcodes(value) + b".").decode()}
        for name, value in {"policy_class": named(policy), **spaces, **fields}.items()
    }
    with zipfile.ZipFile(folder / "model.zip", "w") as archive:
        archive.writestr("data", json.dumps({**data, "use_sde": use_sde}))
        archive.writestr("policy.pth", weights.getvalue())
    return folder / "model.zip"


def relu(z):
    return np.maximum(z, 0)


def mean_action(activation, x=POINTS):
    return activation(x @ FIRST.T + BIAS) @ LAST.T


def squashed(z):
    return LOW + (HIGH - LOW) * (np.tanh(z) + 1) / 2


@pytest.mark.parametrize(
    ("policy", "use_sde", "options", "expected"),
    [
        (PPO, False, {}, np.clip(mean_action(np.tanh), LOW, HIGH)),
        (PPO, True, {"squash_output": True}, squashed(mean_action(np.tanh))),
        (SAC, False, {}, squashed(mean_action(relu))),
        (TQC, True, {}, squashed(np.clip(mean_action(relu), -2, 2))),
        (TQC, True, {"clip_mean": 0.5}, squashed(np.clip(mean_action(relu), -0.5, 0.5))),
        (
            TD3,
            False,
            {"activation_fn": named("torch.nn.modules.activation.Tanh")},
            squashed(mean_action(np.tanh)),
        ),
    ],
)
def test_actions_are_squashed_or_clipped(policy, use_sde, options, expected, tmp_path):
    network = load_network(model(tmp_path, policy, use_sde, policy_kwargs=options))
    np.testing.assert_allclose(network(POINTS), expected, atol=1e-5)


@pytest.mark.parametrize(("policy", "activation"), [(PPO, np.tanh), (DQN, relu)])
def test_discrete_actions_get_a_score_each(policy, activation, tmp_path):
    actions = instance("gymnasium.spaces.discrete.Discrete", n=2)
    network = load_network(model(tmp_path, policy, action_space=actions))
    assert network.is_discrete and network.in_float32().is_discrete
    np.testing.assert_allclose(network(POINTS), mean_action(activation), atol=1e-5)


def test_recurrent_ppo_runs_its_lstm_before_the_dense_layers(tmp_path):
    torch = pytest.importorskip("torch", reason="torch writes the weights")
    lstm = torch.nn.LSTM(3, 3, 2).requires_grad_(False)
    weights = {
        f"lstm_{role}.{name}": array.numpy() * sign
        for name, array in lstm.state_dict().items()
        for role, sign in (("actor", 1), ("critic", -1))
    }
    network = load_network(model(tmp_path, RECURRENT, more=weights))
    expected = mean_action(np.tanh, lstm(torch.tensor(POINTS[:9]).float())[0].numpy())
    hidden = np.zeros(12)
    for point, action in zip(POINTS, np.clip(expected, LOW, HIGH), strict=False):
        found, hidden = network.step(point, hidden)
        np.testing.assert_allclose(found, action, atol=1e-5)


def test_vec_normalize_is_never_left_out_unasked(tmp_path):
    with pytest.raises(InputError, match="was trained under VecNormalize"):
        load_network(model(tmp_path, _last_original_obs=np.ones(3)))
    mean, variance = np.array([1.0, -2, 0]), np.array([4.0, 0.1, 1])
    wrapper = instance(
        "stable_baselines3.common.vec_env.vec_normalize.VecNormalize",
        obs_rms=instance("statistics.RunningMeanStd", mean=mean, var=variance),
        norm_obs=True,
        clip_obs=2.0,
        epsilon=0.01,
    )
    (tmp_path / "vecnormalize.pkl").write_bytes(wrapper + b".")
    path = model(tmp_path, SAC)
    with pytest.raises(InputError, match=r"found: \['vecnormalize\.pkl'\]"):
        load_network(path)
    normalised = np.clip((POINTS - mean) / np.sqrt(variance + 0.01), -2, 2)
    for choice, x in (("vecnormalize.pkl", normalised), ("raw", POINTS)):
        actions = load_network(path, input=choice)(POINTS)
        np.testing.assert_allclose(actions, squashed(mean_action(relu, x)), atol=1e-5)
    with pytest.raises(InputError, match="outside its folder"):
        load_network(path, input="../vecnormalize.pkl")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"policy": "stable_baselines3.sac.policies.CnnPolicy"}, "CNN"),
        ({"policy": "mine.ActorCriticPolicy"}, r"mine\.ActorCriticPolicy"),
        ({"action_space": instance("gymnasium.spaces.multi_discrete.MultiDiscrete")}, "is MultiD"),
        ({"observation_space": instance("gymnasium.spaces.dict.Dict")}, "space is Dict"),
        ({"policy_kwargs": {"features_extractor_class": named("mine.Scale")}}, r"mine\.Scale"),
        ({"policy_kwargs": {"activation_fn": named("mine.ReLU")}}, r"mine\.ReLU"),
    ],
)
def test_other_policies_are_refused_by_name(fields, message, tmp_path):
    with pytest.raises(InputError, match=f"{message}.*leave `controller` out.*`fallback`"):
        load_network(model(tmp_path, **fields))


def test_cloudpickled_code_is_not_run(tmp_path):
    marker = tmp_path / "marker"
    payload = Raw(named("io.open") + opcodes((str(marker), "w")) + b"R")
    path = model(tmp_path, policy_kwargs={"optimizer_class": payload}, lr_schedule=payload)
    assert load_network(path).outputs == 2
    with pytest.raises(InputError, match=r"io\.open"):
        load_network(model(tmp_path, policy_class=payload))
    assert not marker.exists()
    pickle.loads(payload + b".").close()
    assert marker.exists()


@shared
def test_a_real_sac_policy_matches_stable_baselines_without_torch():
    script = (
        "import sys; sys.modules['torch'] = None\n"
        "from nfl_safety_monitor.networks.readers.load import load_network\n"
        "print(load_network(sys.argv[1])([[1, 0, 0], [.6, .8, -1], [.96, -.28, .5]]).tolist())"
    )
    command = [sys.executable, "-c", script, POLICIES / "sb3_sac_pendulum_2021.zip"]
    actions = json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[2]))
    # From `predict(deterministic=True)` in Stable-Baselines3 2.9.2.
    np.testing.assert_allclose(actions, [[-0.8573186], [-1.4804811], [1.9157152]], atol=1e-4)


@shared
def test_a_real_discrete_policy_matches_stable_baselines():
    network = load_network(POLICIES / "sb3_ppo_cartpole_2025.zip")
    scores = np.exp(network([[0, 0, 0.1, 0], [0, 0, -0.1, 0], [1, -0.5, 0.02, 0.3]]))
    # From `policy.get_distribution` in Stable-Baselines3 2.9.2.
    np.testing.assert_allclose(scores[:, 0] / scores.sum(1), [0.0793, 0.8751, 0.0637], atol=1e-4)
    assert network.is_discrete
