"""Markers against the rules in RViz's source (Jazzy, rviz_default_plugins/displays/marker)."""

from dataclasses import replace

import numpy as np
import pytest
from ros_support import require_ros

require_ros()

from rviz_support import accepted, xyz
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.backward.backprojector import Backprojector
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.ros.drawing.markers import MAX_TUBE_MARKERS, Markers, backprojection_markers
from nfl_safety_monitor.ros.drawing.obstacle_markers import MAX_SEGMENTS, OutlineMarker
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope
from nfl_safety_monitor.space.surroundings import Outline

INF = float("inf")
NOTCHED = Polygon([[0, 0], [3, 0], [3, 2], [2, 2], [2, 1], [1, 1], [1, 2], [0, 2]])
REGIONS = [
    Region(Box([1, 1, 1], [2, 2, 2])),
    Region(Box([1, 1, 1], [1, 1, 1])),
    Region(Box([1], [INF]), over=[1]),
    Region(Box([-1e300], [1e300]), over=[0]),
    Region(NOTCHED, over=[1, 0]),
    Region(NOTCHED, over=[0, 2]),
    Region(Polytope([[1, 1, 0]], [-2])),
    Region(Polytope([[1], [-1]], [1, -1]), over=[0]),
    Region(Ball([1, 1, 1], 0.5)),
    Region(Ball([1, 1], 0, norm=1), over=[0, 1]),
]


def problem(states=3, **options):
    plant = LinearPlant(np.eye(states), np.eye(states), dt=0.1)
    network = Network([Layer(np.zeros((states, states)), np.full(states, 0.1))])
    start = Box(np.zeros(states), [0.5] + [0] * (states - 1))
    return Problem(plant=plant, controller=network, initial_set=start, **{"horizon": 4} | options)


def drawn(markers, result=None):
    return accepted(markers.draw(result, Header(frame_id="map"), 1.0))


def area(marker):
    a, b, c = xyz(*marker.points).reshape(-1, 3, 3).transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


@pytest.mark.parametrize("axes", [(0, 1), (1, 0), (0, 1, 2)])
def test_every_kind_of_set_is_accepted(axes):
    loop = problem(avoid=REGIONS, stay_in=REGIONS, goal=REGIONS[0])
    names = [marker.ns for marker in drawn(Markers(loop, axes), Analyzer(loop).run())]
    counts = [names.count(name) for name in ("avoid", "stay_in", "goal", "tube")]
    assert counts == [len(REGIONS), len(REGIONS), 1, 5]


def test_the_tube_is_the_bounds_over_the_chosen_states():
    result = Analyzer(problem()).run()
    last = drawn(Markers(problem(), (2, 0)), result)[-1]
    assert xyz(last.pose.position)[0] == pytest.approx([0.4, 0.65, 0])
    assert last.scale.y == pytest.approx(0.5)
    assert last.lifetime.sec == 1


def test_each_verdict_has_its_own_colour():
    result, markers = Analyzer(problem()).run(), Markers(problem(), (0, 1))
    colours = [drawn(markers, replace(result, safety=verdict))[0].color for verdict in Verdict]
    assert len({(colour.r, colour.g, colour.b) for colour in colours}) == len(Verdict)


@pytest.mark.parametrize(("wall", "points"), [(0.75, 6), (0.25, 0)])
def test_a_counterexample_is_drawn_as_far_as_the_set_that_it_enters(wall, points):
    loop = problem(avoid=[Region(Box([wall], [9]), over=[0], steps=(points // 2, points // 2))])
    markers = Markers(loop, (0, 1))
    *line, end = [m for m in drawn(markers, Analyzer(loop).run()) if m.ns == "counterexample"]
    assert sum(len(marker.points) for marker in line) == points
    assert end.pose.position.x >= wall
    assert {marker.ns for marker in drawn(markers)} <= {"avoid"}


def test_a_run_that_only_misses_the_goal_is_not_drawn():
    loop = problem(goal=REGIONS[0])
    result = Analyzer(loop).run()
    assert result.counterexample.role == "goal"
    assert {marker.ns for marker in drawn(Markers(loop, (0, 1)), result)} == {"goal", "tube"}


def test_steps_without_bounds_are_deleted():
    result, markers = Analyzer(problem()).run(), Markers(problem(), (0, 1))
    assert len(drawn(markers, result)) == 5
    upper = result.upper.copy()
    upper[2:, 0] = 1e300, INF, np.nan
    assert len(drawn(markers, replace(result, upper=upper))) == 3
    assert drawn(markers, None) == []


def test_a_long_tube_is_merged_and_still_covered():
    loop = problem(horizon=500)
    tube = drawn(Markers(loop, (0, 1)), Analyzer(loop).run())
    assert len(tube) <= MAX_TUBE_MARKERS
    assert tube[-1].pose.position.x + tube[-1].scale.x / 2 == pytest.approx(50.5)


@pytest.mark.parametrize(
    ("region", "axes", "expected"),
    [
        (Region(NOTCHED, over=[0, 1]), (0, 1), 5),
        (Region(Ball([0, 0, 0], [1, 2, 3], norm=1)), (0, 2), 6),
        (Region(Ball([0, 0, 0], 1)), (0, 1), np.pi),
        (Region(Polytope([*-np.eye(3), [1, 1, 1]], [0, 0, 0, 2])), (0, 1), 2),
        (Region(Polytope([*-np.eye(3), [1, 1, 1]], [0, 0, 0, 2])), (0, 1, 2), 6 + 12**0.5),
    ],
)
def test_triangles_cover_the_set_exactly(region, axes, expected):
    (marker,) = drawn(Markers(problem(avoid=[region]), axes))
    assert area(marker) == pytest.approx(expected, rel=0.01)


def test_a_limit_on_hidden_states_is_not_drawn():
    hidden = [Region(Box([1], [2]), over=[2]), Region(Polytope([[0, 0, 1]], [1]))]
    assert drawn(Markers(problem(avoid=hidden), (0, 1))) == []


def test_a_plant_with_one_state_is_drawn_along_x():
    loop = problem(1, avoid=[Region(Box([3], [4]))])
    wall, *tube = drawn(Markers(loop, (0,)), Analyzer(loop).run())
    assert (wall.pose.position.x, wall.scale.x, len(tube)) == (3.5, 1, 5)


@pytest.mark.parametrize("side", ["under", "over"])
@pytest.mark.parametrize("axes", [(0,), (1, 0), (0, 1, 2)])
def test_rviz_accepts_a_backprojection(axes, side):
    backprojector = Backprojector(loop := problem())
    for target in REGIONS:
        result = backprojector.run(target, 1, side, max_polytopes=8)
        shown = accepted(backprojection_markers(loop, target, result, axes, Header(frame_id="map")))
        if target is REGIONS[0]:
            corners = xyz(*shown[0].points)[:, : len(axes)]
            assert (corners.min(), corners.max()) == pytest.approx((0.9, 1.9))


@pytest.mark.parametrize("steps", [3, 1000])
def test_the_recovery_is_drawn_whole_and_goes_with_its_proof(steps):
    markers, header = Markers(problem(), (0, 1)), Header(frame_id="map")
    lower = np.outer(np.arange(steps), np.ones(3))
    boxes = accepted(markers.draw(None, header, 1.0, recovery=(lower, lower + 1)))
    assert [box.ns for box in boxes] == ["recovery"] * min(steps, MAX_TUBE_MARKERS)
    assert sum(box.scale.x for box in boxes) == steps
    later = markers.draw(None, header, 1.0).markers
    assert [m.action for m in later if m.ns == "recovery"] == [Marker.DELETE] * len(boxes)


def test_the_nearest_obstacles_are_drawn_on_the_shown_axes():
    def lines(axes, outlines):
        here, header = np.array([3000.0, 0, 0]), Header(frame_id="map")
        marker = OutlineMarker("obstacle", (0, 1), axes).draw(outlines, here, header, 1.0)
        return accepted(MarkerArray(markers=[marker]))

    fence = [
        Outline("obstacle", "fence", np.array([[[x, 1], [x, 2]] for x in [INF, *range(3000)]]))
    ]
    points = xyz(*lines((1, 0), fence)[0].points)
    assert set(points[:, 1]) == set(range(3000 - MAX_SEGMENTS, 3000))
    assert lines((0, 2), fence) == lines((0, 1), []) == []


def test_a_dense_scan_of_a_room_is_drawn_whole_with_its_corners():
    beams = np.exp(2j * np.pi * np.arange(1600) / 1600)
    walls = np.stack([beams.real, beams.imag], axis=1)
    walls *= 3 / np.abs(walls).max(axis=1, keepdims=True)
    scan = Outline("obstacle", "scan", np.stack([walls, np.roll(walls, -1, axis=0)], axis=1))
    marker = OutlineMarker("obstacle", (0, 1), (0, 1)).draw([scan], None, Header(frame_id="a"), 1.0)
    ends = xyz(*marker.points).reshape(-1, 2, 3)
    assert len(ends) <= MAX_SEGMENTS
    assert np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum() == pytest.approx(24, abs=0.05)
