"""auto_LiRPA's CROWN, per step or over the unrolled horizon, and its α-CROWN."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from benchmarks.peers.loop import Analysis, Loop
from nfl_safety_monitor.reach.solvers.lirpa_import import import_lirpa


class _Unrolled(torch.nn.Module):
    """Every step has layers of its own, since auto_LiRPA 0.3 bounds each module once."""

    def __init__(self, loop: Loop, steps: int) -> None:
        super().__init__()
        self.drifts = torch.nn.ModuleList(_dense(loop.A, loop.c) for _ in range(steps))
        self.pushes = torch.nn.ModuleList(_push(loop) for _ in range(steps))

    def forward(self, state: Any) -> Any:
        for drift, push in zip(self.drifts, self.pushes, strict=True):
            state = drift(state) + push(state)
        return state


def _dense(weight: np.ndarray, bias: np.ndarray) -> Any:
    layer = torch.nn.Linear(*weight.shape[::-1])
    layer.weight.data, layer.bias.data = torch.tensor(weight), torch.tensor(bias)
    return layer


def _push(loop: Loop) -> Any:
    *hidden, (weight, bias) = loop.layers
    layers = [part for layer in hidden for part in (_dense(*layer), torch.nn.ReLU())]
    return torch.nn.Sequential(*layers, _dense(loop.B @ weight, loop.B @ bias))


def _analysis(loop: Loop, steps_at_once: int, method: str) -> Analysis:
    lirpa = import_lirpa()
    start = torch.tensor(loop.lower[None]), torch.tensor(loop.upper[None])
    # Its sparse storage of slopes fails an assertion on these graphs.
    options = {"sparse_features_alpha": False, "sparse_spec_alpha": False}
    model = lirpa.BoundedModule(_Unrolled(loop, steps_at_once), start[0], options, device="cpu")

    def run() -> tuple[Any, Any]:
        lower, upper = start
        with torch.set_grad_enabled(method != "CROWN"):
            for _ in range(loop.horizon // steps_at_once):
                box = lirpa.PerturbationLpNorm(norm=np.inf, x_L=lower, x_U=upper)
                state = lirpa.BoundedTensor((lower + upper) / 2, box)
                lower, upper = model.compute_bounds(x=(state,), method=method)
        return lower[0].detach(), upper[0].detach()

    return run


def per_step(loop: Loop) -> Analysis:
    return _analysis(loop, 1, "CROWN")


def whole_horizon(loop: Loop) -> Analysis:
    return _analysis(loop, loop.horizon, "CROWN")


def optimised(loop: Loop) -> Analysis:
    return _analysis(loop, loop.horizon, "CROWN-Optimized")
