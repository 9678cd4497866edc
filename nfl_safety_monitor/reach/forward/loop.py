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
from nfl_safety_monitor.reach.forward.controller_memory import (
    ControllerMemory,
    new_controller_memory,
)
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

#: The number of commands whose hull a plan gives for each step.
CHOICES = 4
#: The most generators that a controller's memory adds to those of the state, and of the command.
_MEMORY_GENERATORS = 128
#: A network is large if it has more than this many neurons for each generator of a command.
_NEURONS_PER_GENERATOR = 8
#: Ellipsoids are used only from this many states and inputs on. With fewer, boxes lose less than
#: sums of ellipsoids do.
_ELLIPSOID_STATES, _ELLIPSOID_INPUTS = 6, 2


class NoiseBounds(Record):
    """Bounds as (1 + steps, 2, size). The entries from 1 on are the problem's, by step. If
    `replaced`, entry 0 holds at every step instead.
    """

    bounds: Stack
    replaced: int


class Loop(Record):
    """A problem's closed loop, the conditions of one pass, and all of its working memory."""

    #: The number of the plant's states plus that of its unknown parameters, which the kernels treat
    #: as states that never change.
    states: int
    inputs: int
    horizon: int
    #: The observation and the plant as linear maps, by step. A plant maps the columns of `joint` to
    #: the next state. A list is empty if that part is not linear.
    sensors: list[LinearMap]
    plants: list[LinearMap]
    #: The equations of whichever is not linear. `is_linear` is `Problem.is_linear`.
    dynamics: Dynamics
    is_linear: int
    network: CompiledNetwork
    #: Whether the controller has memory, has discrete actions, or observes anything outside the
    #: plant.
    has_general_controller: int
    memory: ControllerMemory
    #: The memory that a pass starts with, unless its conditions give another.
    usual_memory: Matrix
    process_noise: NoiseBounds
    sensor_noise: NoiseBounds
    #: The scenario's step at which the pass starts. If `commanded`, the first step applies
    #: `command` in place of the controller's output.
    first_step: int
    commanded: int
    command: Vector
    #: In each of the first `planned` steps, the command lies in the convex hull of `CHOICES`
    #: commands a + β·policy. `plan` holds, by step and choice: the lower bounds of a, its upper
    #: bounds, and β. On a continuous plant the command may change at any time within that hull.
    planned: int
    plan: Stack
    #: In a loop that was made for `planning`, the steps of a pass are these segments, and not whole
    #: periods.
    segments: Segments
    #: By step: the box round all states of a continuous plant during that period. Empty unless the
    #: loop was made for `planning` or `sweeping`.
    swept: Stack
    lag: Lag
    #: The zonotope that a pass carries. Its first columns are the state. From `command_column` on
    #: come the command, and whatever else `controller_memory.py` describes.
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
    #: Refinement may raise `state_generators` as far as this.
    most_generators: int
    #: If `has_ellipsoids`, a step that relaxes many neurons keeps an ellipsoid round the generators
    #: that it merges. See `remainders.py`.
    has_ellipsoids: int
    state_remainder: Ellipsoid
    command_remainder: Ellipsoid
    ellipsoid_sum: EllipsoidSum
    #: Whether a large network may be skipped while its outputs span their limits. One in float32
    #: may not, since only a full pass shows that it does not overflow.
    may_skip_network: int
    #: If `recording`, `affine` keeps each neuron's range and each step's rounding errors, for
    #: `refine/substitution.py`.
    recording: int
    sensor_errors: Matrix
    plant_errors: Matrix
    #: If `blaming`, `affine` adds to blame[i] the relaxation error that axis i of the start causes
    #: in the commands, each weighted by its `importance`. It guides the choice of a split.
    blaming: int
    importance: Vector
    blame: Vector
    #: The coefficients of a backward pass: on the next state, on the columns of `joint`, and on the
    #: present state.
    directions: Matrix
    on_joint: Matrix
    on_state: Matrix


def has_large_network(problem: Problem) -> bool:
    """Whether the loop is linear, in discrete time, and has many more neurons than a command keeps
    generators.
    """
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
    """Lays out a problem for the kernels. Each option allocates memory for one more use.

    `simulating` is for the traces of simulated runs, `refining` for the traces of whole passes,
    `planning` for a plan of commands, and `sweeping` for `Loop.swept` without a plan.
    """
    plant, sensor, law, policy = problem.plant, problem.sensor, problem.law, problem.policy
    n, m = len(plant.states) + plant.unknowns.shape[1], len(plant.inputs)
    column = padded(n)
    state_generators = min(16 + 6 * n, 64 + n) + min(2 * law.size, _MEMORY_GENERATORS)
    is_large = has_large_network(problem) and not planning
    has_ellipsoids = is_large and n >= _ELLIPSOID_STATES and m >= _ELLIPSOID_INPUTS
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
    memory, radians_per_noise = new_controller_memory(law, column, m), zeros(policy.inputs)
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
        has_general_controller=not law.is_plain or sensor.outside is not None,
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
        may_skip_network=is_large and not any(layer.float32 for layer in policy.layers),
        sensor_errors=zeros(traced, padded(policy.inputs)),
        plant_errors=zeros(traced, padded(n)),
        importance=np.ones(padded(policy.outputs)),
        blame=zeros(n),
        directions=zeros(BATCH, row_length(n)),
        on_joint=zeros(BATCH, row_length(width)),
        on_state=zeros(BATCH, row_length(n)),
    )


def set_conditions(loop: Loop, conditions: Conditions) -> None:
    """Writes the conditions of one run into the loop: its first command, noise bounds, first step
    and memory.
    """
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
    """The map y = C·x, with columns of zeros for the unknown parameters in the kernels' state."""
    return new_linear_map(np.pad(C, ((0, 0), (0, states - C.shape[1]))), np.zeros(len(C)))


def _plant_maps(plant: LinearPlant) -> list[LinearMap]:
    """By step, the map from the columns of `Loop.joint` to the next state."""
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
    """The length of step k of this pass, in seconds."""
    if len(loop.segments.durations):
        return float(loop.segments.durations[k])
    return loop.dynamics.dt


@inlined
def is_commanded(loop: Loop, k: int) -> bool:
    """Whether step k applies `loop.command` in place of the controller's output."""
    return k == 0 and loop.commanded != 0


@inlined
def runs_network(loop: Loop, k: int) -> bool:
    """Whether step k evaluates the network. Under a given command it does so only for a new memory,
    which must still take its first step.
    """
    return not is_commanded(loop, k) or (loop.memory.size > 0 and loop.memory.is_new != 0)
