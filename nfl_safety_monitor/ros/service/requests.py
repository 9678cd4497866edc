"""Converts the backprojection service's requests and responses to and from the library's
objects.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence

from nfl_safety_monitor.arrays import checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.backward.backprojector import Backprojection
from nfl_safety_monitor.reach.backward.queries import MAX_FACES
from nfl_safety_monitor.reach.backward.targets import named_target, placed_target
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polytope
from nfl_safety_monitor.srv import Backproject


def read_target(problem: Problem, request: Backproject.Request) -> Region:
    is_box, is_polytope = bool(request.lower or request.upper), bool(request.a or request.b)
    if bool(request.target_name) + is_box + is_polytope != 1:
        raise InputError("give exactly one target: target_name, or lower and upper, or a and b")
    if request.target_name:
        if request.over:
            raise InputError("a named target has its own states; leave `over` empty")
        return named_target(problem, request.target_name)
    axes, rows = len(request.over or problem.plant.states), len(request.b)
    if is_box:
        shape = _box("lower and upper", request.lower, request.upper, axes)
        return placed_target(problem, shape, request.over)
    if rows > MAX_FACES:
        raise InputError(f"the target has {rows} half-spaces; give at most {MAX_FACES}")
    if len(request.a) != rows * axes:
        raise InputError(f"a has {len(request.a)} numbers; give {axes} for each entry of b")
    normals = checked(request.a, "a", 1).reshape(rows, axes)
    return placed_target(problem, Polytope(normals, request.b), request.over)


def read_within(problem: Problem, request: Backproject.Request) -> Box | None:
    lower, upper = request.within_lower, request.within_upper
    if not (lower or upper):
        return None
    return _box("within_lower and within_upper", lower, upper, len(problem.plant.states))


def fill(response: Backproject.Response, result: Backprojection) -> None:
    """Write the result's polytopes into the response's flat arrays."""
    steps, rows, a, b = array("I"), array("I"), array("d"), array("d")
    for step, union in enumerate(result.steps, 1):
        for normals, offsets in union.halfspaces():
            steps.append(step)
            rows.append(len(offsets))
            a.frombytes(normals.tobytes())
            b.frombytes(offsets.tobytes())
    response.polytope_steps, response.polytope_rows, response.a, response.b = steps, rows, a, b
    response.success, response.complete = True, bool(result.complete)
    response.inside = [bool(each) for each in result.inside]
    response.compute_ms = float(result.compute_ms)


def _box(names: str, lower: Sequence[float], upper: Sequence[float], axes: int) -> Box:
    if not len(lower) == len(upper) == axes:
        raise InputError(
            f"{names} have {len(lower)} and {len(upper)} numbers; give {axes} each, one a state"
        )
    return Box(lower, upper)
