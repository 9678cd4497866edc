"""Controllers that only the method `lirpa` bounds."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from random_loops import assert_holds, draw, random_box, random_loop

torch = pytest.importorskip("torch")

from nfl_safety_monitor import Analyzer, Backprojector, Box, InputError, Verdict, load_network
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.networks.graphs import operations
from nfl_safety_monitor.networks.graphs.functions import FUNCTIONS
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.reach.output_bounds import output_bounds
from nfl_safety_monitor.reach.solvers.lirpa_import import import_lirpa

try:
    import_lirpa()
except InputError as error:
    pytest.skip(str(error), allow_module_level=True)

F = torch.nn.functional
FORMULAS = {
    "product": lambda a, b: a * torch.relu(b),
    "broadcast": lambda a, b: a * b[:, :1],
    "waves": lambda a, b: torch.sin(3 * a) + torch.cos(b) * F.silu(a),
    "exp": lambda a, b: torch.exp(a.clamp(-3, 3)) - torch.atan(b) + torch.erf(a),
    "quotient": lambda a, b: a / (1 + b * b),
    "roots": lambda a, b: torch.sqrt(a**2 + 0.1) + torch.log(2 + torch.tanh(b)),
    "powers": lambda a, b: a**3 + b**4 + (1 + a**2) ** -1.5,
    "layer_norm": lambda a, b: F.layer_norm(a, (6,), torch.arange(6.0), torch.ones(6)),
    "softmax": lambda a, b: torch.softmax(a, -1),
}


class Policy(torch.nn.Module):
    def __init__(self, formula):
        super().__init__()
        torch.manual_seed(0)
        self.a, self.b, self.last = (torch.nn.Linear(*s) for s in ((3, 6), (3, 6), (6, 2)))
        self.formula = formula
        self.eval()

    def forward(self, x):
        return self.last(self.formula(self.a(x), self.b(x)))

    def outputs(self, points):
        return self(torch.tensor(points, dtype=torch.float32)).detach().numpy()


def exported(policy, folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.onnx.export(policy, (torch.zeros(1, 3),), folder / "policy.onnx", dynamo=False)
    return folder / "policy.onnx"


def loop_with(policy):
    loop, rng = random_loop(5, states=2, horizon=3), np.random.default_rng(0)
    loop = replace(
        loop,
        layers=[(np.zeros((2, 3)), np.zeros(2), ["identity"] * 2)],
        B=0.3 * rng.normal(size=(1, 2, 2)),
        C=rng.normal(size=(2, 3, 2)),
        sensor=random_box(rng, 3, 0.02)[None],
        limits=np.array([[-0.2, -1], [1, 0.2]]),
        start=np.array([[0.1, -0.3], [0.3, -0.2]]),
    )
    loop.policy = policy.outputs
    return loop


@pytest.fixture(scope="module")
def gated(tmp_path_factory):
    policy = Policy(FORMULAS["product"])
    return policy, exported(policy, tmp_path_factory.mktemp("gated"))


@pytest.mark.parametrize("name", FORMULAS)
def test_a_graph_matches_its_model_and_its_bounds_hold(name, tmp_path):
    policy, rng = Policy(FORMULAS[name]), np.random.default_rng(0)
    graph = load_network(exported(policy, tmp_path))
    assert isinstance(graph, Graph)
    for scale in (0, 0.01, 0.3, 2):
        box = random_box(rng, 3, scale) + rng.normal(size=3)
        points, bounds = draw(rng, box, 1000), output_bounds(graph, Box(*box))
        outputs = graph(points)
        assert np.allclose(outputs, policy.outputs(points), rtol=1e-4, atol=1e-4)
        assert np.isfinite(bounds).all() and ((outputs >= bounds[0]) & (outputs <= bounds[1])).all()
        if scale <= 0.01:
            assert (np.ptp(bounds, axis=0) <= 1.5 * np.ptp(outputs, axis=0) + 1e-6).all()


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda each: each.name)
def test_a_functions_band_holds_it_and_touches_it(function):
    rng = np.random.default_rng(0)
    low = 4 * rng.normal(size=500)
    high = low + 20 * rng.random(500) ** 4
    low, high = (end[function.is_defined(low, high)] for end in (low, high))
    z = np.linspace(low, high, 4001)
    with np.errstate(all="ignore"):
        for slope in (0 * low, (function(high) - function(low)) / (high - low + 1e-300)):
            least, most = function.offsets(slope, low, high)
            rest = function(z) - slope * z
            assert ((rest >= least) & (rest <= most)).all()
            assert (most - least <= 1.05 * np.ptp(rest, axis=0) + 1e-2).all()


@pytest.mark.parametrize("options", [{}, {"cells": (2, 1)}, {"budget_ms": 20, "tighten": True}])
def test_auto_bounds_a_loop_through_a_graph(gated, options):
    loop = loop_with(gated[0])
    result = Analyzer(loop.problem(controller=load_network(gated[1])), **options).run()
    assert_holds(result, loop.runs(np.random.default_rng(0)))


def test_whatever_cannot_take_a_graph_names_lirpa(gated):
    problem = loop_with(gated[0]).problem(controller=load_network(gated[1]).rescaled(2, 1))
    for method in ("affine", "reach-lp", "reach-lp-solver", "reach-sdp", "decoupled"):
        with pytest.raises(InputError, match=r"product.*'lirpa'"):
            Analyzer(problem, method=method)
    with pytest.raises(InputError, match=r"product.*'lirpa'"):
        Backprojector(problem)


def test_leaving_a_domain_is_unknown_and_names_the_function(tmp_path):
    policy = Policy(lambda a, b: 1 / a)
    problem = loop_with(policy).problem(controller=load_network(exported(policy, tmp_path)))
    analyzer = Analyzer(problem)
    result = analyzer.run(Box([-9, -9], [9, 9]))
    assert result.verdict is Verdict.UNKNOWN and "reciprocal" in result.reason
    assert np.isfinite(analyzer.run(Box([1, 1], [1, 1])).upper[1]).all()


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        (lambda a, b: torch.tan(a * b), "Tan"),
        (lambda a, b: torch.floor(a * b), "Floor"),
        (lambda a, b: (a * a + 1) ** 0.3, "power 0.3"),
        (lambda a, b: torch.where(a > 0, b, a), "branches"),
    ],
)
def test_what_neither_can_bound_is_refused_by_name(formula, said, tmp_path):
    with pytest.raises(InputError, match=said):
        load_network(exported(Policy(formula), tmp_path))


@pytest.mark.parametrize("name", ["waves", "layer_norm"])
def test_a_live_module_loads_as_a_graph(name):
    policy, points = Policy(FORMULAS[name]).train(), np.random.default_rng(0).normal(size=(20, 3))
    graph = load_network(policy)
    assert isinstance(graph, Graph) and policy.training
    assert np.allclose(graph(points), policy.outputs(points), atol=1e-4)


def test_a_module_that_branches_far_out_is_not_traced_on_one_side():
    with pytest.raises(InputError, match="branch"):
        load_network(Policy(lambda a, b: a if a.sum() > 1e9 else torch.sin(b)))


def test_a_torch_file_is_sent_to_onnx(tmp_path):
    program = torch.export.export(Policy(FORMULAS["waves"]), (torch.zeros(1, 3),))
    torch.export.save(program, tmp_path / "policy.pt2")
    with pytest.raises(InputError, match=r"sin.*ONNX.*'lirpa'"):
        load_network(tmp_path / "policy.pt2")


def test_a_misread_graph_fails_the_self_check(tmp_path, monkeypatch):
    right = operations.layer_norm
    monkeypatch.setattr(operations, "layer_norm", lambda x, n, e, *r: right(x, n, 100 * e, *r))
    with pytest.raises(InputError, match="self-check"):
        load_network(exported(Policy(FORMULAS["layer_norm"]), tmp_path))


def test_inspect_shows_and_bounds_a_graph(gated, capsys):
    assert main(["inspect", str(gated[1]), "--radius", "0.1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert not found["compiled"] and {"product": 6} in [x["activations"] for x in found["layers"]]
    assert (np.diff([found["lower"], found["output"], found["upper"]], axis=0) > 0).all()
