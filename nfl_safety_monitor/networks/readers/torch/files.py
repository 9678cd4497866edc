"""The entry to PyTorch's formats, which are told apart by their content."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.files import read_bytes
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.model_files import MAX_BYTES
from nfl_safety_monitor.networks.readers.torch.export import Exported
from nfl_safety_monitor.networks.readers.torch.machines import require_torch
from nfl_safety_monitor.networks.readers.torch.pickles import saved_object, torch_archive
from nfl_safety_monitor.networks.readers.torch.programs import checked_network
from nfl_safety_monitor.networks.readers.torch.script import read_script
from nfl_safety_monitor.networks.readers.torch.state import read_state


def read_torch(source: Path | Any, choices: Choices) -> Network:
    """The network of an `nn.Module`, or of a TorchScript, torch.export or state dict file."""
    if not isinstance(source, Path):
        from nfl_safety_monitor.networks.readers.torch.modules import read_module

        choices.refuse("activation", "ignore")
        return read_module(source, choices)
    content = read_bytes(source, MAX_BYTES)
    members = torch_archive(content) if content.startswith(b"PK") else {}
    if not members or ("data.pkl" in members and "constants.pkl" not in members):
        return read_state(saved_object(content), choices)
    if "constants.pkl" not in members and "archive_format" not in members:
        raise InputError(
            "not an archive that is read; save it with torch.export.save in a current torch, "
            "with torch.jit.save, or as a state dict"
        )
    choices.refuse("activation", "ignore")
    require_torch()
    if "constants.pkl" in members:
        return read_script(members, choices)
    graph = Exported(members, choices)
    return checked_network(graph, graph.shape)
