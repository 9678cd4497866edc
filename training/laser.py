"""The TurtleBot's teacher: the goal pulls, and whatever the laser sees ahead pushes."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats

_SECTORS, _BEAMS_EACH, _REACH = 24, 5, 1.0
_TOP_SPEED, _TOP_TURN_RATE = 0.22, 1.0
#: Metres. A thing pushes from this near, and as hard as `_PUSH` where it touches the scanner.
_FELT, _PUSH = 1.0, 0.7
#: The share of the last command that the next one keeps.
_KEPT = 0.3
_THINGS = 4


def potential_field(count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Observations [ranges, goal distance, goal bearing, last command], and the next commands."""
    ranges = _ranges_among_discs(count, rng)
    distance = np.minimum(rng.uniform(0, 2, count), 1.0)
    bearing = rng.triangular(-np.pi, 0, np.pi, count) * rng.choice([0.4, 1.0], count)
    last = rng.uniform([0, -_TOP_TURN_RATE], [_TOP_SPEED, _TOP_TURN_RATE], (count, 2))
    sectors = np.exp(2j * np.pi * (np.arange(_SECTORS) + 0.5) / _SECTORS)
    nearness = np.maximum(1 - ranges / _FELT, 0) ** 2 * np.maximum(0.3 + sectors.real, 0)
    push = _PUSH * nearness @ sectors
    error = 0.55 * np.clip(bearing, -1.5, 1.5) - 2.0 * push.imag
    speed = (
        _TOP_SPEED * np.tanh(distance / 0.2) / (1 + error**2 + np.maximum(2 * push.real, 0) ** 2)
    )
    wanted = np.column_stack([speed, _TOP_TURN_RATE * np.tanh(error * np.tanh(distance / 0.2))])
    return np.column_stack([ranges, distance, bearing, last]), _KEPT * last + (1 - _KEPT) * wanted


def _ranges_among_discs(count: int, rng: np.random.Generator) -> Floats:
    """The least range in each sector. A large disc stands for a wall."""
    radii = rng.choice([0.1, 0.15, 0.25, 0.4, 5.0], (count, 1, _THINGS))
    centres = (radii + rng.uniform(0.13, 2.0, radii.shape)) * np.exp(
        2j * np.pi * rng.random(radii.shape)
    )
    beams = np.exp(
        2j * np.pi * (np.arange(_SECTORS * _BEAMS_EACH) + 0.5) / (_SECTORS * _BEAMS_EACH)
    )
    local = centres / beams[:, None]
    inside = radii**2 - local.imag**2
    hits = np.where((inside > 0) & (local.real > 0), local.real - np.sqrt(inside.clip(0)), _REACH)
    return np.asarray(hits.reshape(count, _SECTORS, -1).min(axis=2).clip(max=_REACH))
