"""The plant, the observation and the networks of a scenario."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.load import load_network
from nfl_safety_monitor.plants.equations import (
    EquationError,
    EquationPlant,
    Equations,
    default_states,
    parameter_range,
)
from nfl_safety_monitor.plants.expressions import check_name
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.observation import Observation
from nfl_safety_monitor.plants.plant import Noise, Plant, names_for
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.numbers import describe
from nfl_safety_monitor.scenario.schema import (
    ControllerSpec,
    FallbackSpec,
    ObservationSpec,
    PlantSpec,
)
from nfl_safety_monitor.scenario.values import (
    as_box,
    as_rows,
    as_vector,
    beside,
    check_covers,
    resolve,
)
from nfl_safety_monitor.sets.shapes import Box


def build_plant(document: Document, spec: PlantSpec, horizon: int, commands: int) -> Plant:
    """`commands` is how many the controller gives, for equations whose inputs are not named."""
    if spec.equations is None:
        return _linear_plant(document, spec, horizon)
    for key in sorted(spec.model_fields_set & {"A", "B", "c"}):
        raise document.error(("plant", key), "does not go with `equations`; remove one of them")
    return _equation_plant(document, spec, spec.equations, horizon, commands)


def _linear_plant(document: Document, spec: PlantSpec, horizon: int) -> LinearPlant:
    if spec.A is None or spec.B is None:
        key = "A" if spec.A is None else "B"
        raise document.error(("plant", key), "missing; give A and B, or `equations`")
    if spec.parameters is not None:
        raise document.error(("plant", "parameters"), "only `equations` use them; remove the key")
    with document.at("plant", "A"):
        A = _state_matrix(resolve(document, spec.A), horizon)
    n = A.shape[-1]
    with document.at("plant", "B"):
        B = _input_matrix(resolve(document, spec.B), n, horizon)
    m = B.shape[-1]
    with document.at("plant", "c"):
        c = None if spec.c is None else _drift(resolve(document, spec.c), n, horizon)
    with document.at("plant", "states"):
        states = _distinct(list(names_for(spec.states, n, "x", "states")))
    with document.at("plant", "inputs"):
        inputs = list(names_for(spec.inputs, m, "u", "inputs"))
        _distinct(states + inputs)
    limits, noise = _limits_and_noise(document, spec, n, m, horizon)
    with document.at("plant", "dt"):  # All else has been checked at its own key.
        return LinearPlant(
            A,
            B,
            c,
            dt=spec.dt,
            time=spec.time,
            input_limits=limits,
            process_noise=noise,
            states=states,
            inputs=inputs,
        )


def _equation_plant(
    document: Document, spec: PlantSpec, equations: Equations, horizon: int, commands: int
) -> EquationPlant:
    with document.at("plant", "equations" if spec.states is None else "states"):
        states = _symbols(default_states(equations) if spec.states is None else spec.states)
    with document.at("plant", "inputs"):
        inputs = _symbols(
            list(names_for(None, commands, "u", "inputs")) if spec.inputs is None else spec.inputs
        )
        _distinct(states + inputs)
    for name, value in (spec.parameters or {}).items():
        with document.at("plant", "parameters", name):
            parameter_range(name, value, states + inputs)
    limits, noise = _limits_and_noise(document, spec, len(states), len(inputs), horizon)
    if not 0 < spec.dt < np.inf:
        raise document.error(("plant", "dt"), "give the control period in seconds, above 0")
    with document.at("plant", "equations"):  # All else has been checked at its own key.
        try:
            return EquationPlant(
                equations,
                inputs=inputs,
                dt=spec.dt,
                time=spec.time,
                parameters=spec.parameters,
                input_limits=limits,
                process_noise=noise,
                states=states,
            )
        except EquationError as error:
            key = error.state if isinstance(equations, dict) else states.index(error.state)
            raise document.error(("plant", "equations", key), error.cause) from None


def _limits_and_noise(
    document: Document, spec: PlantSpec, states: int, inputs: int, horizon: int
) -> tuple[Box | None, Noise]:
    with document.at("plant", "input_limits"):
        limits = None if spec.input_limits is None else as_box(spec.input_limits, inputs, "input")
    with document.at("plant", "process_noise"):
        return limits, _noise(spec.process_noise, states, "state", horizon)


def _symbols(names: list[str]) -> list[str]:
    if not names:
        raise InputError("the list is empty; give the names")
    for name in names:
        check_name(name)
    return _distinct(names)


def build_observation(
    document: Document, spec: ObservationSpec, plant: Plant, horizon: int
) -> Observation:
    states = len(plant.states)
    with document.at("observation", "C"):
        C = as_rows(
            np.eye(states) if spec.C is None else resolve(document, spec.C), states, "state"
        )
        check_covers(C, 2, horizon)
    with document.at("observation", "noise"):
        return Observation(C, noise=_noise(spec.noise, C.shape[-2], "observed value", horizon))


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


def _state_matrix(array: Floats, horizon: int) -> Floats:
    A = np.atleast_2d(array)
    if A.shape[-1] != A.shape[-2]:
        raise InputError(f"is {describe(array.shape)}; give a square matrix, one row a state")
    check_covers(A, 2, horizon)
    return A


def _input_matrix(array: Floats, states: int, horizon: int) -> Floats:
    B = array.reshape(-1, 1) if array.ndim == 1 and states > 1 else np.atleast_2d(array)
    if B.shape[-2] != states:
        raise InputError(f"is {describe(array.shape)}; give {states} rows, one for each state")
    check_covers(B, 2, horizon)
    return B


def _drift(array: Floats, states: int, horizon: int) -> Floats:
    if array.ndim != 2 or array.size == states:
        return as_vector(array, states, "state")
    check_covers(as_rows(array, states, "state"), 1, horizon)
    return array


def _noise(array: Floats | None, size: int, each: str, horizon: int) -> Noise:
    if array is None:
        return None
    checked(array, "it", 0, 1, 2, 3)
    boxes = [as_box(entry, size, each) for entry in (array if array.ndim == 3 else [array])]
    check_covers(array, 2, horizon)
    return boxes


def _distinct(names: list[str]) -> list[str]:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two states or inputs are named {name!r}; rename one")
    return names
