"""Single runs of the closed loop, inside the kernels.

They propose counterexamples, slopes and axes to split. No proof rests on them.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, part
from nfl_safety_monitor.jit.lanes import LANES, load, padded, row_length, store
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.networks.points import run_network
from nfl_safety_monitor.reach.forward.loop import (
    Loop,
    is_commanded,
    plant_at,
    runs_network,
    sensor_at,
    tape_at,
)
from nfl_safety_monitor.reach.refine.gradient import (
    FEWEST_SAMPLES,
    MOST_SAMPLES,
    apply_tape,
    trace_path,
)
from nfl_safety_monitor.sets.depth import excess
from nfl_safety_monitor.sets.obstacle import BOX, Obstacle


class Probe(Record):
    """One simulated run, and the result of one substitution along it.

    A run is fixed by its `choices`. Row 0 is the start. Row 1 + k is step k's process noise, with
    its sensor noise from `loop.command_column` on.
    """

    loop: Loop
    choices: Matrix
    #: The state at each step of the run.
    states: Matrix
    #: By step: what the controller acted on, in the columns of `loop.joint`; its command; and on a
    #: continuous plant `samples` + 1 states over its period.
    observed: Matrix
    commands: Matrix
    paths: Stack
    samples: int
    #: The choices at which the last substitution's bound is largest.
    corner: Matrix
    #: A point of the start set, and scratch space for a state, a gradient and three rates.
    anchor: Vector
    scratch: Matrix
    #: The direction that a substitution bounds, as one row. It ends as the coefficients on the
    #: start. Those on a controller's memory are in the columns of `loop.joint`.
    direction: Matrix
    #: For each axis of the start, the part of the bound's excess that splitting it could remove.
    blame: Vector


def new_probe(loop: Loop) -> Probe:
    n, width = loop.states, loop.command_column + padded(loop.seen.width)
    return Probe(
        loop=loop,
        choices=zeros(loop.horizon + 1, width),
        states=zeros(loop.horizon + 1, padded(n)),
        observed=zeros(loop.horizon, padded(loop.joint.width)),
        commands=zeros(loop.horizon, padded(loop.inputs)),
        paths=zeros(loop.horizon * loop.dynamics.is_continuous, MOST_SAMPLES + 1, padded(n)),
        corner=zeros(loop.horizon + 1, width),
        anchor=zeros(n),
        scratch=zeros(5, n),
        direction=zeros(1, row_length(loop.joint.width if loop.memory.size else n)),
        blame=zeros(n),
    )


@part
def simulate(probe: Probe, steps: int) -> bool:
    """Runs the choices for `steps` steps, tracing each neuron. False if the run is not finite."""
    loop, choices, states = probe.loop, probe.choices, probe.states
    joint, column = loop.on_joint, loop.command_column
    probe.samples = min(max(loop.dynamics.substeps, FEWEST_SAMPLES), MOST_SAMPLES)
    for j in range(0, loop.states, LANES):
        store(states, (0, j), load(choices, (0, j)))
    _place_memory(loop, loop.memory.size)
    for k in range(steps):
        for j in range(0, loop.states, LANES):
            store(joint, (0, j), load(states, (k, j)))
        for j in range(0, loop.joint.width, LANES):
            store(probe.observed, (k, j), load(joint, (0, j)))
        if runs_network(loop, k):
            _run_policy(probe, k)
            _take_outputs(loop)
        for j in range(loop.inputs):
            if is_commanded(loop, k):
                joint[0, column + j] = loop.command[j]
            probe.commands[k, j] = joint[0, column + j]
        _run_plant(probe, k)
        if loop.memory.size and not runs_network(loop, k):
            _place_memory(loop, loop.inputs)
        for j in range(0, loop.states, LANES):
            store(states, (k + 1, j), load(states, (k + 1, j)) + load(choices, (1 + k, j)))
    size = 0.0
    for i in range(loop.states):
        size += abs(states[steps, i])
    return size < math.inf


@inlined
def _place_memory(loop: Loop, count: int) -> None:
    for j in range(count):
        loop.on_joint[0, loop.command_column + j] = loop.memory.start[0, j]


@kernel
def _take_outputs(loop: Loop) -> None:
    """Writes the command and the next memory to `loop.on_joint[0]`, from the network's outputs."""
    joint, memory, column = loop.on_joint[0], loop.memory, loop.command_column
    outputs, best = loop.network.layers[len(loop.network.layers) - 1].coefficients[0], 0
    for j in range(0, loop.network.outputs, LANES):
        store(joint, column + j, load(outputs, j))
    for j, i in enumerate(memory.copies):
        if i >= 0:
            joint[column + j] = loop.network.coefficients[0, i]
    for a in range(len(memory.actions)):
        best = a if joint[memory.score_column + a] > joint[memory.score_column + best] else best
    for j in range(loop.inputs if len(memory.actions) else 0):
        joint[column + j] = memory.actions[best, j]


@kernel
def _run_policy(probe: Probe, k: int) -> None:
    """Evaluates the observation and the network at step k. The outputs are left in the last layer's
    `coefficients`.
    """
    loop = probe.loop
    joint, values, live = loop.on_joint, loop.network.coefficients, loop.seen.live
    if len(loop.sensors):
        multiply(values, 0, joint, 1, loop.successor.live, sensor_at(loop, k).transposed, len(live))
    else:
        apply_tape(loop, tape_at(loop, loop.dynamics.sensors, k), joint[0], values[0])
    for i in range(len(live)):
        values[0, i] += probe.choices[1 + k, loop.command_column + i]
    for i in range(len(loop.memory.firsts) if k == 0 and loop.memory.is_new else 0):
        values[0, i] = values[0, loop.memory.firsts[i]]
    run_network(loop.network, live, k)


@kernel
def _run_plant(probe: Probe, k: int) -> None:
    loop, states, dynamics = probe.loop, probe.states, probe.loop.dynamics
    if dynamics.is_continuous:
        path = probe.paths[k, : probe.samples + 1]
        trace_path(
            loop, tape_at(loop, dynamics.plants, k), loop.on_joint[0], path, probe.scratch[2:]
        )
        for j in range(0, loop.states, LANES):
            store(states, (k + 1, j), load(path, (probe.samples, j)))
    if len(loop.plants):
        plant, columns = plant_at(loop, k), loop.joint.live[: loop.joint.live_count]
        multiply(states[k + 1 :], 0, loop.on_joint, 1, columns, plant.transposed, loop.states)
        for j in range(0, loop.states, LANES):
            store(states, (k + 1, j), load(states, (k + 1, j)) + load(plant.bias, j))
    elif not dynamics.is_continuous:
        apply_tape(loop, dynamics.plants[0], loop.on_joint[0], states[k + 1])


@kernel
def move(probe: Probe, origin: Floats, share: float, start: Obstacle) -> None:
    """Sets the choices `share` of the way from `origin` to `probe.corner`. A start outside the
    start set is pulled in towards the anchor, by bisection.
    """
    choices, corner = probe.choices, probe.corner
    for k in range(len(choices)):
        for j in range(0, choices.shape[1], LANES):
            blend = load(origin, (k, j)) * (1.0 - share) + load(corner, (k, j)) * share
            store(choices, (k, j), blend)
    if start.kind != BOX and excess(start, choices[0], probe.scratch[1]) > 0.0:
        point, inside, step = probe.scratch[0], 0.0, 0.5
        for _ in range(20):
            for i in range(len(point)):
                point[i] = probe.anchor[i] + (inside + step) * (choices[0, i] - probe.anchor[i])
            if excess(start, point, probe.scratch[1]) < 0.0:
                inside += step
            step *= 0.5
        for i in range(len(point)):
            choices[0, i] = probe.anchor[i] + inside * (choices[0, i] - probe.anchor[i])
