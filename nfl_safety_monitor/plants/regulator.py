"""Linear feedback laws that bring a plant to rest.

They are only proposals, and no proof rests on this module: whoever uses a law must prove it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.plant import Plant

#: The weights on the commands, one for each law. Halving the weight makes the gain about 1.4 times
#: as strong.
_WEIGHTS = 2.0 ** np.arange(8, -15, -1)
#: A law may shrink no mode to less than this share in one step, since commands come late.
_FASTEST = 0.5
_DAMPING = 0.35


class Law(NamedTuple):
    """The command gain·x + offset."""

    gain: Floats
    offset: Floats


def linearised(plant: Plant, state: Floats, command: Floats) -> tuple[Floats, Floats]:
    """The Jacobians A and B of the next state at this state and command, by central differences."""
    n, point = len(state), np.concatenate([state, command])
    nudges = np.diag(1e-5 * (1 + np.abs(point)))
    points = np.concatenate([point + nudges, point - nudges])
    points[:, n:] = plant.clip(points[:, n:])
    with np.errstate(all="ignore"):
        above, below = np.split(plant.step(points[:, :n], points[:, n:]), 2)
        spans = np.subtract(*np.split(points, 2)).diagonal()
        slopes = np.nan_to_num((above - below).T / spans, posinf=0.0, neginf=0.0)
    return slopes[:, :n], slopes[:, n:]


def rest_point(plant: Plant, held: Sequence[int]) -> tuple[Floats, Floats]:
    """An equilibrium: a state whose `held` entries are 0, and the command under which it stays. It
    is found by Newton's method from zero.
    """
    n, m = len(plant.states), len(plant.inputs)
    state, command = np.zeros(n), plant.clip(np.zeros(m))
    for _ in range(30):
        with np.errstate(all="ignore"):
            change = plant.step(state, command) - state
        if not np.isfinite(change).all():
            break
        if np.abs(change).max() < 1e-11:
            return state, command
        A, B = linearised(plant, state, command)
        slopes = np.hstack([A - np.eye(n), B])
        slopes[:, list(held)] = 0.0
        step = np.linalg.lstsq(slopes, -change, rcond=1e-7)[0]
        state, command = state + step[:n], plant.clip(command + step[n:])
    raise InputError("no command within the input limits keeps the plant at rest")


def regulators(
    plant: Plant, state: Floats, command: Floats, states: Sequence[int], held: Sequence[int]
) -> list[Law]:
    """Linear-quadratic regulators that bring these `states` to the rest point, the gentlest first.

    A state that is not `held`, such as a speed, is weighted by how far it carries the robot in the
    closed loop's own time constant. A mass is then damped almost critically at every strength.
    """
    whole, effects = linearised(plant, state, command)
    A, B = whole[np.ix_(states, states)], effects[list(states)]
    _check_controllable(A, B, [plant.states[each] for each in states])
    limits, laws = plant.input_limits, list[Law]()
    ranges = np.inf if limits is None else (limits.upper - limits.lower) / 2
    # Without limits, a command counts by its effect over a second.
    by_effect = plant.dt / np.maximum(np.abs(B).max(axis=0), 1e-12)
    scales = np.where(np.isfinite(ranges) & (ranges > 0), ranges, by_effect)
    is_held, fastest = np.isin(states, held), _FASTEST * min(_poles(A).min(), 1.0)
    for weight in _WEIGHTS:
        R, gain = np.diag(weight / scales**2), np.zeros(effects.T.shape)
        try:
            slowest = _poles(A + B @ _optimal_gain(A, B, np.where(is_held, 1.0, 1e-6), R)).max()
            seconds = min(plant.dt / max(1 - slowest, 1e-9), 3.0)
            own = _optimal_gain(A, B, np.where(is_held, 1.0, _DAMPING * seconds**2), R)
        except (ValueError, np.linalg.LinAlgError):
            continue
        if laws and _poles(A + B @ own).min() < fastest:
            break
        gain[:, list(states)] = own * (np.abs(own) > 1e-7 * np.abs(own).max(axis=1, keepdims=True))
        laws.append(Law(gain, command - gain @ state))
    if not laws:
        raise InputError("no gain was found that brings the plant to rest")
    return laws


def _optimal_gain(A: Floats, B: Floats, weights: Floats, R: Floats) -> Floats:
    from scipy.linalg import solve_discrete_are  # Slow to load, and often not needed.

    P = solve_discrete_are(A, B, np.diag(weights), R)
    return np.asarray(-np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A))


def _poles(A: Floats) -> Floats:
    return np.asarray(np.abs(np.linalg.eigvals(A)))


def _check_controllable(A: Floats, B: Floats, names: Sequence[str]) -> None:
    """Raises unless the inputs can move every mode that does not decay by itself
    (Hautus's test).
    """
    effects = B / np.maximum(np.abs(B).max(axis=0), 1e-300)
    for value in np.unique(np.linalg.eigvals(A).round(4)):
        left, sizes, _ = np.linalg.svd(np.hstack([A - value * np.eye(len(A)), effects]))
        if abs(value) >= 1 and sizes[-1] < 1e-7:
            name = names[int(np.abs(left[:, -1]).argmax())]
            raise InputError(f"at rest no input moves '{name}', so nothing can bring it back")
