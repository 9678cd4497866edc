"""Products, blends, maxima and sparse layers, in every pass, against plain NumPy."""

import numpy as np
import pytest
from random_loops import draw
from scipy.sparse import csr_array

from nfl_safety_monitor import (
    Activation,
    Analyzer,
    Box,
    InputError,
    Layer,
    LinearPlant,
    Network,
    Problem,
    Region,
)
from nfl_safety_monitor.networks.activations import BLEND, IDENTITY, MAXIMUM, OPERAND, PRODUCT
from nfl_safety_monitor.networks.network import Folding
from nfl_safety_monitor.reach.output_bounds import output_bounds
from nfl_safety_monitor.reach.solvers.network_bounds import NetworkBounds

JOINS = [PRODUCT, OPERAND, BLEND, OPERAND, OPERAND, MAXIMUM, OPERAND, OPERAND]
NEURONS = [*JOINS, Activation("relu"), Activation("tanh"), IDENTITY]
OUTPUTS = [0, 2, 5, 8, 9, 10]


def random_layers(rng, depth):
    """(weight, bias) of layers of `NEURONS`, and of a linear one with two outputs."""
    layers, inputs, used = [], 2, [0, 1]
    for outputs in [len(NEURONS)] * depth + [2]:
        weight, bias = np.zeros((outputs, inputs)), rng.integers(-32, 32, outputs) / 64
        weight[:, used] = rng.integers(-64, 64, (outputs, len(used))) / 64
        weight *= rng.random(weight.shape) < 0.7
        if outputs > 2:
            weight[7], bias[7] = weight[6] - weight[5], bias[6] - bias[5]
        layers.append((weight, bias))
        inputs, used = outputs, OUTPUTS
    return layers


def network_of(layers, is_sparse):
    built = []
    for weight, bias in layers:
        stored, sizes = csr_array if is_sparse else np.array, np.abs(np.c_[weight, bias])
        if len(bias) > 2:
            sizes[7] = sizes[5] + sizes[6]
        folding = Folding(stored(sizes[:, :-1]), sizes[:, -1], weight.shape[1] + 2)
        neurons = NEURONS if len(bias) > 2 else IDENTITY
        built.append(Layer(stored(weight), bias, neurons, folding=folding))
    return Network(built)


def evaluate(layers, x):
    """In the type of `x`."""
    for weight, bias in layers:
        x = z = x @ weight.T.astype(x.dtype) + bias.astype(x.dtype)
        if len(bias) > 2:
            x = np.zeros_like(z)
            x[:, 0], x[:, 2] = z[:, 0] * z[:, 1], z[:, 3] + z[:, 2] * (z[:, 4] - z[:, 3])
            x[:, 5], x[:, 8] = np.maximum(z[:, 5], z[:, 6]), np.maximum(z[:, 8], 0)
            x[:, 9], x[:, 10] = np.tanh(z[:, 9]), z[:, 10]
    return x


def random_case(seed):
    rng = np.random.default_rng(seed)
    layers = random_layers(rng, 1 + seed % 3)
    box = rng.normal(size=2) / 2 + np.outer([-1, 1], rng.choice([1e-3, 0.1, 0.5], 2))
    return layers, network_of(layers, seed % 2), box, draw(rng, box, 400)


def loop(network, box, horizon):
    plant = LinearPlant(np.array([[0.6, 0.3], [-0.3, 0.6]]), 0.2 * np.eye(2), dt=1)
    return Problem(plant=plant, controller=network, initial_set=Box(*box), horizon=horizon)


def step(layers, x):
    return x @ np.array([[0.6, -0.3], [0.3, 0.6]]) + 0.2 * evaluate(layers, x)


@pytest.mark.parametrize(
    "options",
    [{"method": "affine"}, {"method": "reach-lp"}, {"budget_ms": 3, "tighten": True}],
    ids=["forward", "backward", "refined"],
)
def test_runs_stay_in_the_tube(options):
    for seed in range(42):
        layers, network, box, x = random_case(seed)
        np.testing.assert_allclose(network(x), evaluate(layers, x), atol=1e-12)
        result = Analyzer(loop(network, box, 3), **options).run()
        assert np.isfinite(result.upper[1]).all()
        for k in (1, 2, 3):
            x = step(layers, x)
            assert (result.lower[k] <= x).all() and (x <= result.upper[k]).all(), seed


def test_intervals_hold_the_outputs():
    for seed in range(30):
        layers, network, box, x = random_case(seed)
        lower, upper = NetworkBounds(network).intervals(box)
        assert ((lower <= evaluate(layers, x)) & (evaluate(layers, x) <= upper)).all(), seed


@pytest.mark.parametrize("method", ["affine", "reach-lp"])
def test_on_a_small_box_the_bounds_are_nearly_the_true_range(method):
    for seed in range(12):
        layers, network, box, _ = random_case(seed)
        box = box[0] + np.array([[0.0], [1e-5]])
        result = Analyzer(loop(network, box, 1), method=method).run()
        true = np.ptp(step(layers, draw(np.random.default_rng(0), box, 100)), axis=0)
        np.testing.assert_allclose(result.upper[1] - result.lower[1], true, rtol=1e-3)


def test_the_falsifier_climbs_to_a_narrow_peak():
    """Σ x·(1 - x) over 8 states is within 0.002 of its peak on 10⁻¹⁰ of the start set."""
    weight = csr_array(np.kron(np.eye(8), [[1], [-1]]))
    products = Layer(weight, [0, 1] * 8, [PRODUCT, OPERAND] * 8)
    problem = Problem(
        plant=LinearPlant(np.zeros((8, 8)), np.eye(8, 1), dt=1),
        controller=Network([products, Layer([[1, 0] * 8], [0])]),
        initial_set=Box(np.linspace(-0.4, 0.3, 8), np.linspace(0.6, 1.7, 8)),
        horizon=1,
        avoid=[Region(Box([1.998], [3]), over=[0])],
    )
    assert Analyzer(problem, budget_ms=1000).run().verdict == "violated"


def test_float32_evaluation_lies_in_the_bounds():
    for seed in range(20):
        layers, network, _, x = random_case(seed)
        point = x[:1].astype(np.float32)
        lower, upper = output_bounds(network.in_float32(), Box(point[0], point[0]))
        assert ((lower <= evaluate(layers, point)) & (evaluate(layers, point) <= upper)).all()
        assert (upper - lower < 1e-2).all()


def test_a_blend_stays_between_its_ends():
    network = Network([Layer(np.eye(3), np.zeros(3), JOINS[2:5])])
    bounds = output_bounds(network, Box([0, -1, -1], [1, 1, 0.5]))
    np.testing.assert_allclose(bounds, [[-1, 0, 0], [1, 0, 0]], atol=1e-12)


def test_products_that_overflow_give_no_verdict():
    square = Layer([[1, 0], [1, 0]], [0, 0], JOINS[:2])
    problem = loop(Network([square] * 3), [[1e30, 0], [2e30, 0]], 1)
    for method in ("affine", "reach-lp"):
        assert Analyzer(problem, method=method).run().verdict == "unknown"


@pytest.mark.parametrize(("method", "named"), [("reach-sdp", "product"), ("lirpa", "pooling")])
def test_methods_that_cannot_take_joins_say_so(method, named):
    _, network, box, _ = random_case(0)
    with pytest.raises(InputError, match=named):
        Analyzer(loop(network, box, 1), method=method)


def test_a_join_without_its_operands_is_refused():
    with pytest.raises(InputError, match="operands"):
        Layer(np.eye(2), [0, 0], [IDENTITY, PRODUCT])
