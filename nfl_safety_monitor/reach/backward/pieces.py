"""What one cell of start states contributes to each side of a backprojection.

`affine` gives each face of the target, k steps on, as a linear function of the start plus an error:

    H_f·x_k  in  a_f·x + α_f ± r_f,    for every x in the cell and every noise.

So the x with a_f·x + α_f + r_f <= h_f for all f surely arrive, and no x outside a_f·x + α_f - r_f
<= h_f can. For k = 1 the first is the paper's polytope. Taking all k steps at once spares the
paper's recursion, whose box round a union would not be an under-approximation.

A cell is a (2, N) box over the plant's states and then its unknown parameters.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel, part
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance, below
from nfl_safety_monitor.reach.forward.cell import Pass, begin_cell, take_step
from nfl_safety_monitor.reach.forward.loop import Loop, plant_at
from nfl_safety_monitor.sets.comparison import clearance, is_within, project_states, turn_to
from nfl_safety_monitor.sets.obstacle import Obstacle
from nfl_safety_monitor.sets.separation import separation

#: The kinds of cell: no start of it arrives; all do; some may; or nothing is known.
NONE, ALL, SOME, UNBOUNDED = range(4)
#: The rows of `Examiner.offsets`.
UNDER, OVER, ERROR = range(3)


class Examiner(Record):
    """A target, and the memory in which a cell is compared with it."""

    work: Pass
    steps: int
    #: The target, and the half-spaces round it. If `exact`, those are the target itself.
    target: Obstacle
    faces: Obstacle
    exact: int
    #: Other right-hand sides for `faces`, with which the half-spaces lie within the target.
    inner: Vector
    #: For each angle that the target limits, the face at its lower end and then at its upper end.
    turning_faces: Indices
    #: A run that arrives passes through these boxes, as (steps + 1, 2, n).
    corridor: Stack
    #: The result for the last cell: each face's a_f, and as (3, faces) the right-hand sides of the
    #: under and the over side and the error r_f.
    normals: Matrix
    offsets: Matrix


@part
def examine(examiner: Examiner, cell: Matrix) -> int:
    """Runs a pass from the cell, and returns its kind. For SOME, it fills `normals` and
    `offsets`.
    """
    states = examiner.work.loop.joint
    kind = _run(examiner, cell, True)
    if kind != SOME:
        return kind
    _turn_target(examiner, False)
    if is_within(examiner.target, states):
        return ALL
    _turn_target(examiner, True)
    if not examiner.exact and clearance(examiner.target, states, TINY) > 0.0:
        return NONE
    if not project_states(examiner.faces, states):
        return UNBOUNDED
    if separation(examiner.faces, 0, TINY) > 0.0:
        return NONE
    return SOME if _draw_faces(examiner, cell) else UNBOUNDED


@kernel
def bound_faces(examiner: Examiner, cell: Floats) -> bool:
    """As `examine`, but fills `normals` and `offsets` wherever the cell's runs end, and does not
    move the target by turns. False if there are no bounds.
    """
    return (
        _run(examiner, cell, False) == SOME
        and project_states(examiner.faces, examiner.work.loop.joint)
        and _draw_faces(examiner, cell)
    )


@kernel
def _run(examiner: Examiner, cell: Floats, discarding: bool) -> int:
    """Carries the cell to the last step, and returns SOME.

    It returns UNBOUNDED if the bounds blow up and, if `discarding`, NONE as soon as they miss the
    corridor.
    """
    work, corridor, n = examiner.work, examiner.corridor, examiner.corridor.shape[2]
    loop, tube = work.loop, work.tube
    for side in range(2):
        for i in range(loop.states):
            tube[0, side, i] = cell[side, i]
    if not begin_cell(work):
        return UNBOUNDED
    for k in range(1, examiner.steps + 1):
        for i in range(loop.states):
            tube[k, 0, i], tube[k, 1, i] = -math.inf, math.inf
        if len(loop.plants):
            _weigh_commands(loop, k - 1, corridor[k])
        if not take_step(work, k, True):
            return UNBOUNDED
        for i in range(n if discarding else 0):
            if tube[k, 0, i] > corridor[k, 1, i] or tube[k, 1, i] < corridor[k, 0, i]:
                return NONE
    return SOME


@kernel
def _turn_target(examiner: Examiner, outward: bool) -> None:
    """Moves the target by whole turns of its angles to where the cell's runs end, and with it the
    outer faces if `outward`, or else the inner ones. See `turn_to`."""
    target, states = examiner.target, examiner.work.loop.joint
    turn_to(target, states.lower, states.upper, outward)
    offsets = examiner.faces.upper if outward else examiner.inner
    for t, i in enumerate(target.turning):
        for side in range(2):
            f = examiner.turning_faces[2 * t + side]
            scale = examiner.faces.projection.transposed[target.axes[i], f]
            offsets[f] = scale * (target.upper[i] if side else target.lower[i])


@kernel
def _weigh_commands(loop: Loop, k: int, following: Floats) -> None:
    """Sets each command's `importance` to how far it moves the state, in widths of the next step's
    box. It only guides splitting.
    """
    weights = plant_at(loop, k).transposed
    for j in range(loop.inputs):
        loop.importance[j] = 0.0
        for i in range(following.shape[1]):
            width = following[1, i] - following[0, i]
            scale = width if 0.0 < width < HUGE else 1.0
            loop.importance[j] += abs(weights[loop.command_column + j, i]) / scale


@kernel
def _draw_faces(examiner: Examiner, cell: Floats) -> bool:
    """Fills `normals` and `offsets` from the image of the last step under the faces. False if they
    blew up.

    `set_box` made symbol i the start's offset along axis i divided by the cell's half-width. So
    generators 1 to N give a_f, and all others join the error r_f. A face that the whole cell
    satisfies gets an infinite right-hand side.
    """
    faces, image, n = examiner.faces, examiner.faces.image, cell.shape[1]
    normals, offsets = examiner.normals, examiner.offsets
    for f in range(image.width):
        error, constant, size = image.slack[f], image.rows[0, f], image.size[f]
        for g in range(1 + n, image.count):
            error += abs(image.rows[g, f])
        for i in range(n):
            middle = 0.5 * cell[0, i] + 0.5 * cell[1, i]
            half = above(max(cell[1, i] - middle, middle - cell[0, i]))
            normals[f, i] = image.rows[1 + i, f] / half
            constant -= normals[f, i] * middle
            size += abs(normals[f, i]) * (abs(middle) + half)
        if not size < HUGE:
            return False
        error += allowance(image.count + n) * size + TINY
        under = below(examiner.inner[f] - above(constant + error))
        over = above(faces.upper[f] - below(constant - error))
        offsets[UNDER, f] = math.inf if image.upper[f] <= examiner.inner[f] else under
        offsets[OVER, f] = math.inf if image.upper[f] <= faces.upper[f] else over
        offsets[ERROR, f] = error
    return True


@kernel
def fold_parameters(examiner: Examiner, cell: Floats) -> None:
    """Makes `normals` and `offsets` functions of the states alone: the under side must hold for
    every value of the parameters, and the over side for some."""
    normals, offsets = examiner.normals, examiner.offsets
    for f in range(len(normals)):
        for i in range(examiner.corridor.shape[2], cell.shape[1]):
            ends = normals[f, i] * cell[0, i], normals[f, i] * cell[1, i]
            if abs(offsets[UNDER, f]) < math.inf:
                offsets[UNDER, f] = below(offsets[UNDER, f] - above(max(ends)))
            if abs(offsets[OVER, f]) < math.inf:
                offsets[OVER, f] = above(offsets[OVER, f] - below(min(ends)))
            normals[f, i] = 0.0


@kernel
def axis_to_split(examiner: Examiner, cell: Floats, domain: Floats, axes: int) -> int:
    """Which of the cell's first `axes` to split, or -1 if none can be. It follows a pass over a
    cell that holds this one.

    An axis scores by its blame for the relaxations, and by its width within `domain`.
    """
    blame, examined, blamed = examiner.work.loop.blame, examiner.work.tube[0], 0.0
    for i in range(axes):
        blamed += blame[i]
    best, axis = 0.0, -1
    for i in range(axes):
        low, high = cell[0, i], cell[1, i]
        if low < 0.5 * low + 0.5 * high < high:
            share = blame[i] / blamed if 0.0 < blamed < math.inf else 0.0
            left = (high - low) / (examined[1, i] - examined[0, i])
            score = share * left + 0.1 * (high - low) / (domain[1, i] - domain[0, i])
            if score > best:
                best, axis = score, i
    return axis
