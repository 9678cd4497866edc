"""Stable-Baselines3 zips, as the function `predict(observation, deterministic=True)`.

A policy with discrete actions gives their scores, of which `predict` takes the greatest.

Neither Stable-Baselines3 nor torch is needed. Cloudpickled fields are read as inert records.
"""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers import cells
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES, companion
from nfl_safety_monitor.networks.readers.torch import pickles, state
from nfl_safety_monitor.networks.readers.torch.checkpoints import Checkpoint
from nfl_safety_monitor.networks.readers.torch.leftovers import check_leftovers
from nfl_safety_monitor.networks.readers.torch.machines import Machine
from nfl_safety_monitor.networks.readers.torch.programs import checked_policy
from nfl_safety_monitor.networks.readers.torch.state import Step

_RECURRENT = "sb3_contrib.common.recurrent.policies.RecurrentActorCriticPolicy"
_ON_POLICY = ("stable_baselines3.common.policies.ActorCriticPolicy", _RECURRENT)
_DQN = "stable_baselines3.dqn.policies.DQNPolicy"
_TD3 = "stable_baselines3.td3.policies.TD3Policy"
_SAC = ("stable_baselines3.sac.policies.SACPolicy", "sb3_contrib.tqc.policies.TQCPolicy")
_FLATTEN = "stable_baselines3.common.torch_layers.FlattenExtractor"
_LSTM = "lstm_actor"
_EXPORT = "export the actor with torch.export.save or to ONNX"
#: With gSDE, SAC limits the mean to this unless `clip_mean` says otherwise.
_CLIP_MEAN = 2.0


def read_stable_baselines(path: Path, choices: Choices) -> Network:
    choices.refuse("output", "activation", "constants")
    members = pickles.unzip(read_bytes(path, MAX_BYTES))
    if not {"data", "policy.pth"} <= set(members):
        raise InputError(
            "not a Stable-Baselines3 model, which holds `data` and `policy.pth`; give the file "
            "that `model.save` wrote"
        )
    data = json.loads(members["data"])
    policy = pickles.origin_of(_field(data, "policy_class"))
    options = _field(data, "policy_kwargs") or {}
    _refuse_other_policies(policy, options)
    actions = _space(data, "action", ("Box", "Discrete"))
    inputs = pickles.array_of(_space(data, "observation", ("Box",))["low"]).size
    checkpoint = Checkpoint(pickles.saved_object(members["policy.pth"]))
    before = _normaliser(path, choices, policy in _ON_POLICY and data.get("_last_original_obs"))
    actor, squashed = _actor(policy, options, bool(data.get("use_sde")), checkpoint, choices)
    is_discrete = "n" in actions
    after = actor if is_discrete else [*actor, *_into_box(actions, squashed)]
    if policy == _RECURRENT:
        network = _with_lstm(before, checkpoint.tensors, after, inputs)
    else:
        network = state.network_of([*before, *after], inputs)
    network.is_discrete = is_discrete
    return network


def _into_box(actions: Mapping[str, Any], squashed: bool) -> list[Step]:
    """The steps that bring an action within the bounds of its Box, as `predict` does."""
    low, high = (pickles.array_of(actions[side]).ravel() for side in ("low", "high"))
    if not squashed:
        return [("clamp", low, high)]
    # The order of `unscale_action`, so that the bound on rounding is one for its arithmetic.
    return [("tanh",), ("add", 1.0), ("mul", 0.5), ("mul", high - low), ("add", low)]


def _with_lstm(
    before: list[Step], tensors: state.Tensors, after: list[Step], inputs: int
) -> Network:
    """RecurrentPPO's policy, whose LSTM stands between the observation and the dense layers."""
    names = [name for name in tensors if name.startswith(f"{_LSTM}.")]
    layers, has_biases = sum("weight_hh" in name for name in names), f"{_LSTM}.bias_hh_l0" in names
    kinds = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")[: 4 if has_biases else 2]
    expected = [f"{_LSTM}.{kind}_l{layer}" for layer in range(layers) for kind in kinds]
    if not names or set(names) != set(expected):
        raise cells.unsupported_option("is missing, is bidirectional or has projections")
    arrays = [pickles.tensor_of(tensors[name]) for name in expected]

    def step(machine: Machine, x: Any, hidden: list[Any]) -> list[Any]:
        x = state.run_steps([*before, ("unsqueeze", 0)], machine, x)
        weights, options = list(map(machine.tensor, arrays)), (0.0, False, False, False)
        y, *following = machine.call("lstm", x, hidden, weights, has_biases, layers, *options)
        return [state.run_steps([("squeeze", 0), *after], machine, y), *following]

    return checked_policy(step, [(1, inputs), *[(layers, 1, arrays[1].shape[1])] * 2])


def _field(data: Mapping[str, Any], name: str) -> Any:
    """One field of the model's data, from its pickle if it has one. That is what Stable-Baselines3
    loads; the text beside it is rounded and cut short.
    """
    value = data.get(name)
    if isinstance(value, dict) and ":serialized:" in value:
        return pickles.unpickle(base64.b64decode(value[":serialized:"]))
    return value


def _space(data: Mapping[str, Any], role: str, kinds: Sequence[str]) -> Mapping[str, Any]:
    """The fields of the space of actions or observations, which must be of one of the `kinds`."""
    space = _field(data, f"{role}_space")
    origin = pickles.origin_of(space)
    known = [
        f"{lib}.spaces.{kind.lower()}.{kind}" for lib in ("gym", "gymnasium") for kind in kinds
    ]
    if origin not in known:
        raise Unbounded(
            f"its {role} space is {origin.rpartition('.')[2] or 'missing'}; train it with one "
            f"{' or '.join(kinds)} of {role}s"
        )
    fields: Mapping[str, Any] = space.state
    return fields


def _refuse_other_policies(policy: str, options: Mapping[str, Any]) -> None:
    extractor = pickles.origin_of(options.get("features_extractor_class", "")) or _FLATTEN
    if "cnn" in (policy + extractor).lower():
        raise Unbounded(f"it is a CNN policy; use MlpPolicy, or {_EXPORT}")
    if policy not in (*_ON_POLICY, _DQN, _TD3, *_SAC):
        raise Unbounded(
            f"its policy ({_name(policy)}) is not the MlpPolicy of PPO, A2C, DQN, SAC, TD3, DDPG "
            f"or TQC, nor the MlpLstmPolicy of RecurrentPPO; {_EXPORT}"
        )
    if extractor != _FLATTEN:
        raise Unbounded(f"its features extractor ({_name(extractor)}) is code; {_EXPORT}")


def _name(origin: str) -> str:
    return "a class of its own" if origin.startswith("cloudpickle") else origin


def _activation(options: Mapping[str, Any], default: str) -> Step:
    if "activation_fn" not in options:
        return (default,)
    function = options["activation_fn"]
    origin = pickles.origin_of(function)
    if not isinstance(function, type) or not origin.startswith("torch.nn.modules."):
        raise Unbounded(f"its activation ({_name(origin)}) is not a class of torch.nn; {_EXPORT}")
    return state.activation_step(origin.rpartition(".")[2])


def _actor(
    policy: str, options: Mapping[str, Any], use_sde: bool, checkpoint: Checkpoint, choices: Choices
) -> tuple[list[Step], bool]:
    """The steps up to the mean action or the scores, and whether tanh then squashes it."""
    stacks, tensors = checkpoint.stacks(), checkpoint.tensors
    if policy in _ON_POLICY:
        parts = ["mlp_extractor.shared_net", "mlp_extractor.policy_net", "action_net"]
    elif policy == _DQN:
        parts = ["q_net.q_net"]
    else:
        parts = ["actor.latent_pi", "actor.mu"]
    layers = [layer for part in parts[:-1] for layer in stacks.get(part, [])] + stacks[parts[-1]]
    used = [_LSTM] if policy == _RECURRENT else []
    check_leftovers(checkpoint, layers, used, Choices(ignore=choices.ignore, label=choices.label))
    activation = _activation(options, "tanh" if policy in _ON_POLICY else "relu")
    steps = [step for name in layers for step in (state.linear_step(tensors, name), activation)]
    steps.pop()
    limit = options.get("clip_mean", _CLIP_MEAN)
    if policy in _SAC and options.get("use_sde", use_sde) and limit > 0:
        steps.append(("hardtanh", -limit, limit))
    return steps, policy not in _ON_POLICY or bool(options.get("squash_output"))


def _normaliser(path: Path, choices: Choices, was_normalised: Any) -> list[Step]:
    """The steps that normalise the observation. VecNormalize wraps the environment, so its
    statistics are in a file of their own.
    """
    if choices.input == "raw":
        return []
    if choices.input not in (None, 0):
        return _vec_normalize(companion(path, str(choices.input)))
    nearby = sorted(
        each.relative_to(path.parent).as_posix()
        for pattern in ("*.pkl", "*/vecnormalize.pkl")
        for each in path.parent.glob(pattern)
        if "norm" in each.name.lower()
    )
    if was_normalised or nearby:
        raise InputError(
            f"it {'was' if was_normalised else 'may have been'} trained under VecNormalize, whose "
            "statistics are not in the zip; give `input` as the file beside it that "
            f"`VecNormalize.save` wrote{f' (found: {nearby})' if nearby else ''}, or as 'raw' if "
            "the observation goes into the policy unchanged"
        )
    return []


def _vec_normalize(path: Path) -> list[Step]:
    saved = pickles.unpickle(read_bytes(path, MAX_BYTES))
    if pickles.origin_of(saved) != "stable_baselines3.common.vec_env.vec_normalize.VecNormalize":
        raise InputError(f"{path.name} is not a VecNormalize; give the file that its `save` wrote")
    fields = saved.state
    if not fields["norm_obs"]:
        return []
    mean, variance = (pickles.array_of(fields["obs_rms"].state[k]).ravel() for k in ("mean", "var"))
    limit = float(fields["clip_obs"])
    return [("sub", mean), ("div", np.sqrt(variance + fields["epsilon"])), ("clamp", -limit, limit)]
