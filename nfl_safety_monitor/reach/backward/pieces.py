"""What one cell of start states contributes to each side of a backprojection.

`affine` gives each face of the target, k steps on, as a linear function of the start plus an error:

    H_f·x_k  in  a_f·x + α_f ± r_f,    for every x in the cell and every noise.

So the x with a_f·x + α_f + r_f <= h_f for all f surely arrive, and no x outside a_f·x + α_f - r_f
<= h_f can. For k = 1 the first is the paper's polytope. Taking all k steps at once spares the
paper's recursion, whose box round a union would not be an under-approximation.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.record import Matrix, Record, Stack, Vector
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance, below
from nfl_safety_monitor.reach.affine import advance
from nfl_safety_monitor.reach.loop import Loop, plant_at
from nfl_safety_monitor.sets.comparison import clearance, is_within, project
from nfl_safety_monitor.sets.obstacle import Obstacle
from nfl_safety_monitor.sets.separation import separation
from nfl_safety_monitor.sets.zonotope import set_box

#: No state of the cell arrives; all do; some may; or nothing is known.
NONE, ALL, SOME, UNBOUNDED = range(4)


class Examiner(Record):
    loop: Loop
    steps: int
    #: The target, and its outer half-spaces. Those hold it exactly if `exact`.
    target: Obstacle
    faces: Obstacle
    exact: int
    #: Right-hand sides for `faces` that lie within the target.
    inner: Vector
    #: A run that arrives passes through these boxes, as (steps + 1, 2, n).
    corridor: Stack
    #: The cell's a_f, then its right-hand sides: under, over, and the error r_f.
    normals: Matrix
    offsets: Matrix


@kernel
def examine(examiner: Examiner, cell: Floats) -> int:
    """Classifies the (2, n) cell. For SOME, fills `normals` and `offsets`."""
    loop, corridor = examiner.loop, examiner.corridor
    states = loop.joint
    set_box(states, cell[0], cell[1], loop.states)
    for i in range(loop.states):
        loop.blame[i] = 0.0
        if not max(-cell[0, i], cell[1, i]) < HUGE:
            return UNBOUNDED
    for k in range(examiner.steps):
        _weigh_commands(loop, k, corridor[k + 1])
        if not advance(loop, k):
            return UNBOUNDED
        for i in range(loop.states):
            if states.lower[i] > corridor[k + 1, 1, i] or states.upper[i] < corridor[k + 1, 0, i]:
                return NONE
    if is_within(examiner.target, states):
        return ALL
    if not examiner.exact and clearance(examiner.target, states, TINY) > 0.0:
        return NONE
    if not project(examiner.faces, states):
        return UNBOUNDED
    if separation(examiner.faces, 0, TINY) > 0.0:
        return NONE
    return SOME if _draw_faces(examiner, cell) else UNBOUNDED


@kernel
def measure_noise(examiner: Examiner, point: Floats) -> None:
    """Sets offsets[2] to how far noise alone moves each face, from a (2, n) box of no width."""
    loop, faces = examiner.loop, examiner.faces
    set_box(loop.joint, point[0], point[1], loop.states)
    for k in range(examiner.steps):
        if not advance(loop, k):
            return
    if project(faces, loop.joint):
        for f in range(faces.image.width):
            examiner.offsets[2, f] = faces.image.radius[f]


@kernel
def _weigh_commands(loop: Loop, k: int, following: Floats) -> None:
    """A command matters by how far it moves the state across the next step's box."""
    weights = plant_at(loop, k).transposed
    for j in range(loop.inputs):
        loop.importance[j] = 0.0
        for i in range(loop.states):
            width = following[1, i] - following[0, i]
            scale = width if 0.0 < width < HUGE else 1.0
            loop.importance[j] += abs(weights[loop.command_column + j, i]) / scale


@kernel
def _draw_faces(examiner: Examiner, cell: Floats) -> bool:
    """Turns the faces' generators 1 to n back into functions of the start, as `set_box` made
    them. A face that the whole cell satisfies gets an infinite right-hand side."""
    faces, image, n = examiner.faces, examiner.faces.image, examiner.loop.states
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
        offsets[0, f] = math.inf if image.upper[f] <= examiner.inner[f] else under
        offsets[1, f] = math.inf if image.upper[f] <= faces.upper[f] else over
        offsets[2, f] = error
    return True


@kernel
def under_is_empty(examiner: Examiner) -> bool:
    """After SOME: whether the under side's polytope is proved empty. Uses up the faces' image."""
    faces, image, offsets = examiner.faces, examiner.faces.image, examiner.offsets
    for f in range(image.width):
        if not offsets[0, f] > -math.inf:
            return True
        shift = offsets[2, f] + (faces.upper[f] - examiner.inner[f])
        image.rows[0, f] += shift if offsets[0, f] < math.inf else -image.radius[f]
        image.slack[f] = 0.0
    image.count = 1 + examiner.loop.states
    return separation(faces, 0, TINY) > 0.0


@kernel
def contract(cell: Floats, normals: Floats, offsets: Floats) -> bool:
    """Shrinks the cell round {normals·x <= offsets}. False if that is proved empty."""
    n = cell.shape[1]
    for _ in range(3):
        for f in range(len(offsets)):
            least, size = 0.0, abs(offsets[f])
            for i in range(n if size < math.inf else 0):
                a = normals[f, i]
                least += a * (cell[0, i] if a > 0.0 else cell[1, i])
                size += abs(a) * max(abs(cell[0, i]), abs(cell[1, i]))
            room = offsets[f] - least + (allowance(n) * size + TINY)
            if room < 0.0:
                return False
            for i in range(n if room < math.inf else 0):
                a = normals[f, i]
                if a > 0.0:
                    cell[1, i] = min(cell[1, i], above(cell[0, i] + above(room / a)))
                elif a < 0.0:
                    cell[0, i] = max(cell[0, i], below(cell[1, i] - above(room / -a)))
    return True
