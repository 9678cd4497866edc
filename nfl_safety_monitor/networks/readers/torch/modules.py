"""A live `nn.Module`. It is the caller's own code, so it is run: exported, then read as a file."""

from __future__ import annotations

import inspect
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unbounded, Unsupported
from nfl_safety_monitor.networks.readers.self_check import self_check
from nfl_safety_monitor.networks.readers.torch import programs
from nfl_safety_monitor.networks.readers.torch.export import Exported
from nfl_safety_monitor.networks.readers.torch.machines import stateful
from nfl_safety_monitor.networks.readers.torch.pickles import torch_archive
from nfl_safety_monitor.networks.readers.torch.script import read_script

#: What a module raises on an input of the wrong size.
SIZE_ERRORS = (RuntimeError, ValueError, IndexError, AssertionError)
_RECURRENT = (torch.nn.RNNBase, torch.nn.RNNCellBase)


def read_module(module: torch.nn.Module, choices: Choices) -> Network:
    """The network of a live module, checked against the module itself."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The exporters' notices concern our calls, not the user's.
        if isinstance(module, torch.jit.ScriptModule):
            return read_script(torch_archive(module.save_to_buffer()), choices)
        with evaluating(module), torch.no_grad():
            if any(isinstance(part, _RECURRENT) for part in module.modules()):
                return read_script(_scripted(module), choices)
            return _read_eager(module, choices)


@contextmanager
def evaluating(module: torch.nn.Module) -> Iterator[None]:
    """Puts the module in evaluation mode, and raises if a call changes its buffers. Modes and
    buffers are restored afterwards.
    """
    modes = {part: part.training for part in module.modules()}
    buffers = [(buffer, buffer.clone()) for buffer in module.buffers()]
    for part in modes:
        part.training = False
    try:
        yield
        if not all(now.equal(before) or now.isnan().any() for now, before in buffers):
            raise stateful()
    finally:
        for part, mode in modes.items():
            part.training = mode
        for now, before in buffers:
            now.data.copy_(before)


def _read_eager(module: torch.nn.Module, choices: Choices) -> Network:
    parameters = {
        name: each
        for name, each in inspect.signature(module.forward).parameters.items()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    optional = [name for name, each in parameters.items() if each.default is not each.empty]
    observed = programs.observed(list(parameters), optional, choices)
    weights = (each for each in module.parameters() if each.is_floating_point())
    like = next(weights, torch.zeros(()))

    def arguments(x: Any) -> dict[str, Any]:
        named: dict[str, Any] = {observed: like.new_tensor(x)}
        for name, value in choices.constants.items():
            tensor = like.new_tensor(np.array(value, np.float64, ndmin=x.ndim))
            named[name] = value if isinstance(value, bool) else tensor
        return named

    def reference(x: Any) -> Any:
        return programs.action_of(module(**arguments(x.reshape(shape))), choices).cpu().numpy()

    shape = programs.input_shape(
        lambda size: module(**arguments(np.ones(size))), choices, SIZE_ERRORS
    )
    example = arguments(np.ones(shape))
    fixed = {k: v.cpu().numpy() for k, v in example.items() if k != observed and torch.is_tensor(v)}
    graph = Exported(
        exported_archive(module, example), Choices(f"{list(shape)}", choices.output, None, fixed)
    )
    network = programs.traced(graph, shape)
    self_check(network, reference, "torch")
    return network


def _scripted(module: torch.nn.Module) -> dict[str, bytes]:
    """The members of a recurrent module's TorchScript archive. Scripting shows how it keeps its
    hidden state, without calling it.
    """
    try:
        return torch_archive(torch.jit.script(module).save_to_buffer())
    except Exception as error:
        raise Unbounded(
            f"it is recurrent, and torch.jit.script cannot follow it "
            f"({' '.join(str(error).split())[:200]}); export it to ONNX, with the hidden state "
            "as inputs and outputs"
        ) from error


def exported_archive(module: torch.nn.Module, example: dict[str, Any]) -> dict[str, bytes]:
    """The members of the module's torch.export archive. Exporting refuses a branch on the input,
    where tracing would follow one side.
    """
    buffer = io.BytesIO()
    try:
        torch.export.save(torch.export.export(module, (), example), buffer)
    except Exception as error:
        raise Unsupported(
            f"torch.export cannot follow it ({str(error).strip().splitlines()[0][:200]}); give a "
            "module whose `forward` does not branch on its input"
        ) from error
    return torch_archive(buffer.getvalue())
