"""A controller's memory and its choices, in the columns of the loop's zonotope.

From `Loop.command_column` on come the command, the rest of the memory, and the scores of a discrete
policy. They share their symbols with the state, so that a hidden state or a past observation stays
a known linear function of all that went before.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.jit.compiler import kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, load, store
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Vector, zeros
from nfl_safety_monitor.jit.rounding import TINY, above, allowance, below
from nfl_safety_monitor.reach.control_law import ControlLaw
from nfl_safety_monitor.sets.zonotope import Zonotope


class ControllerMemory(Record):
    """A controller's memory and discrete actions, laid out for the kernels. Its arrays are empty
    for a plain network. `ControlLaw` describes the memory, `copies` and `actions`.
    """

    size: int
    #: The memory at the start of a pass, as a row of centres and a row of half-widths. It `is_new`
    #: if the controller has taken no step yet.
    start: Matrix
    is_new: int
    copies: Indices
    #: As `Recall.firsts`.
    firsts: Indices
    actions: Matrix
    #: The column of `Loop.joint` that holds the first action's score, and a flag for each action
    #: that the last step may have chosen.
    score_column: int
    possible: Indices


def new_controller_memory(law: ControlLaw, command_column: int, inputs: int) -> ControllerMemory:
    actions = zeros(0, inputs) if law.actions is None else np.ascontiguousarray(law.actions)
    return ControllerMemory(
        size=law.size,
        start=np.array([law.start.values, law.start.radius]),
        is_new=True,
        copies=law.copies,
        firsts=law.sensor.recall.firsts,
        actions=actions,
        score_column=command_column + max(law.size, inputs),
        possible=np.zeros(len(actions), dtype=np.int64),
    )


@kernel
def set_column(z: Zonotope, column: int, centre: float, half: float) -> None:
    """Makes a column the interval centre ± half, as slack that shares no symbol."""
    for g in range(1, z.count):
        z.rows[g, column] = 0.0
    z.rows[0, column], z.slack[column], z.size[column] = centre, half, abs(centre) + half
    z.lower[column] = below(centre - half) if half else centre
    z.upper[column] = above(centre + half) if half else centre


@kernel
def place_memory(memory: ControllerMemory, z: Zonotope, column: int, count: int) -> None:
    """Writes the first `count` entries of the initial memory to z, from `column` on. Each entry
    that is not exact gets a symbol of its own.
    """
    for j in range(count):
        half = memory.start[1, j]
        set_column(z, column + j, memory.start[0, j], half)
        if half:
            for i in range(0, z.width, LANES):
                store(z.rows, (z.count, i), 0.0)
            z.rows[z.count, column + j], z.slack[column + j] = half, 0.0
            z.count += 1


@optional_part
def repeat_first(memory: ControllerMemory, seen: Zonotope, spread: Vector) -> None:
    """Fills a new history of observations with copies of the first one.

    Each copy gets its own noise here, while the controller repeats one value. That only adds runs.
    """
    for i, first in enumerate(memory.firsts):
        for g in range(seen.count):
            seen.rows[g, i] = seen.rows[g, first]
        for facts in (seen.slack, seen.lower, seen.upper, seen.radius, seen.size, spread):
            facts[i] = facts[first]


@kernel
def copy_inputs(memory: ControllerMemory, entrance: Zonotope, output: Zonotope) -> None:
    """Fills in the entries of the next memory that are copies of the network's inputs.

    The network leaves those outputs at 0. Each gets its input's centre and bounds, and a 1 in that
    input's row of J.
    """
    for j, i in enumerate(memory.copies):
        if i >= 0:
            output.rows[0, j], output.rows[1 + i, j] = entrance.rows[0, i], 1.0
            output.slack[j] += entrance.slack[i]
            output.lower[j], output.upper[j] = entrance.lower[i], entrance.upper[i]
            output.radius[j], output.size[j] = entrance.radius[i], entrance.size[i]


@optional_part
def box_loose_columns(z: Zonotope, first: int, last: int, shared: int, own_row: int) -> None:
    """Replaces each of the columns from `first` up to `last` by its own box, where that is the
    better bound.

    The zonotope of a saturating output may be twice as wide as its box. Its generators after the
    first `shared` say nothing of the state, so they count fully against it, and the others by half.
    Column `first` + j takes the symbol `own_row` + j, which no other column uses.
    """
    for column in range(first, last):
        low, high, weight = z.lower[column], z.upper[column], 0.0
        for g in range(1, z.count):
            weight += abs(z.rows[g, column]) * (0.5 if g < shared else 1.0)
        if weight > 0.5 * (high - low):
            _set_interval(z, column, low, high, own_row + column - first)


@kernel
def _set_interval(z: Zonotope, column: int, low: float, high: float, own_row: int) -> None:
    """Makes a column the interval [low, high], with its half-width in the generator `own_row`."""
    middle = 0.5 * low + 0.5 * high
    half = above(max(high - middle, middle - low)) if low < high else 0.0
    set_column(z, column, middle, half)
    z.rows[own_row, column], z.slack[column] = half, 0.0
    z.lower[column], z.upper[column] = low, high


@optional_part
def hull_of_choices(memory: ControllerMemory, z: Zonotope, column: int, own_row: int) -> None:
    """Flags the actions that may be chosen, and makes the command the box round them.

    An action is ruled out only if another's score is proved greater on the whole set. Input j takes
    its half-width from the symbol `own_row` + j, which no other column uses.
    """
    count, first = len(memory.actions), memory.score_column
    for a in range(count):
        memory.possible[a] = 1
        for b in range(count):
            if memory.possible[a] and _largest_difference(z, first + a, first + b) < 0.0:
                memory.possible[a] = 0
    for j in range(memory.actions.shape[1]):
        low, high = math.inf, -math.inf
        for a in range(count):
            if memory.possible[a]:
                low, high = min(low, memory.actions[a, j]), max(high, memory.actions[a, j])
        if low > high:  # Every action loses only on a set that is empty.
            low = high = memory.actions[0, j]
        _set_interval(z, column + j, low, high, own_row + j)


@kernel
def _largest_difference(z: Zonotope, a: int, b: int) -> float:
    """An upper bound on column a minus column b. Neither may have slack."""
    lead = z.rows[0, a] - z.rows[0, b] + allowance(z.count) * (z.size[a] + z.size[b]) + TINY
    for g in range(1, z.count):
        lead += abs(z.rows[g, a] - z.rows[g, b])
    return float(min(lead, above(z.upper[a] - z.lower[b])))


@optional_part
def blame_choice(memory: ControllerMemory, z: Zonotope, blame: Vector) -> None:
    """Where several actions are possible, adds to `blame` how far each axis of the start moves
    their scores. It only guides splitting.
    """
    open_choices = 0
    for is_possible in memory.possible:
        open_choices += is_possible
    for a in range(len(memory.actions) if open_choices > 1 else 0):
        column = memory.score_column + a
        for axis in range(len(blame) if memory.possible[a] else 0):
            blame[axis] += abs(z.rows[1 + axis, column]) / (
                z.upper[column] - z.lower[column] + TINY
            )


@optional_part
def replace_state(memory: ControllerMemory, z: Zonotope, successor: Zonotope) -> None:
    """Writes the next state, which has the same symbols, to z's state columns, and clears the
    scores. The memory's columns stay.
    """
    for j in range(0, successor.width, LANES):
        for g in range(z.count):
            store(z.rows, (g, j), load(successor.rows, (g, j)))
        store(z.slack, j, load(successor.slack, j))
        store(z.lower, j, load(successor.lower, j))
        store(z.upper, j, load(successor.upper, j))
    for column in range(memory.score_column, z.width):
        set_column(z, column, 0.0, 0.0)
