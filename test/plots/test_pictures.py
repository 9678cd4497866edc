"""What the plots show of sets, and of the names that users give."""

import numpy as np
import pytest
from model_builders import write_scenario

from nfl_safety_monitor.plots.figures import save_figure
from nfl_safety_monitor.plots.outlines import outlines
from nfl_safety_monitor.plots.tube import plot_tube
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.sets.projection import region_outline
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope
from nfl_safety_monitor.sets.union import PolytopeUnion


@pytest.mark.parametrize("states", [(0, 1), (1,)])
def test_names_stay_text_in_plots(tmp_path, states):
    name = r"_$\nosuch{$"
    edits = ("wall", f"'{name}'"), ("[x, v]", f"[x, '{name}']"), ("[5, 6]", "[1, 6]")
    scenario = load_scenario(write_scenario(tmp_path, *edits))
    figure = plot_tube(scenario, Analyzer(scenario).run(), states)
    save_figure(figure, tmp_path / "tube.svg")
    assert any("nosuch" in text.get_text() for text in figure.legends[0].get_texts())


@pytest.mark.parametrize(
    ("region", "area", "middle"),
    [
        (Region(Box([1], [np.inf]), over=[2]), 3 * 8, [2.5, 0]),
        (Region(Ball([0, 5, 1], [1, 9, 2], 1)), 4, [1, 0]),
        (Region(Polygon([[0, 0], [1, 0], [0, 3]]), over=[0, 2]), 1.5, [1.5, 0.5]),
        (Region(Polytope([[1, 1]], [0]), over=[0, 2]), 32, [0, 0]),
        (Region(Polytope(np.vstack([-np.eye(3), [1, 1, 2]]), [0, 0, 0, 2])), 1, [0.5, 1]),
    ],
)
def test_sets_are_projected_onto_the_chosen_states(region, area, middle):
    outline = region_outline(region, (2, 0), Box([-4, -4], [4, 4]))
    x, y = outline.T
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(area)
    assert (outline.min(axis=0) + outline.max(axis=0)) / 2 == pytest.approx(middle)


def test_a_piece_is_outlined_exactly():
    union = PolytopeUnion(np.zeros((1, 2)), np.ones((1, 2)), np.ones((1, 1, 2)), np.ones((1, 1)))
    ((corners, _),) = outlines(union, (0, 1), np.array([[-5, -5], [5, 5]]))
    assert sorted(corners.tolist()) == [[0, 0], [0, 1], [1, 0]]
