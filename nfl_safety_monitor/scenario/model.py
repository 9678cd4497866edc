"""The observation and the networks of a scenario."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.load import load_network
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
    document: Document, spec: ObservationSpec, plant: Plant, horizon: int, parameters: Ranges
) -> Observation:
    """`parameters` are the plant's, of which expressions may use the fixed ones."""
    if spec.expressions is not None:
        return _expression_observation(document, spec, spec.expressions, plant, horizon, parameters)
    states = len(plant.states)
    with document.at("observation", "C"):
        C = as_rows(
            np.eye(states) if spec.C is None else resolve(document, spec.C), states, "state"
        )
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
    with document.at(section, "file"):
        network = load_network(
            beside(document, spec.file or ""),
            input=spec.input,
            output=spec.output,
            activation=spec.activation,
            constants=spec.constants,
        )
    with document.at(section, "output_scale"):
        scale = _per_output(spec.output_scale, network.outputs, 1.0)
    with document.at(section, "output_offset"):
        offset = _per_output(spec.output_offset, network.outputs, 0.0)
    network = network.rescaled(scale, offset)
    return network.in_float32() if spec.precision == "float32" else network


def _per_output(array: Floats | None, outputs: int, default: float) -> Floats:
    if array is None:
        return np.array(default)
    return as_vector(array, 1 if array.size == 1 else outputs, "output of the network")
