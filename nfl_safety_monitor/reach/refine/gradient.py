"""The plant and the observation on one run, forward and backward, where they are equations."""

from __future__ import annotations

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, optional_part
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.plants.kernels.points import clear_adjoints, evaluate_point, pull_back
from nfl_safety_monitor.plants.kernels.tape import Tape
from nfl_safety_monitor.reach.loop import Loop

#: The fewest and the most Runge-Kutta steps in a period.
FEWEST_SAMPLES, MOST_SAMPLES = 4, 32


@optional_part
def apply_tape(loop: Loop, tape: Tape, joint: Vector, out: Vector) -> None:
    """`joint` has the columns of `loop.joint`."""
    for node in range(tape.inputs):
        tape.values[node] = joint[loop.joint.live[node]]
    evaluate_point(tape)
    for column, node in enumerate(tape.outputs):
        out[column] = tape.values[node]


@optional_part
def pull_tape(loop: Loop, tape: Tape, weights: Vector, scale: float, out: Vector) -> None:
    """After `apply_tape`: adds `scale` times the gradient of weights·outputs to `out`."""
    clear_adjoints(tape)
    for column, node in enumerate(tape.outputs):
        tape.adjoints[node] += weights[column]
    pull_back(tape, False)
    for node in range(tape.inputs):
        out[loop.joint.live[node]] += scale * tape.adjoints[node]


@optional_part
def trace_path(loop: Loop, tape: Tape, joint: Vector, path: Matrix, rates: Vector) -> None:
    """Fills the rows of `path` with the states at even times over one period, from `joint`."""
    n, h = loop.states, loop.dynamics.dt / (len(path) - 1)
    for i in range(n):
        path[0, i] = joint[i]
    for s in range(len(path) - 1):
        _place(joint, path[s], n)
        _place(path[s + 1], path[s], n)
        for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            apply_tape(loop, tape, joint, rates)
            for i in range(n):
                path[s + 1, i] += weight * h * rates[i]
                joint[i] = path[s, i] + reach * h * rates[i]
    _place(joint, path[0], n)


@optional_part
def pull_path(
    loop: Loop, tape: Tape, joint: Vector, path: Matrix, scratch: Vector, out: Vector
) -> None:
    """Carries the gradient in `out` back along a path by Euler's rule, adding the commands'."""
    for s in range(len(path) - 1, 0, -1):
        for i in range(loop.states):
            joint[i] = 0.5 * (path[s - 1, i] + path[s, i])
        apply_tape(loop, tape, joint, scratch)
        pull_tape(loop, tape, out, loop.dynamics.dt / (len(path) - 1), out)


@inlined
def _place(out: Floats, source: Floats, count: int) -> None:
    for i in range(count):
        out[i] = source[i]
