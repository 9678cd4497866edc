"""Untrained laser policies of any size.

As a script, it prints the table of their times in docs/reference/controllers.md.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import nn

from nfl_safety_monitor import Analyzer, Box, LinearPlant, Observation, Problem, load_network


class LaserPolicy(nn.Module):
    """Scans through two convolutions, and then beside a goal of two values that follows them."""

    def __init__(self, scans, beams, channels, dense=256):
        super().__init__()
        self.shape, self.inputs = (-1, scans, beams), scans * beams + 2
        first, second = nn.Conv1d(scans, channels, 5, 2), nn.Conv1d(channels, channels, 3, 2)
        features = second(first(torch.zeros(1, scans, beams))).numel()
        layers = first, nn.ReLU(), second, nn.ReLU(), nn.Flatten(), nn.Linear(features, dense)
        self.scan = nn.Sequential(*layers, nn.ReLU())
        self.head = nn.Sequential(
            nn.Linear(dense + 2, dense // 2), nn.ReLU(), nn.Linear(dense // 2, 2)
        )
        self.eval()

    def forward(self, x):
        return self.head(torch.cat([self.scan(x[:, :-2].reshape(self.shape)), x[:, -2:]], 1))


def milliseconds_a_bound(network, radius):
    centre = np.random.default_rng(0).random(network.inputs)
    noise = Box(centre - radius, centre + radius)
    problem = Problem(
        plant=LinearPlant(np.zeros((2, 2)), np.eye(2), dt=1),
        controller=network,
        observation=Observation(np.zeros((network.inputs, 2)), noise=noise),
        initial_set=Box([0, 0], [0, 0]),
        horizon=1,
    )
    analyzer = Analyzer(problem, method="affine")
    return min(analyzer.run().compute_ms for _ in range(3))


def print_row(scans, beams, channels, path):
    torch.manual_seed(0)
    module = LaserPolicy(scans, beams, channels)
    torch.onnx.export(module, (torch.zeros(1, module.inputs),), path, dynamo=False)
    began = time.perf_counter()
    network = load_network(path)
    loading, neurons = time.perf_counter() - began, sum(each.outputs for each in network.layers)
    bounds = " | ".join(f"{milliseconds_a_bound(network, r):,.1f} ms" for r in (0.01, 0.1))
    print(f"| {scans} × {beams} | {channels} | {neurons:,} | {loading:.1f} s | {bounds} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        for size in [(1, 90, 8), (1, 360, 32), (3, 512, 32), (1, 1080, 32), (3, 1080, 48)]:
            print_row(*size, Path(folder) / "policy.onnx")
