"""The gate in front of a car whose steering is not measured, against physics of its own."""

import math
from dataclasses import replace

import numpy as np
import pytest
from car_support import BUILD, YAW_RATE, car, drive

from benchmarks.messages import odometry
from benchmarks.track import Case, run_lap
from benchmarks.track.circuit import Circuit
from benchmarks.track.vehicle import Vehicle
from nfl_safety_monitor import Monitor
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.tails.selection import choose_tail_finder
from nfl_safety_monitor.gate.timeline.timeline import Timeline
from nfl_safety_monitor.reach.rollout import Tube

KEEP = {"command": [0, 0], "keep": ["steering_command"]}
FAR = [{"over": ["x"], "box": [[90, 99]]}]
#: The physics' own error of integration.
SLOP = 2e-4


def state_of(run):
    return np.array([run.place.real, run.place.imag, run.heading, run.speed, run.steering])


class Drive:
    """A car that obeys a monitor, which hears its odometry every 25 ms."""

    def __init__(self, folder, seed, **sections):
        self.rng = np.random.default_rng(seed)
        self.run = run = Vehicle(BUILD, 0j, 0.0, self.rng, spell=0.3)
        run.steering = self.rng.choice([-0.4, 0.4])
        scenario = car(folder, **{"fallback": KEEP, "avoid": FAR, **sections})
        timing = {"actuation_delay": 0.01, "delay_jitter": 0.01, "command_timeout": 0.05}
        self.monitor = Monitor(scenario, lambda: 1 + run.time, **timing)

    def step(self, command=None):
        """Returns the last cycle, and the true state at its time."""
        run, state = self.run, state_of(self.run)
        messages = {"odom": odometry([*state[:4], 0.0], np.zeros(5), 1 + run.time)}
        messages |= {"command_in": drive(*command)} if command else {}
        for topic, message in messages.items():
            if (cycle := self.monitor.on_message(topic, message)).output is not None:
                run.send(*cycle.output)
        run.advance(0.025)
        return cycle, state


@pytest.mark.parametrize("seed", range(3))
def test_the_steering_is_within_the_bounds_that_the_commands_give(tmp_path, seed):
    driven = Drive(tmp_path, seed)
    for steps in (1, 1, 1, 2, 2, 8, 1, 1, 3, 20):
        command = driven.rng.uniform(-1, 3), driven.rng.uniform(-0.6, 0.6)
        for _ in range(steps):
            cycle, state = driven.step(command)
            estimate = driven.monitor.estimate
            assert cycle.gate_open, cycle.reason
            assert abs(state[4] - estimate.center[4]) <= estimate.radius[4] + SLOP
    assert estimate.radius[4] < 0.005


def test_the_steering_is_unknown_again_after_the_model_was_wrong(tmp_path):
    driven = Drive(tmp_path, 0)
    for _ in range(20):
        driven.step((1.0, 0.2))
    driven.run.speed += 1.0
    assert "noise bounds are wrong" in driven.step((1.0, 0.2))[0].reason
    driven.step((1.0, 0.2))
    assert driven.monitor.estimate.radius[4] > 0.4


@pytest.mark.parametrize("seed", range(3))
def test_a_stop_keeps_the_last_steering_and_stays_in_the_tube_that_was_proved(tmp_path, seed):
    driven = Drive(tmp_path, seed)
    for _ in range(20):
        driven.step((3.0, 0.125))
    last = (3.0, float(np.float32(driven.rng.uniform(-0.39, -0.1))))
    proved, _ = driven.step(last)
    assert proved.proved_for == math.inf
    tube = proved.envelope.tube
    for step in range(1, 45):
        cycle, state = driven.step()
        low, high = tube.around(0.025 * step, 0.025 * step)
        assert (low - SLOP <= state).all() and (state <= high + SLOP).all()
    assert cycle.output.tolist() == [0.0, last[1]] and not cycle.intervenes


@pytest.mark.parametrize("seed", range(4))
def test_the_tail_holds_a_car_that_coasts_while_its_wheels_still_turn(tmp_path, seed):
    scenario, rng = car(tmp_path, fallback=KEEP), np.random.default_rng(seed)
    tails = choose_tail_finder(
        scenario, Timeline(scenario, scenario.parameters(), lambda: 0.0), None
    )
    run = Vehicle(replace(BUILD, delays=(0.0, 0.0)), 0j, rng.uniform(-3, 3), rng, spell=100)
    run.speed = rng.uniform(-0.1, 0.1)
    end = state_of(run)[None]
    tail = tails.after(Tube(np.zeros(1), end, end, *[None] * 4), 0, None, None)
    run.send(0.0, rng.choice([-0.4, 0.4]))
    run.advance(1.5)
    assert (tail.states[0] <= state_of(run)).all() and (state_of(run) <= tail.states[1]).all()
    assert (np.abs(state_of(run) - end[0]) <= tail.drift).all() and tail.drift[0] < 0.05


@pytest.mark.parametrize(("fallback", "passes"), [(KEEP, True), ({"command": [0, 0]}, False)])
def test_a_car_that_brakes_along_its_bend_may_corner_nearer_to_a_wall(tmp_path, fallback, passes):
    wall = [{"over": ["x"], "box": [[1.2, 9]]}]
    driven = Drive(tmp_path, 0, fallback=fallback, avoid=wall)
    assert all(driven.step((3.0, 0.4))[0].gate_open for _ in range(36)) == passes


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fallback": KEEP | {"keep": ["steering"]}}, "from speed_command, steering_command"),
        ({"fallback": KEEP | {"keep": ["speed_command", "steering_command"]}}, "not all"),
        ({"fallback": {"hold": ["x", "y"], "keep": ["steering_command"]}}, "does not go with"),
        ({"fallback": KEEP, "command": YAW_RATE}, "cannot carry a steering angle"),
    ],
)
def test_what_cannot_be_kept_is_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        car(tmp_path, **settings)


def test_a_kept_speed_is_never_proved_for_ever(tmp_path):
    cycle, _ = Drive(tmp_path, 0, fallback=KEEP | {"keep": ["speed_command"]}).step((1.0, 0.0))
    assert cycle.proved_for < math.inf and "finite time only" in cycle.warning


def test_a_hostile_driver_hits_the_wall_without_the_gate_and_not_with_it():
    assert run_lap(Case(None, "none"), 0, 4.5).touched
    guarded = run_lap(Case(None, "correcting"), 0, 4.5)
    assert not guarded.touched and guarded.attacks and 0 < guarded.changed < guarded.commands / 2
    assert guarded.escapes == guarded.alarms == 0


def test_the_tracks_beams_end_on_its_walls_and_a_body_there_is_in_contact():
    circuit, angles = Circuit(1), np.linspace(-3.1, 3.1, 40)
    origin = complex(circuit.centre[7])
    ranges = circuit.ranges(origin, 1.0, angles)
    for angle, reach in zip((1.0 + angles).tolist(), ranges.tolist(), strict=True):
        assert circuit.gap(origin, angle, 0.0, reach - 0.01, 1e-6) > 0 or reach > 3
        assert circuit.gap(origin, angle, reach - 0.01, reach + 0.01, 1e-6) == 0
