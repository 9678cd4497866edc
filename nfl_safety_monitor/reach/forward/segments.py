"""A pass that is cut into segments of any length, and the poses that it records on its way.

A *piece* holds every pose (x, y, heading) of every run during a short time. It is a zonotope, so it
keeps the position tied to the heading. Its generators are given in the frame of its centre, as
(forward, left, turn), and therefore stay the same when the piece is moved or turned.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.jit.compiler import inlined, kernel
from nfl_safety_monitor.jit.lanes import padded
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.plants.kernels.tape import CENTRE, Tape

#: The columns of a piece: when it begins and ends, its centre, then the `SLANTED` generators that
#: it keeps, of three numbers each, then the half-widths of a box round all other generators.
BEGINS, ENDS, X, Y, HEADING, GENERATORS = range(6)
SLANTED = 4
BOX = GENERATORS + 3 * SLANTED
COLUMNS = BOX + 3
#: Metres. To compare a turn with a distance, it counts as the arc of a point this far from the
#: centre.
_LEVER = 0.3
#: Metres. A generator is always boxed if that loses no more than this.
_LEAST_LOSS = 1e-5


class Segments(Record):
    """The segments of a planned pass, and the pieces that it has recorded."""

    #: By segment: its length in seconds, the scenario's step in which it lies (with one more entry,
    #: for the end), and the padded (2, n) bounds of the process noise that is added as it ends.
    durations: Vector
    steps: Indices
    noise: Stack
    #: By segment: bounds on the noise that a real robot may have met already, although the pass
    #: adds it only as the step ends.
    pending: Stack
    #: Whether a linear plant must be integrated throughout, because its segments are not whole
    #: periods.
    is_integrated: int
    #: The share of each segment that lies in the scenario's next step.
    overlap: float
    #: The indices of the states x, y and heading. Nothing is recorded while the first is -1. If
    #: only the last is -1, the heading is `fixed_heading`.
    pose: Indices
    fixed_heading: float
    #: Metres by which a piece may be wider than the runs, in exchange for longer sub-steps.
    tolerance: float
    #: The pieces so far, and the seconds that they cover. If `count` exceeds the number of rows,
    #: some are missing, and none may be used.
    pieces: Matrix
    count: int
    elapsed: float


def new_segments(most: int, states: int) -> Segments:
    return Segments(
        durations=zeros(most),
        steps=np.zeros(most + 1, dtype=np.int64),
        noise=zeros(most, 2, padded(states)),
        pending=zeros(most, 2, padded(states)),
        pose=np.full(3, -1, dtype=np.int64),
        pieces=zeros(4 * most, COLUMNS),
    )


@kernel
def record_piece(segments: Segments, tape: Tape, duration: float) -> None:
    """Appends a piece for a sub-step of this duration, from its enclosure in the tape's inputs.

    The generators that would lose most in a box are kept, by insertion into a sorted list. The
    others are boxed.
    """
    piece = segments.pieces[min(segments.count, len(segments.pieces) - 1)]
    for column in range(COLUMNS):
        piece[column] = 0.0
    piece[BEGINS], piece[ENDS] = segments.elapsed, segments.elapsed + duration
    segments.count, segments.elapsed = segments.count + 1, piece[ENDS]
    x, y, heading = segments.pose[0], segments.pose[1], segments.pose[2]
    piece[X], piece[Y] = tape.facts[x, CENTRE], tape.facts[y, CENTRE]
    piece[HEADING] = tape.facts[heading, CENTRE] if heading >= 0 else segments.fixed_heading
    cos, sin = math.cos(piece[HEADING]), math.sin(piece[HEADING])
    weakest, forward_box, left_box, turn_box = _LEAST_LOSS, 0.0, 0.0, 0.0
    for symbol in range(tape.columns):
        along_x, along_y = tape.forms[x, symbol], tape.forms[y, symbol]
        forward, left = cos * along_x + sin * along_y, cos * along_y - sin * along_x
        turn = tape.forms[heading, symbol] if heading >= 0 else 0.0
        loss = _loss_in_a_box(forward, left, turn)
        if loss > weakest:
            for at in range(GENERATORS, BOX, 3):
                kept_loss = _loss_in_a_box(piece[at], piece[at + 1], piece[at + 2])
                weakest = max(loss, kept_loss, _LEAST_LOSS)
                if loss > kept_loss:
                    piece[at], forward = forward, piece[at]
                    piece[at + 1], left = left, piece[at + 1]
                    piece[at + 2], turn = turn, piece[at + 2]
                    loss = kept_loss
        forward_box += abs(forward)
        left_box += abs(left)
        turn_box += abs(turn)
    piece[BOX], piece[BOX + 1], piece[BOX + 2] = forward_box, left_box, turn_box


@inlined
def _loss_in_a_box(forward: float, left: float, turn: float) -> float:
    """Girard's score ‖g‖₁ - ‖g‖∞ of one generator, in metres."""
    a, b, c = abs(forward), abs(left), _LEVER * abs(turn)
    return a + b + c - max(a, b, c)
