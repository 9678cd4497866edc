"""Each activation lies between its lines."""

import numpy as np
import pytest
from random_loops import FUNCTIONS, activation

from nfl_safety_monitor import Activation
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.networks.curves import encode
from nfl_safety_monitor.networks.relaxation import chord_band, offsets


@entry
def band_of(
    kind: int, a: float, b: float, low: float, high: float
) -> tuple[float, float, float, float, float]:
    return chord_band(kind, a, b, low, high)


@entry
def offsets_of(
    kind: int, a: float, b: float, low: float, high: float, slope: float
) -> tuple[float, float]:
    return offsets(kind, a, b, low, high, slope)


def intervals():
    rng = np.random.default_rng(0)
    yield from [(0.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (-800.0, 900.0), (40.0, 1e9), (-1e9, -3.0)]
    for _ in range(400):
        low = rng.normal() * rng.choice([0.1, 1, 4])
        yield low, low + rng.random() * rng.choice([1e-12, 1e-6, 0.1, 2, 12])


def points(low, high):
    return np.concatenate([np.linspace(low, high, 500), np.linspace(-9, 9, 1441).clip(low, high)])


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_chord_band_holds_the_activation_and_is_tight(name):
    for low, high in intervals():
        slope, least, most, floor, ceiling = band_of(*encode(activation(name)), low, high)
        z = points(low, high)
        value = FUNCTIONS[name](z)
        rest = value - slope * z
        assert floor <= value.min() and value.max() <= ceiling
        assert least <= rest.min() and rest.max() <= most
        if high - low < 100:
            assert most - least <= 1.03 * np.ptp(rest) + 1e-7
            assert ceiling - floor <= 1.001 * np.ptp(value) + 1e-7


@pytest.mark.parametrize("name", FUNCTIONS)
def test_offsets_hold_for_any_slope(name):
    rng = np.random.default_rng(1)
    for low, high in intervals():
        slope = rng.choice([0, 1, rng.random(), 0.25 * rng.random(), rng.normal()])
        least, most = offsets_of(*encode(activation(name)), low, high, slope)
        z = points(low, high)
        rest = FUNCTIONS[name](z) - slope * z
        assert least <= rest.min() and rest.max() <= most


@pytest.mark.parametrize("name", ["leaky_relu", "elu"])
@pytest.mark.parametrize("a", [-1, 0, 0.3, 1, 4])
def test_any_parameter_is_bounded(name, a):
    for low, high in intervals():
        slope, least, most, floor, ceiling = band_of(*encode(Activation(name, a)), low, high)
        z = points(low, high)
        value = np.where(z > 0, z, a * (z if name == "leaky_relu" else np.expm1(z.clip(max=0))))
        assert floor <= value.min() and value.max() <= ceiling
        assert least <= (value - slope * z).min() and (value - slope * z).max() <= most


@pytest.mark.parametrize("name", FUNCTIONS)
def test_plain_evaluation_matches_the_formula(name):
    z = np.linspace(-30, 30, 601)
    assert activation(name)(z) == pytest.approx(FUNCTIONS[name](z), abs=1e-14)
