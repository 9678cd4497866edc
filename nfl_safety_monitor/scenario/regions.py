"""The sets of a scenario."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.numbers import Location
from nfl_safety_monitor.scenario.schema import HalfspacesSpec, SetSpec, TimedSetSpec
from nfl_safety_monitor.scenario.values import as_box, as_vector, possible_sizes, resolve
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope, Shape

MAX_VERTICES = 2_000

_INFEASIBLE = 2


def build_region(
    document: Document, location: Location, spec: SetSpec, states: Sequence[str]
) -> Region:
    with document.at(*location):
        kind = spec.one_of("box", "ball", "halfspaces", "polygon")
    with document.at(*location, kind):
        shape = _shape(document, (*location, kind), spec, states)
        if spec.over is None and shape.dim != len(states):
            raise InputError(
                f"has {shape.dim} axes, and the plant has {len(states)} states; give one for "
                "each state, or name the states that it constrains in `over`"
            )
    with document.at(*location, "over"):
        over = None if spec.over is None else _indices(spec.over, states, shape.dim)
    with document.at(*location, "steps"):
        return Region(shape, name=spec.name or "", over=over, steps=_steps(spec))


def build_bounded_set(
    document: Document, location: Location, spec: SetSpec, states: Sequence[str]
) -> Shape:
    """A set that must bound every state, with its axes put in the order of the states."""
    region = build_region(document, location, spec, states)
    with document.at(*location):
        if len(region.axes) != len(states):
            raise InputError(f"leaves states free; bound all {len(states)} of them")
        if not region.shape.bounds().is_finite:
            raise InputError("is unbounded; bound every state on both sides")
        return _reordered(region.shape, np.argsort(region.axes).tolist())


def _shape(document: Document, location: Location, spec: SetSpec, states: Sequence[str]) -> Shape:
    if spec.box is not None:
        return as_box(spec.box)
    if spec.ball is not None:
        return Ball(np.atleast_1d(spec.ball.center), spec.ball.radius, spec.ball.norm)
    if spec.halfspaces is not None:
        return _polytope(document, location, spec.halfspaces, spec.over or states)
    assert spec.polygon is not None
    if spec.polygon.size > 2 * MAX_VERTICES:
        raise InputError(f"has over {MAX_VERTICES:,} vertices; simplify the outline")
    return Polygon(spec.polygon)


def _polytope(
    document: Document, location: Location, spec: HalfspacesSpec, axes: Sequence[str]
) -> Polytope:
    with document.at(*location, "b"):
        counts = possible_sizes(document, spec.b)
    with document.at(*location, "A"):
        A = resolve(
            document, spec.A, lambda shape: shape[0] in counts and shape[1] == len(axes), axes
        )
        A = np.atleast_2d(A)
    with document.at(*location, "b"):
        b = resolve(document, spec.b, lambda shape: shape in ((len(A), 1), (1, len(A))))
        b = as_vector(b, len(A), "row of A")
    polytope = Polytope(A, b)
    if len(A) > 1 and _is_empty(polytope):
        raise InputError(
            "no state meets all rows of A·x <= b; check the signs, and write alternatives as "
            "separate sets"
        )
    return polytope


def _is_empty(polytope: Polytope) -> bool:
    """Whether no point meets all the half-spaces. An empty `avoid` set would be avoided by every
    run, which would hide the mistake.
    """
    from scipy.optimize import linprog

    scale = np.abs(polytope.A).max(axis=1)
    with np.errstate(over="ignore"):
        A, b = polytope.A / scale[:, None], np.nan_to_num(polytope.b / scale)
    return bool(linprog(np.zeros(polytope.dim), A, b, bounds=(None, None)).status == _INFEASIBLE)


def _indices(names: Sequence[str], states: Sequence[str], axes: int) -> list[int]:
    for name in names:
        if name not in states:
            raise InputError(f"no state is named {name!r}; choose from {', '.join(states[:30])}")
    if not len(names) == len(set(names)) == axes:
        raise InputError(f"the set has {axes} axes; name {axes} different states")
    return [states.index(name) for name in names]


def _steps(spec: SetSpec) -> tuple[int, int] | None:
    if not isinstance(spec, TimedSetSpec) or spec.steps is None:
        return None
    if len(spec.steps) != 2:
        raise InputError("must be [first, last]; write [3, 3] for step 3 alone")
    if spec.steps[1] > np.iinfo(np.int32).max:
        raise InputError(f"is too large; give steps of at most {np.iinfo(np.int32).max}")
    return spec.steps[0], spec.steps[1]


def _reordered(shape: Shape, order: list[int]) -> Shape:
    if order == sorted(order):
        return shape
    if isinstance(shape, Box):
        return Box(shape.lower[order], shape.upper[order])
    if isinstance(shape, Ball):
        return Ball(shape.center[order], shape.radius[order], shape.norm)
    if isinstance(shape, Polytope):
        return Polytope(shape.A[:, order], shape.b)
    return Polygon(shape.vertices[:, order])
