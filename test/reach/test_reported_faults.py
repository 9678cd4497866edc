"""Faults that users of similar tools have reported. Those not tested here are tested in:

the robot drives on after a sensor goes silent; stamps from another clock are ignored
    test_node.test_a_fault_closes_the_gate_and_the_node_recovers
    test_obstacle_sources.test_a_silent_or_mistimed_source_is_a_fault
a restart into a running simulation throws
    test_late_start.test_a_start_into_a_running_simulation_waits_for_its_clock
a zone published once is missed by a late subscriber
    test_node_topics, whose goal is latched before the monitor starts
    test_obstacle_node.test_each_source_closes_the_gate_and_lets_it_open_again
a zone in the map frame moves with the robot
    test_obstacle_sources.test_a_zone_stays_in_its_frame_and_follows_localisation
markers freeze until commands flow
    test_node.test_the_sets_and_markers_flow_without_commands
Twist and TwistStamped are confused
    test_node_topics.test_a_publisher_of_the_other_twist_is_named
a lock goes silent where it should send a stop
    test_node_habits.test_the_latch_keeps_sending_the_fallback_until_it_is_reset
clip and GELU do not load
    test_onnx_reader.test_operators_agree_with_onnxruntime
    test_written_out_activations.test_a_formula_becomes_its_activation_and_is_bounded
the status says OK while the filter is bypassed
    test_node_habits.test_watching_only_never_reads_as_a_working_gate
    test_node_habits.test_a_publisher_that_bypasses_the_gate_is_named
"""

import numpy as np
import pytest

from nfl_safety_monitor.networks.network import Layer, Network
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.result import Verdict
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

IDENTITY = Network([Layer(np.eye(1), np.zeros(1))])


@pytest.mark.parametrize("method", ["reach-lp", "affine"])
@pytest.mark.parametrize("limits", [(-1, 1), (1, 1), (-np.inf, 1)])
@pytest.mark.parametrize("start", [(1, 1), (5, 5), (0, 1), (1, 2), (-3, 3)])
def test_a_clamp_gives_no_nan_at_its_corners_or_with_no_width(method, limits, start):
    plant = LinearPlant([[0]], [[1]], dt=1, input_limits=Box(limits[:1], limits[1:]))
    problem = Problem(plant=plant, controller=IDENTITY, horizon=1)
    result = Analyzer(problem, method=method).run(Box(start[:1], start[1:]))
    low, high = np.clip(start, *limits)
    assert -9 < result.lower[1, 0] <= low <= high <= result.upper[1, 0] < 9


@pytest.mark.parametrize("method", ["reach-lp", "affine", "auto"])
def test_a_margin_that_is_nan_in_floating_point_is_not_verified(method):
    """The two terms of the next state overflow to inf - inf, and truly cancel in the wall."""
    plant = LinearPlant([[1e308]], [[-1e308]], dt=1)
    wall = Region(Box([-1], [1]))
    problem = Problem(plant=plant, controller=IDENTITY, horizon=2, avoid=[wall])
    result = Analyzer(problem, method=method).run(Box([10], [10]))
    assert result.safety is not Verdict.VERIFIED
    assert list(result.margins) == [0]
