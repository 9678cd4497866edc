"""The observation and the networks of a scenario."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.load import read_file
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork
from nfl_safety_monitor.plants.observation import (
    ExpressionError,
    ExpressionObservation,
    Observation,
)
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.feeds import Feed
from nfl_safety_monitor.scenario.groups import GroupReader, Setting, is_plain
from nfl_safety_monitor.scenario.plant import Ranges
from nfl_safety_monitor.scenario.schema import (
    ControllerSpec,
    FallbackSpec,
    ObservationSpec,
)
from nfl_safety_monitor.scenario.values import (
    as_noise,
    as_rows,
    as_vector,
    beside,
    check_covers,
    resolve,
)


def build_observation(
    document: Document,
    spec: ObservationSpec,
    setting: Setting,
    parameters: Ranges,
    controller: Network | None,
) -> tuple[Observation, tuple[Feed, ...]]:
    """`parameters` are the plant's, of which expressions may use the fixed ones."""
    plant, horizon, states = setting.plant, setting.horizon, len(setting.plant.states)
    if spec.expressions == []:
        raise document.error(("observation", "expressions"), "give one for each network input")
    is_grouped = not is_plain(spec, plant, setting.parameters)
    if spec.C is not None and (is_grouped or spec.expressions):
        key, cure = (
            ("expressions", "remove one")
            if spec.expressions
            else ("history", "write its rows as `expressions`")
        )
        raise document.error(("observation", "C"), f"does not go with `{key}`; {cure}")
    if is_grouped or spec.expressions:
        reader = GroupReader(document, spec, setting) if is_grouped else None
        try:
            return reader.build() if reader else (_of_expressions(document, spec, setting), ())
        except ExpressionError as error:
            place = reader.blame(error) if reader else ("observation", "expressions", error.index)
            raise document.error(
                place, _cause(error, parameters.keys() - setting.parameters)
            ) from None

    def fits(shape: tuple[int, ...]) -> bool:
        return shape[1] == states and (controller is None or shape[0] == controller.inputs)

    with document.at("observation", "C"):
        C = np.eye(states) if spec.C is None else resolve(document, spec.C, fits)
        C = as_rows(C, states, "state")
        check_covers(C, 2, horizon)
    with document.at("observation", "noise"):
        noise = as_noise(spec.noise, C.shape[-2], "observed value", horizon)
        return Observation(C, noise=noise), ()


def _of_expressions(document: Document, spec: ObservationSpec, setting: Setting) -> Observation:
    texts = list(map(str, spec.expressions or ()))
    with document.at("observation", "noise"):
        noise = as_noise(spec.noise, len(texts), "expression", setting.horizon)
    states, parameters = setting.plant.states, setting.parameters
    return ExpressionObservation(texts, states=states, parameters=parameters, noise=noise)


def _cause(error: ExpressionError, intervals: set[str]) -> str:
    for name in sorted(intervals):
        if f"name {name!r};" in error.cause:
            return (
                f"parameter {name!r} is an interval, and an observation takes fixed ones only; "
                "cover its effect with `noise`"
            )
    return error.cause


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
    """As (choices, inputs). A flat list is the commands of a plant with one input."""
    if spec.actions is None:
        return None
    for key in sorted(spec.model_fields_set & {"output_scale", "output_offset"}):
        raise document.error(
            ("controller", key), "does not go with `actions`; write the commands as they are sent"
        )
    with document.at("controller", "actions"):
        if spec.actions.ndim not in (1, 2):
            raise InputError("give a list of commands, one for each output of the network")
        return checked(spec.actions.reshape(len(spec.actions), -1), "it", 2)


def output_scaling(spec: ControllerSpec, outputs: int) -> Floats:
    """The scale and the offset of each output, as (2, outputs). `build_network` has checked
    them."""
    scale = _per_output(spec.output_scale, outputs, 1.0)
    offset = _per_output(spec.output_offset, outputs, 0.0)
    return np.array([np.resize(scale, outputs), np.resize(offset, outputs)])


def check_outputs(document: Document, controller: Network, plant: Plant) -> None:
    """A stochastic policy's head often gives the spread of each action after the actions."""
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
