"""Reads a model again as a graph for `lirpa`, after a reader has refused one of its operations."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.errors import Unsupported


def as_graph(source: Path | Any, choices: Choices, refusal: Unsupported) -> Graph:
    """The graph of an ONNX file or a live module. For any other source it raises the `refusal`,
    with advice.
    """
    if not isinstance(source, Path):
        from nfl_safety_monitor.networks.graphs import from_torch

        if from_torch.can_read(source, choices):
            return from_torch.read_graph(source, choices, refusal)
    elif source.suffix.lower() == ".onnx":
        from nfl_safety_monitor.networks.graphs import from_onnx

        return from_onnx.read_graph(source, choices, refusal)
    raise Unsupported(
        f"{refusal}. From an export to ONNX, the method 'lirpa' takes the further operators that "
        "docs/reference/controllers.md lists"
    ) from refusal.__cause__
