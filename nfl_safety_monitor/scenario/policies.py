"""The networks of a scenario, for the controller and for a fallback, and their outputs."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked, flat_as_column
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.load import read_file
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.schema import (
    ControllerSpec,
    FallbackSpec,
)
from nfl_safety_monitor.scenario.values import (
    as_vector,
    beside,
)


def build_network(document: Document, section: str, spec: ControllerSpec | FallbackSpec) -> Network:
    """The network in the section's `file`, with its output scaled and offset, in its precision."""
    for name, value in (spec.constants or {}).items():
        with document.at(section, "constants", name):
            checked(value, "it", 0, 1, 2, 3)
    choices = Choices(
        input=spec.input,
        output=spec.output,
        activation=spec.activation,
        constants=spec.constants or {},
        ignore=spec.ignore,
        scale=spec.output_scale,
        offset=spec.output_offset,
    )
    with document.at(section, "file"):
        network = read_file(beside(document, spec.file or ""), choices)
    if section == "fallback" and (isinstance(network, RecurrentNetwork) or network.is_discrete):
        raise document.error(
            (section, "file"),
            "a fallback must act on the state alone, and this network is recurrent or chooses "
            "among actions; use a feed-forward one, a `gain` or a `command`",
        )
    if network.is_discrete and getattr(spec, "actions", None) is None:
        raise document.error(
            (section, "actions"),
            f"missing; the network chooses among {network.outputs} actions, so give the command "
            "of each, as in [[-10], [10]]",
        )
    with document.at(section, "output_scale"):
        scale = _per_output(spec.output_scale, network.outputs, 1.0)
    with document.at(section, "output_offset"):
        offset = _per_output(spec.output_offset, network.outputs, 0.0)
    network = network.rescaled(scale, offset)
    return network.in_float32() if spec.precision == "float32" else network


def build_actions(document: Document, spec: ControllerSpec) -> Floats | None:
    """The command of each discrete action as (actions, inputs), or None. A flat list is for a plant
    with one input.
    """
    if spec.actions is None:
        return None
    for key in sorted(spec.model_fields_set & {"output_scale", "output_offset"}):
        raise document.error(
            ("controller", key), "does not go with `actions`; write the commands as they are sent"
        )
    with document.at("controller", "actions"):
        if spec.actions.ndim not in (1, 2):
            raise InputError("give a list of commands, one for each output of the network")
        return checked(flat_as_column(spec.actions), "it", 2)


def output_scaling(spec: ControllerSpec, outputs: int) -> Floats:
    """The scale and the offset of each output, as (2, outputs). `build_network` has checked
    them."""
    scale = _per_output(spec.output_scale, outputs, 1.0)
    offset = _per_output(spec.output_offset, outputs, 0.0)
    return np.array([np.resize(scale, outputs), np.resize(offset, outputs)])


def check_outputs(document: Document, controller: Network, plant: Plant) -> None:
    """Refuse a controller that has more outputs than the plant has inputs. A stochastic policy's
    head often gives the spread of each action after the actions.
    """
    outputs, actions = controller.outputs, len(plant.inputs)
    if outputs > actions:
        raise document.error(
            ("controller", "file"),
            f"the controller gives {outputs} outputs, but the plant takes {actions} inputs. If its "
            "head gives more than the actions, such as their standard deviations, export the "
            f"deterministic action, or for a state dict end `output` with [:{actions}] to keep the "
            "first. If it chooses among actions, give their commands under `actions`; "
            "otherwise check the controller's file and the plant's inputs",
        )


def _per_output(array: Floats | None, outputs: int, default: float) -> Floats:
    if array is None:
        return np.array(default)
    return as_vector(array, 1 if array.size == 1 else outputs, "output of the network")
