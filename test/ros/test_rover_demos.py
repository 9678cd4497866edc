"""The demos in MuJoCo, as real processes over DDS."""

from importlib.util import find_spec

import numpy as np
import pytest
from demo_support import needs_ros, together, with_few_frames
from PIL import Image


@pytest.fixture(scope="module")
def rovers(tmp_path_factory):
    if find_spec("mujoco") is None:
        pytest.skip("needs the rover extra")
    demos = {
        name: with_few_frames(tmp_path_factory.mktemp(name), demo)
        for name, demo in (("gated", "rover"), ("good", "rover-good"), ("laser", "laser"))
    }
    demos["ungated"] = [*demos["gated"], "--no-gate"]
    return together(tmp_path_factory, demos)


@needs_ros
def test_the_faulty_rover_touches_the_pallet_without_the_gate(rovers):
    result = rovers["ungated"].result
    assert (result["collisions"], result["collided_with"]) == (1, "pallet")
    assert result["interventions"] == 0
    assert result["first_warning_cycle"] < result["cycles"]


@needs_ros
def test_the_gate_stops_the_rover_on_its_scan_alone(rovers):
    result = rovers["gated"].result
    assert result["collisions"] == 0
    assert "scan" in result["first_warning"]
    assert 2.8 < result["final_state"][0] < 3.9
    assert abs(result["final_state"][3]) < 0.05
    with Image.open(rovers["gated"].out / "demo.gif") as gif:
        gif.seek(gif.n_frames - 1)
        red, green, blue = np.asarray(gif.convert("RGB"), dtype=int).transpose(2, 0, 1)
    assert ((red > green + 60) & (abs(green - blue) < 30)).sum() > 300  # The scan's edge.


@needs_ros
def test_the_good_rover_reaches_its_goal_and_the_watch_stays_quiet(rovers):
    result = rovers["good"].result
    assert result["reached_goal"]
    assert result["collisions"] == 0
    assert result["interventions"] < 0.02 * result["cycles"]


@needs_ros
def test_the_laser_policy_reaches_its_goal_under_a_gate_that_closes_early(rovers):
    result = rovers["laser"].result
    assert result["reached_goal"]
    assert result["collisions"] == 0
    assert result["interventions"] < 0.02 * result["cycles"]
    assert result["states_outside_tube"] == 0 < 5 * result["cycles"] < result["states_compared"]
