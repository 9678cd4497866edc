"""The method `lirpa`, and auto_LiRPA as an independent check of the kernels' CROWN."""

import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from random_loops import assert_holds, draw, random_box, random_loop

torch = pytest.importorskip("torch")

from nfl_safety_monitor import Analyzer, Box, InputError, Layer, Network, Verdict
from nfl_safety_monitor.reach.solvers.lirpa_import import import_lirpa
from nfl_safety_monitor.reach.solvers.network_bounds import NetworkBounds

try:
    lirpa = import_lirpa()
except InputError as error:
    pytest.skip(str(error), allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.mark.parametrize("seed", range(16))
def test_the_tube_holds_every_run(seed):
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    analyzer = Analyzer(loop.problem(), method="lirpa")
    assert_holds(analyzer.run(), loop.runs(rng))
    options = {"command": rng.normal(size=loop.B.shape[2]), "first_step": 1}
    assert_holds(analyzer.run(**options), loop.runs(rng, **options))


@pytest.mark.parametrize("seed", range(4))
def test_the_loop_is_closed_as_in_reach_lp(seed):
    """Under a linear controller both are exact for one step, which a decoupled bound is not."""
    loop = replace(random_loop(seed, activations=("identity",), horizon=1), limits=None)
    ours, theirs = (Analyzer(loop.problem(), method=m).run() for m in ("reach-lp", "lirpa"))
    assert np.allclose([theirs.lower, theirs.upper], [ours.lower, ours.upper], rtol=0, atol=1e-8)


def test_a_bound_lost_to_rounding_is_covered():
    """x + 1e17 - 1e17 is 0 in float64, and must not be bounded so."""
    loop = random_loop(0, states=1, noise=False, horizon=1)
    layers = [(np.ones((1, 1)), np.array([shift]), ["identity"]) for shift in (1e17, -1e17)]
    one, zero = np.ones((1, 1, 1)), np.zeros((1, 2, 1))
    loop = replace(loop, A=0 * one, B=one, c=0 * one[0], C=one, sensor=zero, layers=layers)
    result = Analyzer(replace(loop, limits=None, euler=False).problem(), method="lirpa").run(
        Box([1.0], [2.0])
    )
    assert -1e5 < result.lower[1] <= 1 and 2 <= result.upper[1] < 1e5


@pytest.mark.parametrize("name", ["relu", "tanh"])
def test_overflow_is_never_verified(name):
    loop = random_loop(3, activations=(name,), states=2, horizon=3)
    layers = [(np.full((2, 2), 1e200) * [1, -1], np.zeros(2), [name] * 2)] * 3
    eye, zero = np.eye(2)[None], np.zeros((1, 2, 2))
    loop = replace(loop, B=eye, C=eye, sensor=zero, layers=layers, limits=None)
    result = Analyzer(loop.problem(), method="lirpa").run(Box([1, 1], [2, 2]))
    assert result.verdict is Verdict.UNKNOWN


def test_float32_is_refused():
    loop = random_loop(0)
    with pytest.raises(InputError, match="float32"):
        Analyzer(loop.problem(controller=loop.network().in_float32()), method="lirpa")


def test_torchs_private_parts_are_as_the_patch_for_auto_lirpa_expects():
    node = getattr(sys.modules["torch._C"], "Node", None)
    assert hasattr(node, "kindOf") and hasattr(node, "__getitem__"), (
        f"torch {torch.__version__} has changed its private class of graph nodes; adapt "
        "nfl_safety_monitor/reach/solvers/lirpa_import.py to it"
    )


def test_without_it_the_error_says_how_to_install_it():
    program = (
        "import sys; sys.modules['auto_LiRPA'] = None\n"
        "from nfl_safety_monitor.cli.main import main\n"
        "sys.exit(main(['verify', 'double_integrator', '--method', 'lirpa']))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 2 and "pip install --no-deps auto_LiRPA" in done.stderr


@pytest.fixture
def float64():
    """Its tables of tangents are made in the default type."""
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


@pytest.fixture
def shared_tangents(monkeypatch):
    """auto_LiRPA takes most of a second over the same tables of tangents for every layer."""
    curve, tables = lirpa.bound_ops.BoundTanh, {}
    precompute = curve.precompute_relaxation

    def precompute_once(self, name, *functions):
        if name not in tables:
            before = set(vars(self))
            precompute(self, name, *functions)
            tables[name] = {key: each for key, each in vars(self).items() if key not in before}
        vars(self).update(tables[name])

    monkeypatch.setattr(curve, "precompute_relaxation", precompute_once)


def their_crown(weights, biases, activation, box):
    """Plain auto_LiRPA, with nothing of ours in it."""
    modules = []
    for weight, bias in zip(weights, biases, strict=True):
        modules += [torch.nn.Linear(*weight.shape[::-1]), activation()]
        modules[-2].weight.data, modules[-2].bias.data = torch.tensor(weight), torch.tensor(bias)
    module, lower, upper = torch.nn.Sequential(*modules[:-1]), *torch.tensor(box[:, None])
    model = lirpa.BoundedModule(module, lower, device="cpu")
    region = lirpa.PerturbationLpNorm(norm=np.inf, x_L=lower, x_U=upper)
    with torch.no_grad():
        ends = model.compute_bounds((lirpa.BoundedTensor(lower, region),), method="CROWN")
        return torch.cat(ends).numpy(), lambda x: module(torch.tensor(x)).detach().numpy()


@pytest.mark.parametrize(
    ("name", "module", "count"),
    [("relu", "ReLU", 30), ("tanh", "Tanh", 5), ("sigmoid", "Sigmoid", 5)],
)
def test_our_crown_is_sound_and_as_tight_as_theirs(name, module, count, float64, shared_tangents):
    ratios = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        widths = rng.integers(3, 30, size=rng.integers(3, 6))
        weights = [1.5 * rng.normal(size=(b, a)) / np.sqrt(a) for a, b in pairwise(widths)]
        biases = [0.3 * rng.normal(size=width) for width in widths[1:]]
        box = random_box(rng, widths[0], rng.choice([0.05, 0.3, 1.0]))
        names = [name] * (len(weights) - 1) + ["identity"]
        ours = NetworkBounds(Network(list(map(Layer, weights, biases, names)))).crown(box)[-1]
        theirs, evaluate = their_crown(weights, biases, getattr(torch.nn, module), box)
        outputs = evaluate(draw(rng, box, 2000))
        assert ((outputs >= ours[0] - 1e-12) & (outputs <= ours[1] + 1e-12)).all()
        ratios.append(np.ptp(ours, axis=0).sum() / (np.ptp(theirs, axis=0).sum() + 1e-9))
    assert max(ratios) <= 1.001
