"""A list of the neurons that forward passes had to relax, with what each pass knew of them."""

from __future__ import annotations

from nfl_safety_monitor.jit.record import Matrix, Record, zeros

#: The list has room for so many.
MOST_RELAXED = 96

#: The facts of a neuron: its clip's limits; the range, slack and size of its input; and its band.
LIMIT_LOW, LIMIT_HIGH, INPUT_LOW, INPUT_HIGH, SLACK, SIZE, BAND_SLOPE, BAND_SHIFT, BAND_GAP = range(
    9
)


class RelaxedNeurons(Record):
    """In the order of their symbols. `count` goes on past the room, and the list does not."""

    is_on: int
    count: int
    facts: Matrix
    #: Each neuron's input: its centre, J and E, as `forward.py` describes them. E has an entry for
    #: each neuron of the same pass that was listed before it.
    columns: Matrix


def new_relaxed_neurons(inputs: int, room: int) -> RelaxedNeurons:
    return RelaxedNeurons(facts=zeros(room, BAND_GAP + 1), columns=zeros(room, 1 + inputs + room))
