"""A live `nn.Module` that the kernels' reader refused, read through its export to ONNX."""

from __future__ import annotations

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import torch

from nfl_safety_monitor.networks.graphs import from_onnx
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.networks.graphs.self_check import self_check
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.torch import modules as torch_modules
from nfl_safety_monitor.networks.readers.torch import programs as torch_programs


def can_read(source: Any, choices: Choices) -> bool:
    """Whether the source is a live module with a single input. Exporting runs the model's code, and
    code from a file must never be run.
    """
    is_live = isinstance(source, torch.nn.Module) and not isinstance(source, torch.jit.ScriptModule)
    return is_live and not choices.constants and torch_programs.split_shape(choices)[0] is None


class _Action(torch.nn.Module):
    """Wraps a policy so that it returns only the chosen action."""

    def __init__(self, policy: torch.nn.Module, choices: Choices) -> None:
        super().__init__()
        self.policy, self._choices = policy, choices

    def forward(self, x: Any) -> Any:
        return torch_programs.action_of(self.policy(x), self._choices)


def read_graph(module: torch.nn.Module, choices: Choices, refusal: Unsupported) -> Graph:
    """The graph of a live module, checked against the module itself."""
    action = _Action(module, choices)
    like = next((each for each in module.parameters() if each.is_floating_point()), torch.zeros(()))

    def run(x: Any) -> Any:
        return action(like.new_tensor(x)).cpu().numpy()

    with warnings.catch_warnings(), torch_modules.evaluating(action), torch.no_grad():
        warnings.simplefilter("ignore")
        shape = torch_programs.input_shape(
            lambda size: run(np.ones(size)), choices, torch_modules.SIZE_ERRORS
        )
        graph = _through_onnx(action, like.new_ones(shape), refusal)
        self_check(graph, lambda x: run(x.reshape(shape)), "torch")
    return graph


def _through_onnx(action: _Action, example: Any, refusal: Unsupported) -> Graph:
    # The exporter to ONNX would follow one side of a branch on the input. This one refuses.
    torch_modules.exported_archive(action, {"x": example})
    with TemporaryDirectory() as folder:
        path = Path(folder) / "policy.onnx"
        try:
            torch.onnx.export(action, (example,), path, dynamo=False)
        except RuntimeError as error:
            raise Unsupported(f"{str(error)[:200]}; write the policy without that") from error
        return from_onnx.read_graph(path, Choices(), refusal)
