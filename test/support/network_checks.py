"""What the tests of the readers share: constants for small graphs, and checks of a network."""

import numpy as np
import pytest

from nfl_safety_monitor import Analyzer, Box, LinearPlant, Observation, Problem

_RNG = np.random.default_rng(0)
CONSTANTS = {
    "w": _RNG.normal(size=(4, 4)),
    "w3": _RNG.normal(size=(3, 4)),
    "b": _RNG.normal(size=4),
    "b3": _RNG.normal(size=3),
    "positive": _RNG.uniform(0.5, 2, size=4),
    "kernel": _RNG.normal(size=(3, 2, 1, 2)),
    "low": -0.5,
    "high": 0.75,
    "zero": [0],
    "one": [1],
    "back": [-1],
    "before": [-100],
    "sizes": [1, 3],
    "image": [0, 2, 1, -1],
    "picks": [3, -4, 3],
}


def assert_matches_onnxruntime(path, network):
    runtime = pytest.importorskip("onnxruntime")
    options = runtime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 3, 1
    session = runtime.InferenceSession(str(path), options)
    (entry,) = session.get_inputs()
    shape = [n if isinstance(n, int) else 1 for n in entry.shape]
    dtype = np.float64 if "double" in entry.type else np.float32
    for x in np.random.default_rng(1).normal(size=(20, *shape)).astype(dtype):
        expected = session.run(None, {entry.name: x})[0].ravel()
        np.testing.assert_allclose(network(x.ravel()), expected, rtol=1e-4, atol=1e-4)
        assert network.outputs == expected.size


def bounds_by_method(network, box, method):
    """The network's range, as the next state of a plant that copies its command."""
    n, m = network.inputs, network.outputs
    plant = LinearPlant(np.zeros((n + m, n + m)), np.eye(n + m, m), dt=1)
    problem = Problem(
        plant=plant,
        controller=network,
        observation=Observation(np.eye(n, n + m)),
        initial_set=Box(*np.hstack([box, np.zeros((2, m))])),
        horizon=1,
    )
    result = Analyzer(problem, method=method).run()
    return result.lower[1, :m], result.upper[1, :m]
