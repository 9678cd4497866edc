"""`fallback.hold`: which states are held, and the laws that may hold them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plants.regulator import regulators, rest_point
from nfl_safety_monitor.plants.rest import speeds_of
from nfl_safety_monitor.plants.symmetry import ignores_position, is_constant


@dataclass(frozen=True, eq=False)
class Hold:
    """A fallback that brakes and then keeps its place. Its law acts on `states`, measured from
    where the robot comes to rest.
    """

    states: tuple[int, ...]
    #: Designed laws for the monitor to choose from, the gentlest first. Empty if one was given.
    choices: tuple[Network, ...] = ()


def with_input_limits(law: Network, plant: Plant) -> Network:
    """The law, with its output clipped to the plant's input limits."""
    limits = plant.input_limits
    return law if limits is None else law.clipped(limits.lower, limits.upper)


def held_states(names: list[str], plant: Plant) -> tuple[int, ...]:
    if not names or len(set(names) & set(plant.states)) != len(names):
        raise InputError(f"give one or more different states, from {', '.join(plant.states)}")
    return tuple(map(plant.states.index, names))


def design_hold(held: tuple[int, ...], plant: Plant) -> tuple[Hold, Floats]:
    """Design laws that hold these states. Also return the command that keeps the plant at rest.

    Every other state that can be moved, and may rest anywhere, is held too. A base that no gain can
    hold, such as one on wheels, gets a hold without laws if a stop leaves it still.
    """
    zero, n = plant.clip(np.zeros(len(plant.inputs))), len(plant.states)
    moving = [i for i in range(n) if i in held or not is_constant(plant, i)]
    free = [i for i in moving if i not in plant.angles and ignores_position(plant, i)]
    try:
        check_can_hold(plant, held)
        state, command = rest_point(plant, free)
        laws = regulators(plant, state, command, moving, free)
    except InputError as error:
        speeds = speeds_of(plant, zero)
        if speeds is None or set(speeds) & set(held) or plant.process_noise.any():
            raise InputError(
                f"{error}; give a `command` or a `gain` as the fallback, which is then proved for "
                "a finite time, or state noise that vanishes at rest, as wheeled_base does"
            ) from None
        return Hold(held), zero
    return Hold(
        tuple(free), tuple(with_input_limits(Network([Layer(*law)]), plant) for law in laws)
    ), command


def check_can_hold(plant: Plant, held: tuple[int, ...]) -> None:
    """Refuse a state on whose value the motion depends, or that is an angle. One proof of an
    invariant set must serve for every place of rest.
    """
    for state in held:
        name = plant.states[state]
        if state in plant.angles:
            raise InputError(f"a gain cannot hold the angle '{name}', which jumps at ±π")
        if not ignores_position(plant, state):
            raise InputError(f"the plant's motion depends on '{name}', so it cannot rest anywhere")
