"""The kernels' comparisons of a box with a region, callable from Python."""

from __future__ import annotations

import math

from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Matrix, Record, zeros
from nfl_safety_monitor.sets.comparison import box_clearance, box_is_within, clearance, is_within
from nfl_safety_monitor.sets.obstacle import BOX, Obstacle
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope, set_box


class Probe(Record):
    """The (2, n) box to compare, and room for it as a zonotope."""

    box: Matrix
    zonotope: Zonotope


def new_probe(states: int) -> Probe:
    return Probe(box=zeros(2, states), zonotope=new_zonotope(states, 1 + states))


@entry
def distance_to(obstacle: Obstacle, probe: Probe) -> float:
    """A lower bound on the distance from the box to the region, and 0 if they may touch."""
    distance = box_clearance(obstacle, probe.box[0], probe.box[1])
    if obstacle.kind == BOX:
        return distance
    set_box(probe.zonotope, probe.box[0], probe.box[1], probe.zonotope.width)
    return max(distance, clearance(obstacle, probe.zonotope, math.inf))


@entry
def lies_within(obstacle: Obstacle, probe: Probe) -> bool:
    """Whether the box is proved to lie in the region."""
    if obstacle.kind == BOX:
        return box_is_within(obstacle, probe.box[0], probe.box[1])
    set_box(probe.zonotope, probe.box[0], probe.box[1], probe.zonotope.width)
    return is_within(obstacle, probe.zonotope)
