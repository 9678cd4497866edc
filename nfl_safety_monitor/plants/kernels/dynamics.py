"""The tapes of a plant and of its observation, for the parts that are not linear maps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.arrays import at_step
from nfl_safety_monitor.jit.lanes import padded
from nfl_safety_monitor.jit.record import Record, Stack, zeros
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.kernels.edges import new_edges
from nfl_safety_monitor.plants.kernels.flow import Flow, flow_columns, new_flow
from nfl_safety_monitor.plants.kernels.shortening import shortened
from nfl_safety_monitor.plants.kernels.tape import Tape, TapeWriter, Term, domain_fault
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.observation import ExpressionObservation, Observation
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope


class Dynamics(Record):
    """The equations of a loop, and the memory to integrate them in.

    The kernels' state is the plant's, followed by its unknown parameters.
    """

    #: The tapes by step. A list is empty where a linear map serves. A continuous plant's tape gives
    #: its rate.
    sensors: list[Tape]
    plants: list[Tape]
    is_continuous: int
    dt: float
    flow: Flow
    #: The length in ticks that the next sub-step is tried with (0 at first), and the most sub-steps
    #: of any period in the last pass.
    ticks: int
    substeps: int
    #: Integration gives up at this time on the monotonic clock.
    deadline: float
    #: The states during one sub-step, and the padded (1, 2, n) box round them.
    substep_states: Zonotope
    substep_box: Stack


def new_dynamics(plant: Plant, sensors: list[Tape], generators: int) -> Dynamics:
    n = len(plant.states) + plant.unknowns.shape[1]
    entries, is_continuous = n + len(plant.inputs), plant.time == "continuous"
    columns = flow_columns(entries, generators) if is_continuous else generators
    tapes = plant_tapes(plant, n, columns)
    edges = new_edges(tapes[0] if is_continuous else None, n)
    return Dynamics(
        sensors=sensors,
        plants=tapes,
        is_continuous=is_continuous,
        dt=plant.dt,
        flow=new_flow(tapes, generators, edges) if is_continuous else new_flow([], 1, edges),
        deadline=float("inf"),
        substep_states=new_zonotope(n, 1 + columns * is_continuous),
        substep_box=zeros(1, 2, padded(n)),
    )


def fault_of(dynamics: Dynamics) -> str:
    """If the last evaluation of some equations left a function's domain, a phrase that says which.
    Otherwise the empty string.
    """
    for where, tapes in (("the observation", dynamics.sensors), ("the plant", dynamics.plants)):
        for tape in tapes:
            if fault := domain_fault(tape):
                return f"in {where}, {fault}"
    return ""


def sensor_tapes(
    sensor: Observation, n: int, columns: int, remembered: int, passed_on: Sequence[int]
) -> list[Tape]:
    """The observation's tape for each step, or none if a linear map serves.

    A tape's inputs are the kernels' n states and then the `remembered` entries of the controller's
    memory. Its outputs are the observation and then the entries `passed_on`. It has room for
    `columns` symbols.
    """
    if sensor.is_linear and not remembered:
        return []
    tapes = []
    for C in sensor.C:
        writer = TapeWriter(n + remembered)
        if isinstance(sensor, ExpressionObservation):
            recalled = range(n, n + len(sensor.recall.names))
            variables: list[Term] = [*range(sensor.states), *sensor.constants, *recalled]
            terms = writer.graph(sensor.graph, variables, sensor.angles)[0]
        else:
            seen = [writer.apply("wrap", i) if i in sensor.angles else i for i in range(n)]
            terms = writer.matrix(C, 0 * C[:, 0], seen)
        tapes.append(writer.tape([*terms, *(n + entry for entry in passed_on)], columns))
    return tapes


def plant_tapes(plant: Plant, n: int, columns: int) -> list[Tape]:
    """The plant's tape for each step, with room for `columns` symbols. A linear plant has tapes
    only in continuous time.

    A tape's inputs are the kernels' n states and then the plant's inputs.
    """
    entries = n + len(plant.inputs)
    if isinstance(plant, EquationPlant):
        writer = TapeWriter(entries)
        return [shortened(writer.tape(_equation_terms(writer, plant, n), 1), columns)]
    assert isinstance(plant, LinearPlant)
    tapes = []
    for step in range(plant.steps if plant.time == "continuous" else 0):
        writer, (A, B, c) = (
            TapeWriter(entries),
            (at_step(x, step) for x in (plant.A, plant.B, plant.c)),
        )
        rates = writer.matrix(np.hstack([A, B]), c, range(entries))
        tapes.append(writer.tape(rates, columns))
    return tapes


def write_equations(
    writer: TapeWriter, plant: EquationPlant, n: int
) -> tuple[list[Term], list[Term]]:
    """Writes the plant's equations over the kernels' n states and then the inputs. Returns what
    `TapeWriter.graph` does.
    """
    states, unknown = len(plant.states), iter(range(len(plant.states), n))
    parameters = [next(unknown) if a < b else float(a) for a, b in plant.parameter_bounds.T]
    variables: list[Term] = [*range(states), *range(n, n + len(plant.inputs)), *parameters]
    return writer.graph(plant.graph, variables, plant.angles)


def _equation_terms(writer: TapeWriter, plant: EquationPlant, n: int) -> list[Term]:
    """The outputs of a plant's tape: the rate of each of the n states in continuous time, and
    otherwise its next value. Unknown parameters stay constant.
    """
    states, (terms, turning) = len(plant.states), write_equations(writer, plant, n)
    if plant.time == "continuous":
        return [*terms, *[0.0] * (n - states)]
    if plant.time == "euler":
        terms = [writer.combine(plant.dt, rate, 1.0, i) for i, rate in enumerate(terms)]
    else:
        terms = [turning[i] if i in plant.angles else terms[i] for i in range(states)]
    return [*terms, *range(states, n)]
