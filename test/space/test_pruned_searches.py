"""The searches that skip most segments and patches agree with looking at every one."""

import numpy as np
import pytest

from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.space.geometry import sweep
from nfl_safety_monitor.space.geometry.chains import closed_chain, distance_to_chain, winding


@entry
def measure(chain: Matrix, runs: Matrix, x: float, y: float, near: float, cap: float) -> float:
    return distance_to_chain(chain, runs, x, y, near, cap)


@entry
def turns_round(chain: Matrix, runs: Matrix, x: float, y: float) -> int:
    return winding(chain, runs, x, y)


@entry
def gap(patches: Matrix, directions: Matrix, margins: Vector, x: float, y: float) -> float:
    return sweep.gap_to_point(patches, directions, margins, x, y, 3.0)


def jagged_loop(rng, count):
    """As complex numbers. It goes round once or twice, either way, and may cross itself."""
    angles = np.sort(rng.uniform(0, 2 * np.pi, count)) * rng.choice([-1, 1, 2])
    depths = np.repeat(rng.uniform(0.2, 3, count), rng.integers(1, 30))[:count]
    return depths * np.exp(1j * angles) + 100 - 40j


@pytest.mark.parametrize("count", [3, 16, 17, 64, 65, 129, 700])
def test_a_chain_is_as_far_and_winds_as_often_as_all_its_segments_say(count):
    rng = np.random.default_rng(count)
    starts = jagged_loop(rng, count)
    chain, runs = closed_chain(np.column_stack([starts.real, starts.imag]))
    sides = np.roll(starts, -1) - starts
    points = rng.uniform(-3.5, 3.5, (300, 2)) @ [1, 1j] + 100 - 40j
    points[:50] = points[:50].real + 1j * rng.choice(starts.imag, 50)  # Level with a vertex.
    for point in points:
        shares = np.clip(((point - starts) / sides).real, 0, 1)
        exact = np.abs(starts + shares * sides - point).min()
        near, cap = rng.choice([-0.1, 0.0, 0.2]), rng.choice([0.5, np.inf])
        expected = 0.0 if exact < near else min(exact, cap)
        assert measure(chain, runs, point.real, point.imag, near, cap) == pytest.approx(expected)
        swept = np.angle((starts + sides - point) / (starts - point)).sum()
        assert turns_round(chain, runs, point.real, point.imag) == round(swept / (2 * np.pi))


@pytest.mark.parametrize("count", [1, 5, 16, 17, 90])
def test_a_point_is_no_nearer_to_any_patch_than_its_gap(count):
    rng = np.random.default_rng(count)
    normals = np.exp(2j * np.pi * np.arange(16) / 16)
    centres = np.cumsum(rng.normal(0.02, 0.05, (count, 2)), axis=0) @ [1, 1j]
    headings = np.exp(1j * np.cumsum(rng.normal(0, 0.2, count)))
    corners = rng.uniform(-0.4, 0.4, (count, 5, 2)) @ [1, 1j]
    corners -= corners.mean(axis=1, keepdims=True)
    patches = np.zeros((count, sweep.SUPPORTS + len(normals)))
    for column, values in ((sweep.X, centres), (sweep.INNER_X, centres), (sweep.COS, headings)):
        patches[:, column], patches[:, column + 1] = values.real, values.imag
    patches[:, sweep.RADIUS] = np.abs(corners).max(axis=1)
    patches[:, sweep.SUPPORTS :] = (corners[:, :, None] / normals).real.max(axis=1)
    margins, directions = rng.uniform(0, 0.1, count), np.column_stack([normals.real, normals.imag])
    for point in rng.uniform(-1.5, 2.5, (200, 2)) @ [1, 1j]:
        local = ((point - centres) / headings)[:, None]
        sides = np.roll(corners, 1, axis=1) - corners
        on_edges = corners + np.clip(((local - corners) / sides).real, 0, 1) * sides
        by_supports = ((local / normals).real - patches[:, sweep.SUPPORTS :]).max(axis=1)
        found = gap(patches, directions, margins, point.real, point.imag)
        assert found <= (np.abs(on_edges - local).min(axis=1) - margins).min() + 1e-12
        assert found >= min((by_supports - margins).min(), 3.0) - 1e-12
