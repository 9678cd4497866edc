"""The bounds hold in real arithmetic, and with the setting in float32 too, with no tolerance."""

import itertools
from dataclasses import replace
from fractions import Fraction

import numpy as np
import onnx
import onnxruntime
import pytest
from network_checks import bounds_by_method
from random_loops import FUNCTIONS, draw, pick, random_loop

from nfl_safety_monitor import (
    Analyzer,
    Backprojector,
    Box,
    Layer,
    Network,
    Polytope,
    Region,
    Verdict,
    load_network,
)

RATIONAL = ["identity", "relu", "clip", "leaky_relu"]
OPTIONS = [
    {"method": "reach-lp"},
    {"method": "affine"},
    {"method": "auto", "budget_ms": 2, "tighten": True},
]
exact = np.vectorize(Fraction, otypes=[object])


def exact_run(loop, start, corner):
    """In rationals, with both noises at one corner throughout."""
    states = [exact(start)]
    for k in range(loop.horizon):
        x = states[-1]
        y = exact(pick(loop.C, k)) @ x + exact(pick(loop.sensor, k)[corner])
        for W, b, names in loop.layers:
            ranges = {"relu": (0, np.inf), "clip": (Fraction(-1, 4), Fraction(1, 2))}
            limits = [ranges.get(name, (-np.inf, np.inf)) for name in names]
            y = exact(W) @ y + exact(b)
            y = np.where((np.array(names) == "leaky_relu") & (y < 0), y / 8, y)
            y = np.array([min(max(z, a), c) for z, (a, c) in zip(y, limits, strict=True)], object)
        if loop.limits is not None:
            y = np.minimum(np.maximum(y, exact(loop.limits[0])), exact(loop.limits[1]))
        model = exact(pick(loop.A, k)) @ x + exact(pick(loop.B, k)) @ y + exact(pick(loop.c, k))
        model = x + Fraction(loop.dt) * model if loop.euler else model
        states.append(model + exact(pick(loop.process, k)[corner]))
    return np.array(states)


def ill_conditioned(seed):
    """Large terms that cancel, from a start and with noise only a few floats wide."""
    rng = np.random.default_rng(seed)
    loop = random_loop(seed, states=2 + seed % 3, activations=RATIONAL, horizon=3)
    scale = 10.0 ** rng.choice([0, 0, 6, 11])
    point = scale * (1 + rng.normal(size=loop.start.shape[1]) / scale)
    layers = [(W, b - W @ (loop.C[0] @ point), names) for W, b, names in loop.layers[:1]]
    process, sensor = (noise[:, [0, 0]] for noise in (loop.process, loop.sensor))
    return replace(
        loop,
        start=np.array([point, point + seed % 2 * 4 * np.spacing(np.abs(point))]),
        c=loop.c - loop.A[0] @ point,
        layers=layers + loop.layers[1:],
        process=process,
        sensor=sensor + np.array([[0], [seed % 2 * 1e-15]]),
        dt=0.1,
    )


def test_exact_runs_lie_in_the_tube():
    for seed in range(40):
        loop = ill_conditioned(seed)
        runs = [exact_run(loop, loop.start[side], side) for side in range(2)]
        results = [Analyzer(loop.problem(), **options).run() for options in OPTIONS]
        for result, run in itertools.product(results, runs):
            assert (exact(result.lower) <= run).all() and (run <= exact(result.upper)).all(), seed


def test_exact_runs_lie_within_bounds_that_branching_has_closed_in_on_them():
    for seed in range(12):
        loop = random_loop(seed, states=1, activations=["relu", "clip"], noise=False, horizon=3)
        loop = replace(loop, start=loop.start + np.array([[-0.5], [0.5]]))
        result = Analyzer(loop.problem(), budget_ms=10, tighten=True).run()
        for run in (exact_run(loop, start, 0) for start in loop.start):
            assert (exact(result.lower) <= run).all() and (run <= exact(result.upper)).all(), seed


def test_the_allowance_is_small():
    for seed in range(20):
        loop = random_loop(seed, noise=False, activations=[*RATIONAL, "tanh", "sigmoid", "silu"])
        result = Analyzer(loop.problem()).run(Box(loop.start[0], loop.start[0]))
        assert (result.upper - result.lower).max() < 1e-8


def test_a_half_space_that_the_exact_run_just_touches_is_not_verified():
    for seed in range(0, 60, 2):
        loop, rng = ill_conditioned(seed), np.random.default_rng(seed)
        normal = rng.normal(size=loop.start.shape[1])
        value = exact(normal) @ exact_run(loop, loop.start[0], 0)[-1]
        up, down = (np.nextafter(float(value), side) for side in (np.inf, -np.inf))
        for role, offset in (("avoid", up), ("stay_in", down)):
            region = Region(Polytope([normal], [offset]), steps=(3, 3))
            for options in OPTIONS:
                result = Analyzer(loop.problem(**{role: [region]}), **options).run()
                assert result.verdict is not Verdict.VERIFIED


def test_backprojection_holds_for_a_target_that_ends_at_the_exact_run():
    for seed in range(0, 40, 2):
        loop = ill_conditioned(seed)
        start, last = loop.start[0], exact_run(loop, loop.start[0], 0)[-1].astype(float)
        query = Backprojector(loop.problem()).run
        options = {"within": Box.around(start, 1e-3), "cells": [1] * len(start)}
        for side, lower in (
            ("over", np.nextafter(last, -np.inf)),
            ("under", np.nextafter(last, np.inf)),
        ):
            union = query(Box(lower, last + np.abs(last) + 1), 3, side, **options).steps[-1]
            holds = any((exact(p.A) @ exact(start) <= exact(p.b)).all() for p in union)
            assert holds == (side == "over")


@pytest.mark.parametrize("method", ["reach-lp", "affine"])
def test_float32_evaluation_lies_in_the_bounds_only_with_the_setting(method):
    escaped = 0
    for seed in range(60):
        loop, rng = random_loop(seed), np.random.default_rng(seed)
        centre = rng.normal(size=loop.C.shape[1]) * rng.choice([1, 100])
        box = np.array([centre, centre + seed % 2 * 1e-6])
        y = draw(rng, box, 20).astype(np.float32)
        for W, b, names in loop.layers:
            z = y @ W.T.astype(np.float32) + b.astype(np.float32)
            y = np.stack([FUNCTIONS[name](z[:, j]) for j, name in enumerate(names)], axis=1)
        assert y.dtype == np.float32
        lower, upper = bounds_by_method(loop.network().in_float32(), box, method)
        assert (lower <= y).all() and (y <= upper).all()
        assert (upper - lower).max() < 2e-2 * (1 + np.abs(centre).max())
        lower, upper = bounds_by_method(loop.network(), box, method)
        escaped += not ((lower <= y).all() and (y <= upper).all())
    assert escaped > 20


def test_float32_covers_onnxruntime_through_a_normaliser_that_cancels(tmp_path):
    rng, make = np.random.default_rng(0), onnx.helper.make_node
    constants = {"mean": [1e4, -3e3], "std": [0.3, 7], "W": rng.normal(size=(2, 16))}
    graph = onnx.helper.make_graph(
        [
            make("Sub", ["x", "mean"], ["centred"]),
            make("Div", ["centred", "std"], ["unit"]),
            make("MatMul", ["unit", "W"], ["z"]),
            make("Tanh", ["z"], ["y"]),
        ],
        "policy",
        [onnx.helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, [1, 2])],
        [onnx.helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, [1, 16])],
        [onnx.numpy_helper.from_array(np.float32(v), name) for name, v in constants.items()],
    )
    opset = [onnx.helper.make_opsetid("", 17)]
    onnx.save(onnx.helper.make_model(graph, opset_imports=opset, ir_version=8), tmp_path / "p.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "p.onnx")
    network = load_network(tmp_path / "p.onnx").in_float32()
    for x in constants["mean"] + rng.normal(size=(30, 2)):
        y = session.run(None, {"x": np.float32([x])})[0][0]
        lower, upper = bounds_by_method(network, np.array([x, x]), "auto")
        assert (lower <= y).all() and (y <= upper).all()


def test_a_float32_controller_that_could_overflow_has_no_bounds():
    network = Network([Layer([[1e30]], [0], "relu"), Layer([[1e-30]], [0])]).in_float32()
    assert bounds_by_method(network, np.array([[1e9], [1e9]]), "auto")[1] == np.inf
