"""The `fallback` section: what the gate sends when it is closed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.carriers import YawRateSteering
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.hold import (
    Hold,
    check_can_hold,
    design_hold,
    held_states,
    with_input_limits,
)
from nfl_safety_monitor.scenario.policies import build_network
from nfl_safety_monitor.scenario.regions import build_bounded_set
from nfl_safety_monitor.scenario.schema import FallbackSpec, NetworkSpec
from nfl_safety_monitor.scenario.values import as_rows, as_vector, resolve
from nfl_safety_monitor.sets.shapes import Shape

#: For each kind of fallback, the other keys that may go with it.
_KEYS_BY_KIND = {
    "command": ("keep",),
    "gain": ("offset", "without_state", "state_error"),
    "hold": ("gain", "offset", "without_state", "state_error"),
    "file": (*NetworkSpec.model_fields, "without_state", "state_error"),
}
_MOST_STEPS = 10_000
_PROOF_KEYS = ("steps", "invariant_set")


@dataclass(frozen=True, eq=False)
class Fallback:
    """A law from the state to a command. Constants and gains are networks of one layer, so that
    whatever bounds a controller also bounds a fallback."""

    #: Takes the state, and includes the plant's input limits.
    policy: Network
    #: The command for when the state is not known, within the input limits.
    without_state: Floats
    #: The least that the proof allows for the error of the state that it acts on.
    state_error: Floats | None = None
    #: For how many steps it is proved after taking over; by default the horizon.
    steps: int | None = None
    #: A set that it must have reached by then, and that it provably keeps returning to.
    invariant_set: Shape | None = None
    hold: Hold | None = None
    #: The inputs that a constant leaves as the last command set them.
    kept: tuple[int, ...] = ()

    @cached_property
    def seen_states(self) -> frozenset[int]:
        """The indices of the states that its command depends on."""
        return frozenset(self.policy.layers[0].weight.nonzero()[1].tolist())

    @cached_property
    def is_feedback(self) -> bool:
        """Whether its command may differ from `without_state`. It is false for a constant."""
        constant = self.policy(np.zeros(self.policy.inputs))
        return bool(self.seen_states or (constant != self.without_state).any())

    def after(self, last: Floats) -> Floats:
        """The command for when no state is known, where `last` is the one that was sent before."""
        command = self.without_state.copy()
        for each in self.kept:
            command[each] = last[each]
        return command

    def command(self, state: Floats | None) -> Floats:
        """The command for this state. It is always finite and within the limits: a state that
        cannot be used counts as no state.
        """
        if state is not None and np.shape(state) == (self.policy.inputs,):
            with np.errstate(all="ignore"):
                command = self.policy(state)
            if np.isfinite(state).all() and np.isfinite(command).all():
                return command
        return self.without_state.copy()


def build_fallback(document: Document, spec: FallbackSpec, plant: Plant) -> Fallback:
    fallback = _build_without_keep(document, spec, plant)
    if plant.carrier is not None and fallback.is_feedback:
        raise document.error(
            ("fallback",),
            "a law on the state is not proved for Ackermann messages, which round it, nor for a "
            "yaw_rate, which loses its steering at rest; give a constant `command`",
        )
    if spec.keep is None:
        return fallback
    with document.at("fallback", "keep"):
        return replace(fallback, kept=_kept_inputs(spec.keep, fallback, plant))


def _kept_inputs(names: list[str], fallback: Fallback, plant: Plant) -> tuple[int, ...]:
    if not 0 < len(names) == len(set(names) & set(plant.inputs)) < len(plant.inputs):
        raise InputError(f"give different inputs, and not all, from {', '.join(plant.inputs)}")
    if plant.time != "continuous" or plant.input_limits is None:
        raise InputError("needs a plant with `time: continuous` and `input_limits`; give both")
    if fallback.invariant_set is not None:
        raise InputError("does not go with `invariant_set`; remove one of them")
    if isinstance(plant.carrier, YawRateSteering):
        raise InputError(
            "a twist with a speed of 0 cannot carry a steering angle as a yaw_rate; remove `keep`, "
            "or send the angle itself"
        )
    return tuple(map(plant.inputs.index, names))


def _build_without_keep(document: Document, spec: FallbackSpec, plant: Plant) -> Fallback:
    """Build the fallback from every key but `keep`."""
    with document.at("fallback"):
        kind = "hold" if spec.hold is not None else spec.one_of(*_KEYS_BY_KIND)
    if kind == "hold" and spec.invariant_set is not None:
        raise document.error(("fallback", "invariant_set"), "a hold finds its own; remove it")
    if kind == "hold" and spec.gain is None and spec.offset is not None:
        raise document.error(
            ("fallback", "offset"), "goes only with `gain`; add that, or remove it"
        )
    for key in sorted(spec.model_fields_set - {kind, *_KEYS_BY_KIND[kind], *_PROOF_KEYS}):
        raise document.error(("fallback", key), f"does not go with `{kind}`; remove it")

    def per_input(key: str, default: Floats) -> Floats:
        value = getattr(spec, key)
        with document.at("fallback", key):
            return default if value is None else as_vector(value, len(default), "input")

    offset = per_input("command" if kind == "command" else "offset", np.zeros(len(plant.inputs)))
    if kind == "command":
        offset = plant.clip(offset)
    with document.at("fallback", "gain" if spec.gain is not None else kind):
        policy = with_input_limits(_law(document, spec, offset, len(plant.states)), plant)
    if spec.steps is not None and not 1 <= spec.steps <= _MOST_STEPS:
        raise document.error(("fallback", "steps"), f"give from 1 to {_MOST_STEPS:,} steps")
    terminal, location = spec.invariant_set, ("fallback", "invariant_set")
    fallback = Fallback(
        policy,
        plant.clip(per_input("without_state", offset)),
        _state_error(document, spec, len(plant.states)),
        spec.steps,
        None if terminal is None else build_bounded_set(document, location, terminal, plant.states),
    )
    if spec.hold is None:
        return fallback
    with document.at("fallback", "hold"):
        held = held_states(spec.hold, plant)
        if spec.gain is not None:
            check_can_hold(plant, held)
            return replace(fallback, hold=Hold(held))
        hold, at_rest = design_hold(held, plant)
    return replace(
        fallback,
        policy=hold.choices[len(hold.choices) // 2] if hold.choices else policy,
        without_state=at_rest if spec.without_state is None else fallback.without_state,
        hold=hold,
    )


def _state_error(document: Document, spec: FallbackSpec, states: int) -> Floats | None:
    if spec.state_error is None:
        return None
    with document.at("fallback", "state_error"):
        error = as_vector(spec.state_error, states, "state")
        if (error < 0).any():
            raise InputError("is negative; give a half-width of 0 or more for each state")
    return error


def _law(document: Document, spec: FallbackSpec, offset: Floats, states: int) -> Network:
    """The network from the state to the command, before the input limits: a file's, a gain, or a
    constant.
    """
    inputs = len(offset)
    if spec.file is not None:
        network = build_network(document, "fallback", spec)
        if (network.inputs, network.outputs) != (states, inputs):
            raise InputError(
                f"the network maps {network.inputs} values to {network.outputs}; give one that "
                f"maps the {states} states to the {inputs} inputs"
            )
        return network
    if spec.gain is None:
        return Network([Layer(np.zeros((inputs, states)), offset)])
    gain = as_rows(
        resolve(document, spec.gain, lambda shape: shape == (inputs, states)), states, "state"
    )
    if gain.shape != (inputs, states):
        raise InputError(f"give one matrix of {inputs} rows, one for each input")
    return Network([Layer(gain, offset)])
