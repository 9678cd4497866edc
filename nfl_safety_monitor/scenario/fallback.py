"""What the gate sends when it is closed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plants.regulator import regulators, rest_point
from nfl_safety_monitor.plants.rest import speeds_of
from nfl_safety_monitor.plants.symmetry import ignores_position, is_constant
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.model import build_network
from nfl_safety_monitor.scenario.regions import build_bounded_set
from nfl_safety_monitor.scenario.schema import FallbackSpec, NetworkSpec
from nfl_safety_monitor.scenario.values import as_rows, as_vector, resolve
from nfl_safety_monitor.sets.shapes import Shape

_COMPANIONS = {
    "command": (),
    "gain": ("offset", "without_state", "state_error"),
    "hold": ("gain", "offset", "without_state", "state_error"),
    "file": (*NetworkSpec.model_fields, "without_state", "state_error"),
}
_MOST_STEPS = 10_000
_PROOF_KEYS = ("steps", "invariant_set")


@dataclass(frozen=True, eq=False)
class Hold:
    """The law acts on these states less the place where the robot comes to rest."""

    states: tuple[int, ...]
    #: Designed laws for the monitor to choose from, the gentlest first. Empty if one was given.
    choices: tuple[Network, ...] = ()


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

    @cached_property
    def seen_states(self) -> frozenset[int]:
        """Those that its command depends on."""
        return frozenset(self.policy.layers[0].weight.nonzero()[1].tolist())

    @cached_property
    def is_feedback(self) -> bool:
        """False for a constant, which is the same with a state and without."""
        constant = self.policy(np.zeros(self.policy.inputs))
        return bool(self.seen_states or (constant != self.without_state).any())

    def command(self, state: Floats | None) -> Floats:
        """Always finite and within the limits: an unusable state counts as no state."""
        if state is not None and np.shape(state) == (self.policy.inputs,):
            with np.errstate(all="ignore"):
                command = self.policy(state)
            if np.isfinite(state).all() and np.isfinite(command).all():
                return command
        return self.without_state.copy()


def build_fallback(document: Document, spec: FallbackSpec, plant: Plant) -> Fallback:
    with document.at("fallback"):
        kind = "hold" if spec.hold is not None else spec.one_of(*_COMPANIONS)
    if kind == "hold" and spec.invariant_set is not None:
        raise document.error(("fallback", "invariant_set"), "a hold finds its own; remove it")
    if kind == "hold" and spec.gain is None and spec.offset is not None:
        raise document.error(
            ("fallback", "offset"), "goes only with `gain`; add that, or remove it"
        )
    for key in sorted(spec.model_fields_set - {kind, *_COMPANIONS[kind], *_PROOF_KEYS}):
        raise document.error(("fallback", key), f"does not go with `{kind}`; remove it")

    def per_input(key: str, default: Floats) -> Floats:
        value = getattr(spec, key)
        with document.at("fallback", key):
            return default if value is None else as_vector(value, len(default), "input")

    offset = per_input("command" if kind == "command" else "offset", np.zeros(len(plant.inputs)))
    with document.at("fallback", "gain" if spec.gain is not None else kind):
        policy = _limited(_law(document, spec, offset, len(plant.states)), plant)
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
        held = _held_states(spec.hold, plant)
        if spec.gain is not None:
            _check_can_hold(plant, held)
            return replace(fallback, hold=Hold(held))
        designed = _with_designed_hold(fallback, held, plant)
    return (
        designed
        if spec.without_state is None
        else replace(designed, without_state=fallback.without_state)
    )


def _limited(law: Network, plant: Plant) -> Network:
    limits = plant.input_limits
    return law if limits is None else law.clipped(limits.lower, limits.upper)


def _held_states(names: list[str], plant: Plant) -> tuple[int, ...]:
    if not names or len(set(names) & set(plant.states)) != len(names):
        raise InputError(f"give one or more different states, from {', '.join(plant.states)}")
    return tuple(map(plant.states.index, names))


def _with_designed_hold(fallback: Fallback, held: tuple[int, ...], plant: Plant) -> Fallback:
    """Whatever else may rest anywhere, and can be moved, is held too. A base that no gain can hold,
    such as one on wheels, is stopped if that leaves it still."""
    zero, n = plant.clip(np.zeros(len(plant.inputs))), len(plant.states)
    moving = [i for i in range(n) if i in held or not is_constant(plant, i)]
    free = [i for i in moving if i not in plant.angles and ignores_position(plant, i)]
    try:
        _check_can_hold(plant, held)
        state, command = rest_point(plant, free)
        laws = regulators(plant, state, command, moving, free)
    except InputError as error:
        speeds = speeds_of(plant, zero)
        if speeds is None or set(speeds) & set(held) or plant.process_noise.any():
            raise InputError(
                f"{error}; give a `command` or a `gain` as the fallback, which is then proved for "
                "a finite time, or state noise that vanishes at rest, as wheeled_base does"
            ) from None
        return replace(fallback, hold=Hold(held))
    choices = tuple(_limited(Network([Layer(*law)]), plant) for law in laws)
    hold = Hold(tuple(free), choices)
    return replace(fallback, policy=choices[len(choices) // 2], without_state=command, hold=hold)


def _check_can_hold(plant: Plant, held: tuple[int, ...]) -> None:
    """One proof of an invariant set must serve for every place."""
    for state in held:
        name = plant.states[state]
        if state in plant.angles:
            raise InputError(f"a gain cannot hold the angle '{name}', which jumps at ±π")
        if not ignores_position(plant, state):
            raise InputError(f"the plant's motion depends on '{name}', so it cannot rest anywhere")


def _state_error(document: Document, spec: FallbackSpec, states: int) -> Floats | None:
    if spec.state_error is None:
        return None
    with document.at("fallback", "state_error"):
        error = as_vector(spec.state_error, states, "state")
        if (error < 0).any():
            raise InputError("is negative; give a half-width of 0 or more for each state")
    return error


def _law(document: Document, spec: FallbackSpec, offset: Floats, states: int) -> Network:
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
