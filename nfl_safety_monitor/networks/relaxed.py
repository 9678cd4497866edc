"""A list of the neurons that forward passes had to relax, for `reach/refine/kinks.py` to
branch on.
"""

from __future__ import annotations

from nfl_safety_monitor.jit.record import Matrix, Record, zeros

#: The capacity of the list.
MOST_RELAXED = 96

#: The columns of `RelaxedNeurons.facts`: a clip's limits; the range, slack and size of its input;
#: and its band.
LIMIT_LOW, LIMIT_HIGH, INPUT_LOW, INPUT_HIGH, SLACK, SIZE, BAND_SLOPE, BAND_SHIFT, BAND_GAP = range(
    9
)


class RelaxedNeurons(Record):
    """The neurons in the order of their symbols. Passes add to it only while `is_on`.

    `count` goes on growing when the list is full, so a reader must compare it with the capacity.
    """

    is_on: int
    count: int
    facts: Matrix
    #: Each neuron's input: its centre, J and E, as `forward.py` describes them. E has an entry for
    #: each neuron of the same pass that was listed before it.
    columns: Matrix


def new_relaxed_neurons(inputs: int, room: int) -> RelaxedNeurons:
    return RelaxedNeurons(facts=zeros(room, BAND_GAP + 1), columns=zeros(room, 1 + inputs + room))
