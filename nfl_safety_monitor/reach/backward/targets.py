"""The target of a backprojection, as a command line or a request names it."""

from __future__ import annotations

from collections.abc import Sequence

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Shape

_LISTED = 30


def named_target(problem: Problem, name: str) -> Region:
    """The scenario's set of this name. The goal answers to `goal` as well as to its own name."""
    found = [
        region for role, own, region in problem.regions if name == own or name == role == "goal"
    ]
    if len(found) > 1:
        raise InputError(f"{len(found)} sets of the scenario are named {name!r}; rename them apart")
    if not found:
        names = ", ".join(own for _, own, _ in problem.regions[:_LISTED])
        cure = f"name one of {names}, or give a box" if names else "it has none, so give a box"
        raise InputError(f"the scenario has no set named {name[:80]!r}; {cure}")
    return found[0]


def placed_target(problem: Problem, shape: Shape, over: Sequence[str]) -> Region:
    """A target of this shape over the named states, or over all states if none is named."""
    states = problem.plant.states
    if len(set(over)) != len(over) or not set(over) <= set(states):
        raise InputError(f"`over` must name different states of {', '.join(states[:_LISTED])}")
    if shape.dim != len(over or states):
        raise InputError(
            f"the target has {shape.dim} axes; give one for each of "
            f"{', '.join((over or states)[:_LISTED])}, or name its states in `over`"
        )
    return Region(shape, name="target", over=[states.index(name) for name in over] or None)
