"""The observation and the networks of a scenario."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.load import read_file
from nfl_safety_monitor.plants.observation import (
    ExpressionError,
    ExpressionObservation,
    Observation,
)
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.document import Document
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
    plant: Plant,
    horizon: int,
    parameters: Ranges,
    controller: Network | None,
) -> Observation:
    """`parameters` are the plant's, of which expressions may use the fixed ones."""
    if spec.expressions is not None:
        return _expression_observation(document, spec, spec.expressions, plant, horizon, parameters)
    states = len(plant.states)

    def fits(shape: tuple[int, ...]) -> bool:
        return shape[1] == states and (controller is None or shape[0] == controller.inputs)

    with document.at("observation", "C"):
        C = np.eye(states) if spec.C is None else resolve(document, spec.C, fits)
        C = as_rows(C, states, "state")
        check_covers(C, 2, horizon)
    with document.at("observation", "noise"):
        return Observation(C, noise=as_noise(spec.noise, C.shape[-2], "observed value", horizon))


def _expression_observation(
    document: Document,
    spec: ObservationSpec,
    texts: list[str],
    plant: Plant,
    horizon: int,
    parameters: Ranges,
) -> Observation:
    if spec.C is not None:
        raise document.error(("observation", "C"), "does not go with `expressions`; remove one")
    if not texts:
        raise document.error(("observation", "expressions"), "give one for each network input")
    with document.at("observation", "noise"):
        noise = as_noise(spec.noise, len(texts), "expression", horizon)
    fixed = {name: float(a) for name, (a, b) in parameters.items() if a == b}
    try:
        return ExpressionObservation(texts, states=plant.states, parameters=fixed, noise=noise)
    except ExpressionError as error:
        unknown = [name for name in parameters.keys() - fixed if f"name {name!r};" in error.cause]
        cause = (
            f"parameter {unknown[0]!r} is an interval, and an observation takes fixed ones only; "
            "cover its effect with `noise`"
            if unknown
            else error.cause
        )
        raise document.error(("observation", "expressions", error.index), cause) from None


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
    with document.at(section, "output_scale"):
        scale = _per_output(spec.output_scale, network.outputs, 1.0)
    with document.at(section, "output_offset"):
        offset = _per_output(spec.output_offset, network.outputs, 0.0)
    network = network.rescaled(scale, offset)
    return network.in_float32() if spec.precision == "float32" else network


def check_outputs(document: Document, controller: Network, plant: Plant) -> None:
    """A stochastic policy's head often gives the spread of each action after the actions."""
    outputs, actions = controller.outputs, len(plant.inputs)
    if outputs > actions:
        raise document.error(
            ("controller", "file"),
            f"the controller gives {outputs} outputs, but the plant takes {actions} inputs. If its "
            "head gives more than the actions, such as their standard deviations, export the "
            f"deterministic action, or for a state dict end `output` with [:{actions}] to keep the "
            "first; otherwise check the controller's file and the plant's inputs",
        )


def _per_output(array: Floats | None, outputs: int, default: float) -> Floats:
    if array is None:
        return np.array(default)
    return as_vector(array, 1 if array.size == 1 else outputs, "output of the network")
