"""One run through equations, and its gradient, for the search for counterexamples.

No proof rests on it.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, optional_part
from nfl_safety_monitor.jit.record import Matrix, Vector
from nfl_safety_monitor.plants.kernels.points import clear_adjoints, evaluate_point, pull_back
from nfl_safety_monitor.plants.kernels.tape import Tape
from nfl_safety_monitor.reach.forward.loop import Loop

#: The fewest and the most samples of a run in a period.
FEWEST_SAMPLES, MOST_SAMPLES = 4, 32
#: A Runge-Kutta step may span several samples while its estimated relative error is below this.
_TOLERANCE = 1e-5
#: The share by which a gradient may change in a step that spans several samples.
_MOST_CHANGE = 0.2


@optional_part
def apply_tape(loop: Loop, tape: Tape, joint: Vector, out: Vector) -> None:
    """Evaluates a tape at the point `joint`, which has the columns of `loop.joint`, into `out`."""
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
def trace_path(loop: Loop, tape: Tape, joint: Vector, path: Matrix, rates: Matrix) -> None:
    """Integrates one period from `joint`, and fills the rows of `path` with the states at even
    times.

    One step spans as many rows as its error allows. `rates` is scratch space for three states.
    """
    n, samples = loop.states, len(path) - 1
    done, stride = 0, samples
    _place(path[0], joint, n)
    apply_tape(loop, tape, joint, rates[0])
    while done < samples:
        steps = -(-(samples - done) // stride)
        stride = -(-(samples - done) // steps)
        span, h = path[done : done + stride + 1], loop.dynamics.dt * stride / samples
        error = _take_step(loop, tape, joint, span, h, rates)
        if error <= 1.0 or stride == 1:
            _interpolate(span, h, rates[0], rates[1])
            _place(rates[0], rates[1], n)
            done += stride
        factor = 0.9 / math.sqrt(math.sqrt(error + 1e-3)) if error < 1e3 else 0.15
        stride = max(int(factor * stride), 1)
    _place(joint, path[0], n)


@inlined
def _take_step(
    loop: Loop, tape: Tape, joint: Floats, span: Floats, h: float, rates: Floats
) -> float:
    """One Runge-Kutta step from the first row of `span` to its last. The rates at those two are in
    `rates[0]` and `rates[1]`.

    Returns its error divided by the tolerance. The error is estimated against the step of third
    order that has the rate at the end as its last stage.
    """
    n, start, end, rate, error = loop.states, span[0], span[len(span) - 1], rates[2], 0.0
    _place(end, start, n)
    _place(rate, rates[0], n)
    for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0)):
        for i in range(n):
            end[i] += weight * h * rate[i]
            joint[i] = start[i] + reach * h * rate[i]
        apply_tape(loop, tape, joint, rate)
    size = 1e-100
    for i in range(n):
        joint[i] = end[i] = end[i] + h / 6 * rate[i]
        size = max(size, abs(end[i] - start[i]))
    apply_tape(loop, tape, joint, rates[1])
    for i in range(n):
        error += h / 6 * abs(rates[1, i] - rate[i]) / (abs(end[i] - start[i]) + size)
    return error / _TOLERANCE


@inlined
def _interpolate(span: Floats, h: float, first_rate: Floats, last_rate: Floats) -> None:
    """Fills the inner rows from the cubic through the two ends and their rates."""
    last = len(span) - 1
    for s in range(1, last):
        t = s / last
        rise, lead, trail = t * t * (3 - 2 * t), h * t * (1 - t) ** 2, h * t * t * (t - 1)
        for i in range(len(first_rate)):
            bend = lead * first_rate[i] + trail * last_rate[i]
            span[s, i] = span[0, i] + rise * (span[last, i] - span[0, i]) + bend


@optional_part
def pull_path(
    loop: Loop, tape: Tape, joint: Vector, path: Matrix, scratch: Vector, out: Vector
) -> None:
    """Carries the gradient in `out` back along a path by Euler's rule, and adds up the gradient
    with respect to the commands.
    """
    s, stride, h = len(path) - 1, 1, loop.dynamics.dt / (len(path) - 1)
    longest = max(s // FEWEST_SAMPLES, 1)
    while s > 0:
        size = change = 1e-300
        for i in range(loop.states):
            joint[i] = 0.5 * (path[s - stride, i] + path[s, i])
        apply_tape(loop, tape, joint, scratch)
        pull_tape(loop, tape, out, stride * h, out)
        for i in range(loop.states):
            size, change = size + abs(out[i]), change + h * abs(tape.adjoints[i])
        s, room = s - stride, _MOST_CHANGE * size / change
        stride = min(int(min(room, longest)) if room > 1.0 else 1, s)


@inlined
def _place(out: Floats, source: Floats, count: int) -> None:
    for i in range(count):
        out[i] = source[i]
