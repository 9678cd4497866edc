"""The closed loop laid out for the kernels, with the memory that one pass works in."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined
from nfl_safety_monitor.jit.lanes import padded, row_length
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.networks.compiled import BATCH, CompiledNetwork, compile_network
from nfl_safety_monitor.plants.kernels.dynamics import Dynamics, new_dynamics, sensor_tapes
from nfl_safety_monitor.plants.kernels.tape import Tape
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.engine import Conditions
from nfl_safety_monitor.reach.forward.controller_memory import Recollection, new_recollection
from nfl_safety_monitor.reach.forward.lag import Lag, new_lag
from nfl_safety_monitor.reach.forward.segments import Segments, new_segments
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.ellipsoid import (
    Ellipsoid,
    EllipsoidSum,
    new_ellipsoid,
    new_ellipsoid_sum,
)
from nfl_safety_monitor.sets.linear_map import LinearMap, new_linear_map
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope

CHOICES = 4
#: The most generators that a controller's memory adds to those of the state, and of the command.
_MEMORY_GENERATORS = 128
#: A network is large if it has more than so many neurons for each generator of a command.
_NEURONS_PER_GENERATOR = 8
#: With fewer states or inputs than these, boxes lose less than sums of ellipsoids do.
_ROUND_STATES, _ROUND_INPUTS = 6, 2


class NoiseBounds(Record):
    """Entry 0 of (1 + steps, 2, size) is used if `replaced`; the others are the problem's."""

    bounds: Stack
    replaced: int


class Loop(Record):
    #: The plant's states, followed by its unknown parameters.
    states: int
    inputs: int
    horizon: int
    #: Each by step. A plant maps the columns of `joint` to the next state.
    sensors: list[LinearMap]
    plants: list[LinearMap]
    #: In place of either, where it is not linear. If `is_linear`, both are.
    dynamics: Dynamics
    is_linear: int
    network: CompiledNetwork
    #: Whether the controller remembers, chooses, or observes anything outside the plant.
    is_elaborate: int
    memory: Recollection
    #: The memory that a pass starts with, unless its conditions give another.
    usual_memory: Matrix
    process_noise: NoiseBounds
    sensor_noise: NoiseBounds
    #: The step that the start is at, and the command of the first step if `commanded`.
    first_step: int
    commanded: int
    command: Vector
    #: The commands of the first `planned` steps lie in the hull of a few choices a + β·policy. By
    #: step and choice: the least a, the most a, and β. On a continuous plant they may change at
    #: any time within that hull.
    planned: int
    plan: Stack
    #: If there is room, the steps of the pass are these segments, and not whole periods.
    segments: Segments
    #: By step, if there is room: the box round all states of a continuous plant in that period.
    swept: Stack
    lag: Lag
    #: The state in its first columns. From `command_column` on come the command, and whatever else
    #: `recollection.py` describes.
    joint: Zonotope
    command_column: int
    #: The observation without its noise, the half-widths of that noise, and the next state.
    seen: Zonotope
    spread: Vector
    successor: Zonotope
    #: As `Observation.radians_per_noise`.
    radians_per_noise: Vector
    #: The most generators kept of a state, and of a command's own errors.
    state_generators: int
    command_generators: int
    #: There is room to raise `state_generators` to this.
    most_generators: int
    #: If `has_ellipsoids`, one is kept round what is merged of a step with many relaxed neurons.
    has_ellipsoids: int
    state_remainder: Ellipsoid
    command_remainder: Ellipsoid
    ellipsoid_sum: EllipsoidSum
    #: Whether a large network that is swamped may be left out. One in float32 might overflow.
    may_swamp: int
    #: If `recording`, `affine` traces the network, and keeps each step's rounding errors.
    recording: int
    sensor_errors: Matrix
    plant_errors: Matrix
    #: If `blaming`, `affine` adds to blame[i] the relaxation error that axis i of the start causes
    #: in the commands, each weighed by its `importance`.
    blaming: int
    importance: Vector
    blame: Vector
    #: A backward pass's coefficients on the next state, on `joint`, and on the state through y.
    directions: Matrix
    on_joint: Matrix
    on_state: Matrix


def has_large_network(problem: Problem) -> bool:
    """Whether a linear loop in discrete time has many more neurons than a command keeps symbols."""
    is_simple = problem.is_linear and problem.sensor.outside is None
    neurons = sum(layer.outputs for layer in problem.policy.layers)
    is_large = neurons > _NEURONS_PER_GENERATOR * _usual_command_generators(problem)
    return is_simple and is_large and problem.plant.time != "continuous"


def _usual_command_generators(problem: Problem) -> int:
    m, outputs = len(problem.plant.inputs), problem.policy.outputs
    return 4 * m + min(problem.sensor.outputs, 32) + min(2 * (outputs - m), _MEMORY_GENERATORS)


def new_loop(
    problem: Problem,
    *,
    simulating: bool = False,
    refining: bool = False,
    planning: bool = False,
    sweeping: bool = False,
) -> Loop:
    """The options make room for the traces of simulated runs, for those of whole passes, for a
    plan of commands, and for `swept` without a plan."""
    plant, sensor, law, policy = problem.plant, problem.sensor, problem.law, problem.policy
    n, m = len(plant.states) + plant.unknowns.shape[1], len(plant.inputs)
    column = padded(n)
    state_generators = min(16 + 6 * n, 64 + n) + min(2 * law.size, _MEMORY_GENERATORS)
    is_large = has_large_network(problem) and not planning
    has_ellipsoids = is_large and n >= _ROUND_STATES and m >= _ROUND_INPUTS
    command_generators = _usual_command_generators(problem) * (2 if has_ellipsoids else 1)
    state_generators = max(state_generators, command_generators * has_ellipsoids)
    most_generators = max(state_generators, min(32 * n, 256)) if refining else state_generators
    traced = problem.horizon if simulating or refining else 0
    width = column + policy.outputs
    # A memory is merged in place with all other columns, and a branch gains a row for each cut.
    boxed = n if law.is_plain else width + policy.outputs
    capacity = 1 + n + most_generators + boxed + command_generators + policy.outputs
    joint = new_zonotope(width, capacity)
    joint.live[n : n + policy.outputs] = column + np.arange(policy.outputs)
    joint.live_count = n + m
    tapes = sensor_tapes(sensor, n, capacity, law.size, law.passed_on)
    memory, radians_per_noise = new_recollection(law, column, m), zeros(policy.inputs)
    radians_per_noise[: sensor.outputs] = sensor.radians_per_noise
    network = compile_network(policy, traced, n if refining else 0, capacity * has_ellipsoids)
    rows = max(capacity, len(network.layers[-1].values.rows))
    return Loop(
        states=n,
        inputs=m,
        horizon=problem.horizon,
        sensors=[_sensor_map(C, n) for C in sensor.C if not tapes],
        plants=_plant_maps(plant) if isinstance(plant, LinearPlant) else [],
        dynamics=new_dynamics(plant, tapes, capacity),
        is_linear=problem.is_linear,
        network=network,
        is_elaborate=not law.is_plain or sensor.outside is not None,
        memory=memory,
        usual_memory=memory.start.copy(),
        process_noise=_noise_bounds(plant.process_noise, n),
        sensor_noise=_noise_bounds(sensor.noise, policy.inputs),
        command=zeros(padded(m)),
        plan=zeros(problem.horizon * planning, CHOICES, 2 * m + 1),
        segments=new_segments(problem.horizon * planning, n),
        swept=zeros(problem.horizon * (planning or sweeping), 2, n),
        lag=new_lag(problem.horizon * planning, len(plant.states), m, capacity),
        joint=joint,
        command_column=column,
        seen=new_zonotope(policy.inputs, capacity),
        spread=zeros(padded(policy.inputs)),
        radians_per_noise=radians_per_noise,
        successor=new_zonotope(n, capacity),
        state_generators=state_generators,
        command_generators=command_generators,
        most_generators=most_generators,
        has_ellipsoids=has_ellipsoids,
        state_remainder=new_ellipsoid(n * has_ellipsoids),
        command_remainder=new_ellipsoid(m * has_ellipsoids),
        ellipsoid_sum=new_ellipsoid_sum(max(n, m, policy.inputs) * has_ellipsoids, rows),
        may_swamp=is_large and not any(layer.float32 for layer in policy.layers),
        sensor_errors=zeros(traced, padded(policy.inputs)),
        plant_errors=zeros(traced, padded(n)),
        importance=np.ones(padded(policy.outputs)),
        blame=zeros(n),
        directions=zeros(BATCH, row_length(n)),
        on_joint=zeros(BATCH, row_length(width)),
        on_state=zeros(BATCH, row_length(n)),
    )


def set_conditions(loop: Loop, conditions: Conditions) -> None:
    command, process_noise, sensor_noise, loop.first_step, memory = conditions
    if loop.memory.size:
        loop.memory.is_new = memory is None or memory.is_new
        loop.memory.start[:] = loop.usual_memory if memory is None else memory[:2]
    loop.commanded = command is not None
    if command is not None:
        loop.command[: len(command)] = command
    for noise, box in ((loop.process_noise, process_noise), (loop.sensor_noise, sensor_noise)):
        noise.replaced = box is not None
        if box is not None:
            noise.bounds[0, 0, : box.dim], noise.bounds[0, 1, : box.dim] = box.lower, box.upper


def _sensor_map(C: Floats, states: int) -> LinearMap:
    """The kernels' state also holds the unknown parameters, which C does not see."""
    return new_linear_map(np.pad(C, ((0, 0), (0, states - C.shape[1]))), np.zeros(len(C)))


def _plant_maps(plant: LinearPlant) -> list[LinearMap]:
    n, maps = len(plant.states), []
    for step in range(plant.steps):
        whole, errors = plant.sampled(step)
        weight = np.insert(whole[:, :-1], [n] * (padded(n) - n), 0.0, axis=1)
        maps.append(new_linear_map(weight, whole[:, -1], errors=errors))
    return maps


def _noise_bounds(schedule: Floats, width: int) -> NoiseBounds:
    steps, _, size = schedule.shape
    bounds = zeros(1 + steps, 2, padded(width))
    bounds[1:, :, :size] = schedule
    return NoiseBounds(bounds=bounds)


@inlined
def step_at(loop: Loop, k: int) -> int:
    """The scenario's step in which step k of this pass lies."""
    if len(loop.segments.durations):
        return int(loop.segments.steps[k])
    return loop.first_step + k


@inlined
def sensor_at(loop: Loop, k: int) -> LinearMap:
    return loop.sensors[min(step_at(loop, k), len(loop.sensors) - 1)]


@inlined
def plant_at(loop: Loop, k: int) -> LinearMap:
    return loop.plants[min(step_at(loop, k), len(loop.plants) - 1)]


@inlined
def tape_at(loop: Loop, tapes: list[Tape], k: int) -> Tape:
    return tapes[min(step_at(loop, k), len(tapes) - 1)]


@inlined
def noise_at(loop: Loop, noise: NoiseBounds, k: int) -> tuple[Floats, Floats]:
    """The padded lower and upper bounds at step k of this pass."""
    entry = 0 if noise.replaced else min(1 + step_at(loop, k), len(noise.bounds) - 1)
    return noise.bounds[entry, 0], noise.bounds[entry, 1]


@inlined
def process_noise_after(loop: Loop, k: int) -> tuple[Floats, Floats]:
    """The padded bounds of what is added to the state as step k of this pass ends."""
    if len(loop.segments.durations):
        return loop.segments.noise[k, 0], loop.segments.noise[k, 1]
    return noise_at(loop, loop.process_noise, k)


@inlined
def duration_of(loop: Loop, k: int) -> float:
    if len(loop.segments.durations):
        return float(loop.segments.durations[k])
    return loop.dynamics.dt


@inlined
def is_commanded(loop: Loop, k: int) -> bool:
    return k == 0 and loop.commanded != 0


@inlined
def runs_network(loop: Loop, k: int) -> bool:
    """A new memory takes its first step also where the command is given."""
    return not is_commanded(loop, k) or (loop.memory.size > 0 and loop.memory.is_new != 0)
