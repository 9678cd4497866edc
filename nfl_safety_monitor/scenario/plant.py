"""The plant of a scenario: matrices, equations or a ready model."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.equations import (
    EquationError,
    EquationPlant,
    Equations,
    default_states,
    parameter_range,
)
from nfl_safety_monitor.plants.expressions import check_name
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.models import check_gives_rates, find_model
from nfl_safety_monitor.plants.plant import Noise, Plant, names_for
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.entries import Entries, Unknowns
from nfl_safety_monitor.scenario.numbers import NestedError, describe
from nfl_safety_monitor.scenario.readers.csv_matrix import Fits
from nfl_safety_monitor.scenario.schema import (
    PlantSpec,
)
from nfl_safety_monitor.scenario.values import (
    as_box,
    as_noise,
    as_rows,
    as_vector,
    check_covers,
    resolve,
)
from nfl_safety_monitor.sets.shapes import Box

_LOG = logging.getLogger(__name__)

#: The time of a step grows with the cube of the states.
MAX_STATES = 1_000
#: The states times the entries of A and B that are not 0. The bound between two samples takes
#: about 35 bytes for each.
MAX_FLOW_SIZE = 30_000_000

#: [lower, upper] of each parameter.
Ranges = dict[str, Floats]


def build_plant(document: Document, spec: PlantSpec, horizon: int, commands: int | None) -> Plant:
    """Build the `plant` section. `commands` is how many the controller gives, which equations need
    if their inputs are not named.
    """
    given = [key for key in ("model", "equations", "A", "B", "c") if key in spec.model_fields_set]
    if len(given) > 1 and given[0] in ("model", "equations"):
        raise document.error(
            ("plant", given[1]), f"does not go with `{given[0]}`; remove one of them"
        )
    if not 0 < spec.dt < np.inf:
        raise document.error(
            ("plant", "dt"), f"dt is {spec.dt:g}; give the control period in seconds, above 0"
        )
    if spec.model is not None:
        spec = _with_model_equations(document, spec, spec.model)
    if spec.equations is None:
        return _matrix_plant(document, spec, horizon, commands)
    plant = _equation_plant(document, spec, spec.equations, horizon, commands)
    if spec.inputs is None:
        _warn_of_unused_outputs(document, plant)
    return plant


def _warn_of_unused_outputs(document: Document, plant: EquationPlant) -> None:
    """Warn of inputs that no equation uses. Unnamed inputs are counted from the controller's
    outputs, of which there may be too many.
    """
    graph = plant.graph
    used = {graph.variables[node.variable] for node in graph.nodes if node.op == "variable"}
    if unused := [name for name in plant.inputs if name not in used]:
        _LOG.warning(
            "%s: the controller gives %d outputs, and no equation uses %s; if that is meant, name "
            "them all in `plant.inputs`",
            *(document.place(("plant", "equations")), len(plant.inputs), ", ".join(unused[:12])),
        )


def parameter_ranges(spec: PlantSpec) -> Ranges:
    """The range of each parameter, with a ready model's defaults. The plant must have been built,
    which checks them.
    """
    given = spec.parameters or {}
    values = given if spec.model is None else find_model(spec.model).filled(given)
    return {name: parameter_range(name, value, ()) for name, value in values.items()}


def _with_model_equations(document: Document, spec: PlantSpec, name: str) -> PlantSpec:
    """The same plant, with the ready model's equations in place of its name."""
    with document.at("plant", "model"):
        model = find_model(name)
    with document.at("plant", "time"):
        check_gives_rates(spec.time)
    for key, value in (spec.parameters or {}).items():
        with document.at("plant", "parameters", key):
            model.check_parameter(key, value)
    with document.at("plant", "parameters"):
        parameters = model.filled(spec.parameters)
    with document.at("plant", "states"):
        states = names_for(spec.states or list(model.rates), len(model.rates), "x", "states")
    with document.at("plant", "inputs"):
        inputs = names_for(spec.inputs or model.inputs, len(model.inputs), "u", "inputs")
    model = model.renamed(states, inputs)
    angles = model.angles if spec.angles is None else spec.angles
    keys = {"states": list(states), "inputs": list(inputs), "angles": angles}
    return spec.model_copy(update={"equations": model.rates, "parameters": parameters, **keys})


def _matrix_plant(document: Document, spec: PlantSpec, horizon: int, commands: int | None) -> Plant:
    """A linear plant, or its equations if an entry is not known."""
    if spec.A is None or spec.B is None:
        key = "A" if spec.A is None else "B"
        raise document.error(("plant", key), "missing; give A and B, `equations`, or a `model`")
    names = [*(spec.states or ()), *(spec.inputs or ())]
    _check_parameters(document, spec, names)
    unknowns = Unknowns(spec.parameters or {}, names)
    A, B, c = _matrices(document, spec, unknowns, horizon, commands)
    n, m = B.shape[-2:]
    with document.at("plant", "states"):
        states = _distinct(list(names_for(spec.states, n, "x", "states")))
    with document.at("plant", "inputs"):
        inputs = list(names_for(spec.inputs, m, "u", "inputs"))
        _distinct(states + inputs)
    _check_parameters(document, spec, states + inputs)
    if spec.parameters and not unknowns.texts and spec.parameters.keys() - _fixed_parameters(spec):
        raise document.error(
            ("plant", "parameters"), "no entry of A, B or c names them; use them, or remove the key"
        )
    if any(unknowns.texts.values()):
        for key, is_by_step in (("A", A.ndim > 2), ("B", B.ndim > 2), ("c", c.ndim > 1)):
            if is_by_step:
                raise document.error(
                    ("plant", key), "a list by step does not go with unknown entries; give one"
                )
        equations = unknowns.equations({"A": A, "B": B, "c": c}, states + inputs)
        keys = {"states": states, "inputs": inputs, "parameters": unknowns.parameters}
        return _equation_plant(document, spec.model_copy(update=keys), equations, horizon, m)
    limits, noise = _limits_and_noise(document, spec, n, m, horizon)
    angles = _angles(document, spec, states)
    with document.at("plant", "angles"):  # All else has been checked at its own key.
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
            angles=angles,
        )


def _fixed_parameters(spec: PlantSpec) -> set[str]:
    """The names of the parameters that are one number, and not an interval."""
    return {name for name, (lower, upper) in parameter_ranges(spec).items() if lower == upper}


def _matrices(
    document: Document, spec: PlantSpec, unknowns: Unknowns, horizon: int, commands: int | None
) -> tuple[Floats, Floats, Floats]:
    def read(key: str, fits: Fits) -> Floats:
        value = getattr(spec, key)
        try:
            is_plain = not isinstance(value, Entries)
            return resolve(document, value, fits) if is_plain else unknowns.read(key, value)
        except NestedError as error:
            raise document.error(("plant", key, *error.location), str(error)) from None

    with document.at("plant", "A"):
        A = _state_matrix(read("A", lambda shape: shape[0] == shape[1]), horizon)
    n, m = A.shape[-1], len(spec.inputs) if spec.inputs else commands

    def fits_drift(shape: tuple[int, ...]) -> bool:
        return shape in ((1, n), (n, 1)) or (shape[1] == n and shape[0] >= horizon)

    with document.at("plant", "B"):
        B = read("B", lambda shape: shape[0] == n and m in (None, shape[1]))
        B = _input_matrix(B, n, horizon)
    with document.at("plant", "A"):
        _check_size(A, B, spec.time)
    with document.at("plant", "c"):
        return A, B, np.zeros(n) if spec.c is None else _drift(read("c", fits_drift), n, horizon)


def _check_size(A: Floats, B: Floats, time: str) -> None:
    n = A.shape[-1]
    _check_states(n)
    if time == "continuous":
        entries = sum(int(np.count_nonzero(each, axis=(-2, -1)).max()) for each in (A, B))
        if entries * n > MAX_FLOW_SIZE:
            raise InputError(
                f"a continuous plant of {n:,} states may have {MAX_FLOW_SIZE // n:,} entries other "
                f"than 0 in A and B, not {entries:,}; reduce the model, or give its matrices for "
                "`time: discrete`"
            )


def _check_states(count: int) -> None:
    if count > MAX_STATES:
        raise InputError(
            f"the plant has {count:,} states, over the limit of {MAX_STATES:,}; reduce the model"
        )


def _equation_plant(
    document: Document, spec: PlantSpec, equations: Equations, horizon: int, commands: int | None
) -> EquationPlant:
    with document.at("plant", "equations" if spec.states is None else "states"):
        _check_states(len(spec.states or equations))
        states = _checked_symbols(default_states(equations) if spec.states is None else spec.states)
    with document.at("plant", "inputs"):
        if spec.inputs is None and commands is None:
            raise InputError("missing; without a controller, list the names of the plant's inputs")
        inputs = _checked_symbols(
            list(names_for(None, commands or 0, "u", "inputs"))
            if spec.inputs is None
            else spec.inputs
        )
        _distinct(states + inputs)
    _check_parameters(document, spec, states + inputs)
    limits, noise = _limits_and_noise(document, spec, len(states), len(inputs), horizon)
    angles = _angles(document, spec, states)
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
                angles=angles,
            )
        except EquationError as error:
            if spec.equations is None:
                raise document.error(("plant", "A"), str(error)) from None
            key = error.state if isinstance(equations, dict) else states.index(error.state)
            raise document.error(("plant", "equations", key), error.cause) from None


def _check_parameters(document: Document, spec: PlantSpec, taken: Sequence[str]) -> None:
    for name, value in (spec.parameters or {}).items():
        with document.at("plant", "parameters", name):
            parameter_range(name, value, taken)


def _angles(document: Document, spec: PlantSpec, states: Sequence[str]) -> Sequence[str]:
    for index, name in enumerate(spec.angles or ()):
        if name not in states:
            raise document.error(
                ("plant", "angles", index),
                f"no state is named {name!r}; choose from {', '.join(states[:30])}",
            )
    return spec.angles or ()


def _limits_and_noise(
    document: Document, spec: PlantSpec, states: int, inputs: int, horizon: int
) -> tuple[Box | None, Noise]:
    with document.at("plant", "input_limits"):
        limits = None if spec.input_limits is None else as_box(spec.input_limits, inputs, "input")
    with document.at("plant", "process_noise"):
        return limits, as_noise(spec.process_noise, states, "state", horizon)


def _checked_symbols(names: list[str]) -> list[str]:
    if not names:
        raise InputError("the list is empty; give the names")
    for name in names:
        check_name(name)
    return _distinct(names)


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
    """The constant term c, as one vector or a list of them by step."""
    if array.ndim != 2 or array.size == states:
        as_vector(np.zeros_like(array), states, "state")  # An unknown entry is NaN.
        return array.reshape(states)
    check_covers(as_rows(array, states, "state"), 1, horizon)
    return array


def _distinct(names: list[str]) -> list[str]:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"two states or inputs are named {name!r}; rename one")
    return names
