"""The rover in MuJoCo, and the monitor's cycle on it, without ROS."""

import sys
from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest

from benchmarks.messages import laser_scan, odometry, twist
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.simulation.rover import (
    BEAM_ANGLES,
    ODOMETRY_ERROR,
    RANGE_ERROR,
    Rover,
)
from training.rover_model import drive, residuals

needs_mujoco = pytest.mark.skipif(find_spec("mujoco") is None, reason="needs the rover extra")


@cache
def example(name):
    return load_scenario(example_path(name))


def episode(name, seed, steps, *, weaken=1.0):
    """The rover when it first touches something or the steps are over, and every cycle that
    answered a command. `weaken` scales what the motors get, unknown to the monitor."""
    scenario = example(name)
    rover, cycles = Rover(scenario.plant.dt, seed=seed), []
    deviations = ODOMETRY_ERROR / np.sqrt(3)

    def now():
        return 1 + rover.step * scenario.plant.dt

    monitor = Monitor(scenario, now, budget_ms=0)
    while rover.step < steps and not rover.touching:
        monitor.on_message("odom", odometry(rover.odometry(), deviations, now()))
        monitor.on_message("scan", laser_scan(rover.scan(), BEAM_ANGLES, "laser", now()))
        command = scenario.policy(scenario.sensor(rover.odometry()))
        cycles.append(monitor.on_message("cmd_vel_policy", twist(*command)))
        rover.advance(weaken * cycles[-1].output)
    return rover, cycles


def test_without_mujoco_the_demo_says_what_to_install(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert main(["demo", "rover", "--out", str(tmp_path / "out")]) == 2
    assert "pip install --editable '.[rover]'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_rovers_differ_in_their_policy_alone_and_know_no_obstacle():
    good, faulty = (example_path(name).read_text("utf-8") for name in ("rover", "rover_faulty"))
    assert good.splitlines()[1:] == faulty.splitlines()[1:]
    assert not example("rover").avoid
    assert not example("rover").stay_in


@needs_mujoco
def test_the_scan_measures_the_room_from_the_scanners_place():
    rover = Rover(0.1)
    rover.place(3.0, 0.5, np.pi / 2)  # Facing north, with the scanner 0.1 m ahead.
    pallet, north, west = rover.scan()[45::90]
    assert [pallet, north, west] == pytest.approx([1.15, 1.2, 4], abs=1.2 * RANGE_ERROR)


@needs_mujoco
def test_a_contact_is_reported_when_the_hull_reaches_the_obstacle():
    rover = Rover(0.1)
    rover.place(3.8, 0.75, 0.0)
    while not rover.touching and rover.step < 30:
        rover.advance(np.array([0.1, 0.0]))
    assert rover.touching == ["pallet"]
    assert rover.state[0] == pytest.approx(4.15 - rover.hull[:, 0].max(), abs=0.005)


@needs_mujoco
def test_the_noise_bounds_cover_the_physics_and_are_not_idle():
    plant = example("rover").plant
    worst = np.abs(residuals(plant, *drive(plant, 500, seed=7))).max(axis=0)
    assert (0.2 * plant.process_noise[0][1] < worst).all()
    assert (worst < plant.process_noise[0][1]).all()


@needs_mujoco
@pytest.mark.parametrize("seed", [1])
def test_the_gate_stops_the_faulty_policy_before_the_pallet(seed):
    rover, cycles = episode("rover_faulty", seed, 90)
    assert not rover.touching
    assert 2.8 < rover.state[0] < 3.9
    assert all(
        "scan" in each.reason or "reopens" in each.reason for each in cycles if not each.gate_open
    )


@needs_mujoco
@pytest.mark.parametrize("seed", [1])
def test_the_good_policy_reaches_its_goal_undisturbed(seed):
    rover, cycles = episode("rover", seed, 110)
    assert example("rover").goal.contains(rover.state)
    assert [each.reason for each in cycles if not each.gate_open] == []


@needs_mujoco
def test_the_watch_notices_motors_that_are_not_the_models():
    _, cycles = episode("rover", 1, 10, weaken=0.3)
    assert any("speed" in each.reason for each in cycles if not each.gate_open)
