"""The tube and the sets as RViz markers."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, pairwise, product

import numpy as np
from geometry_msgs.msg import Point, Vector3
from numpy.typing import NDArray
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.plots.outlines import outlines
from nfl_safety_monitor.reach.backward.backprojector import Backprojection
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Counterexample, Result, Verdict
from nfl_safety_monitor.ros.drawing.meshes import shadow, triangles, view_of
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box, Polytope

TUBE_COLOURS = {
    Verdict.VERIFIED: ColorRGBA(r=0.0, g=0.62, b=0.45, a=0.35),
    Verdict.UNKNOWN: ColorRGBA(r=0.95, g=0.62, b=0.0, a=0.35),
    Verdict.VIOLATED: ColorRGBA(r=0.9, g=0.1, b=0.1, a=0.35),
}
_SET_COLOURS = {
    "avoid": ColorRGBA(r=0.7, g=0.15, b=0.2, a=0.6),
    "goal": ColorRGBA(r=0.2, g=0.5, b=0.95, a=0.4),
    "stay_in": ColorRGBA(r=0.6, g=0.6, b=0.6, a=0.12),
}
_SIDE_COLOURS = {
    "under": ColorRGBA(r=0.2, g=0.8, b=0.9, a=0.5),
    "over": ColorRGBA(r=0.7, g=0.4, b=0.9, a=0.5),
}
_RECOVERY_COLOUR = ColorRGBA(r=0.35, g=0.7, b=0.9, a=0.3)
_EDGE_COLOUR = ColorRGBA(r=0.6, g=0.6, b=0.6, a=1.0)
_RUN_COLOUR = ColorRGBA(r=0.85, g=0.3, b=1.0, a=1.0)
# A longer tube is drawn with several steps in each box.
MAX_TUBE_MARKERS = 64
# RViz warns of a zero scale, and draws in float32.
_THINNEST, _FARTHEST = 0.005, 1e6


class Markers:
    """Draws the tube and the scenario's sets over the states `axes`.

    The namespaces are `tube`, `recovery`, `counterexample` and the sets' roles. Boxes are drawn as
    cubes, a `stay_in` box as its edges, and other sets as triangles.
    """

    def __init__(self, problem: Problem, axes: Sequence[int]) -> None:
        self._axes = list(axes)
        stride = -(-(problem.horizon + 1) // MAX_TUBE_MARKERS)
        self._firsts = np.arange(0, problem.horizon + 1, stride)
        self._tube = [new_marker("tube", index) for index in range(len(self._firsts))]
        self._recovery: list[Marker] = []
        self._horizon = problem.horizon
        self._sets: list[tuple[Marker, Region]] = []
        # A plant with one state is drawn along x, with no state on y.
        plane = self._axes if len(axes) > 1 else [*axes, -1]
        view = view_of(problem, plane)
        self._path, self._breach = new_marker("counterexample", 0), new_marker("counterexample", 1)
        width = max(0.004 * float(np.ptp(view, axis=0).max()), _THINNEST)
        make_lines(self._path, _RUN_COLOUR, width)
        self._breach.color = _RUN_COLOUR
        for index, (role, name, region) in enumerate(problem.regions):
            marker = new_marker(role, index)
            marker.color, marker.text = _SET_COLOURS[role], name
            if _is_visible(region, plane) and _shape_marker(marker, region, plane, view):
                self._sets.append((marker, region))

    def draw(
        self,
        result: Result | None,
        header: Header,
        lifetime: float,
        steps: Sequence[int] = (0,),
        *,
        recovery: tuple[Floats, Floats] | None = None,
    ) -> MarkerArray:
        """Return all the markers, so that a late subscriber gets the sets too. The next call reuses
        them.

        The tube fades after `lifetime` seconds, so a dead monitor does not leave a green one. A set
        is shown while it applies within the horizon of a tube that starts at `steps`.
        """
        for marker, region in self._sets:
            first, last = region.steps or (0, steps[0])
            applies = first <= steps[-1] + self._horizon and last >= steps[0]
            marker.action = Marker.ADD if applies else Marker.DELETE
        shown = 0 if recovery is None else min(len(recovery[0]), MAX_TUBE_MARKERS)
        self._recovery += [new_marker("recovery", i) for i in range(len(self._recovery), shown)]
        transient = [self._path, self._breach, *self._tube, *self._recovery]
        for marker in transient:
            marker.action = Marker.DELETE
        if recovery is not None and shown:
            firsts = np.arange(shown) * len(recovery[0]) // shown
            self._place_tube(self._recovery, recovery, firsts, _RECOVERY_COLOUR, lifetime)
        if result is not None:
            colour = TUBE_COLOURS[result.safety]
            self._place_tube(
                self._tube, (result.lower, result.upper), self._firsts, colour, lifetime
            )
            if result.safety is Verdict.VIOLATED and result.counterexample is not None:
                self._place_run(result.counterexample, lifetime)
        markers = [*(marker for marker, _ in self._sets), *transient]
        for marker in markers:
            marker.header = header
        return MarkerArray(markers=markers)

    def _place_run(self, run: Counterexample, lifetime: float) -> None:
        """Draw a counterexample as a line up to the step that breaks the property, with a cube
        there.
        """
        steps = [*self._firsts[self._firsts < run.step], run.step]
        points = _in_3d(np.nan_to_num(run.states[steps][:, self._axes]))
        half = 1.5 * self._path.scale.x
        _place_cube(self._breach, (points[-1] - half).tolist(), (points[-1] + half).tolist())
        self._path.points = _points(np.stack([points[:-1], points[1:]], axis=1))
        for marker in (self._breach, self._path) if run.step else (self._breach,):
            marker.action, marker.text = Marker.ADD, run.name
            marker.lifetime = Duration(seconds=lifetime).to_msg()

    def _place_tube(
        self,
        markers: list[Marker],
        tube: tuple[Floats, Floats],
        firsts: NDArray[np.int_],
        colour: ColorRGBA,
        lifetime: float,
    ) -> None:
        """Give each marker the box round the steps from one of `firsts` to the next."""
        lower = np.minimum.reduceat(tube[0][:, self._axes], firsts)
        upper = np.maximum.reduceat(tube[1][:, self._axes], firsts)
        finite = np.asarray((np.isfinite(lower) & np.isfinite(upper)).all(axis=1))
        fading = Duration(seconds=lifetime).to_msg()
        boxes = _in_3d(np.stack([lower, upper], axis=1)).tolist()
        for marker, box, is_finite in zip(markers, boxes, finite, strict=False):
            if is_finite:
                marker.action, marker.lifetime = Marker.ADD, fading
                marker.color = colour
                _place_cube(marker, *box)


def backprojection_markers(
    problem: Problem, target: Region, result: Backprojection, axes: Sequence[int], header: Header
) -> MarkerArray:
    """Two markers in the namespace `backprojection`: the last step's polytopes (id 0) and the
    target (id 1).
    """
    plane, union = list(axes) if len(axes) > 1 else [*axes, -1], result.steps[-1]
    view, searched = view_of(problem, plane), result.domains[-1]
    edges = np.vstack([view, shadow(target, plane), shadow(Region(searched), plane)])
    edges = np.where(np.abs(edges) < _FARTHEST, edges, view[0])
    view = np.array([edges.min(axis=0), edges.max(axis=0)])
    pieces, aim = new_marker("backprojection", 0), new_marker("backprojection", 1)
    pieces.type, pieces.color = Marker.TRIANGLE_LIST, _SIDE_COLOURS[result.side]
    pieces.text = f"{result.side}, {len(result.steps)} steps"
    faces = [face for piece in outlines(union, plane, view) for face in _prism(*piece)]
    if faces:
        pieces.points = _points(np.array(faces))
    else:
        pieces.action = Marker.DELETE
    aim.color, aim.text = ColorRGBA(r=1.0, g=1.0, b=1.0, a=0.3), "target"
    if not (_is_visible(target, plane) and _shape_marker(aim, target, plane, view)):
        aim.action = Marker.DELETE
    pieces.header = aim.header = header
    return MarkerArray(markers=[pieces, aim])


def _prism(corners: Floats, box: Floats) -> list[list[list[float]]]:
    """A convex polygon as triangles, drawn out along the box's third axis if it has one."""
    heights = box[:, 2].tolist() if box.shape[1] > 2 else [0.0]
    rings = [[[x, y, z] for x, y in corners.tolist()] for z in heights]
    faces = [[ring[0], a, b] for ring in rings for a, b in pairwise(ring[1:])]
    for low, high in pairwise(rings):
        for i in range(len(low)):
            faces += [[low[i - 1], low[i], high[i]], [low[i - 1], high[i], high[i - 1]]]
    return faces


def new_marker(namespace: str, index: int = 0) -> Marker:
    """A unit cube at the origin, locked to its frame: RViz would otherwise leave it where the
    frame was at the stamp, while a localiser moves that frame."""
    marker = Marker(ns=namespace, id=index, type=Marker.CUBE, frame_locked=True)
    marker.scale, marker.pose.orientation.w = Vector3(x=1.0, y=1.0, z=1.0), 1.0
    return marker


def make_lines(marker: Marker, colour: ColorRGBA, width: float) -> None:
    """Make the marker a list of lines. Only the width is set, as RViz warns of any other scale."""
    marker.type, marker.color, marker.scale = Marker.LINE_LIST, colour, Vector3(x=width)


def _is_visible(region: Region, axes: Sequence[int]) -> bool:
    """Whether the region limits any of the shown states. One that limits only others, such as a
    speed, would cover the whole picture.
    """
    shape = region.shape
    if isinstance(shape, Box):
        return bool(np.isfinite(shadow(region, axes)).any())
    used = np.nonzero(shape.A)[1].tolist() if isinstance(shape, Polytope) else range(shape.dim)
    return any(region.axes[column] in axes for column in used)


def _shape_marker(marker: Marker, region: Region, axes: Sequence[int], view: Floats) -> bool:
    """Give the marker the region's shape. False where there is nothing to draw."""
    if not isinstance(region.shape, Box):
        marker.type = Marker.TRIANGLE_LIST
        marker.points = _points(triangles(region, axes, view))
        return bool(marker.points)
    bounds = np.clip(shadow(region, axes), *view)
    if marker.ns != "stay_in":
        _place_cube(marker, *_in_3d(bounds).tolist())
        return True
    corners = np.array(list(product(*bounds.T)))
    pairs = combinations(range(len(corners)), 2)
    marker.points = _points(corners[[(a, b) for a, b in pairs if (a ^ b).bit_count() == 1]])
    make_lines(marker, _EDGE_COLOUR, 0.003 * float(np.ptp(view, axis=0).max()))
    return True


def _place_cube(marker: Marker, lower: list[float], upper: list[float]) -> None:
    center, size = marker.pose.position, marker.scale
    sides = list(zip(lower, upper, strict=True))
    center.x, center.y, center.z = ((low + high) / 2 for low, high in sides)
    size.x, size.y, size.z = (max(high - low, _THINNEST) for low, high in sides)


def _in_3d(points: Floats) -> Floats:
    """The points in three dimensions, with zero for the axes that are not shown."""
    space = np.zeros((*points.shape[:-1], 3))
    space[..., : points.shape[-1]] = np.clip(points, -_FARTHEST, _FARTHEST)
    return space


def _points(points: Floats) -> list[Point]:
    return [Point(x=x, y=y, z=z) for x, y, z in _in_3d(points).reshape(-1, 3).tolist()]
