"""Proofs that never end: a hold, a set point and a stop with lag; and why others do end."""

import logging
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from obstacle_support import moving_set, moving_sets

from benchmarks.messages import estimate, numbers
from benchmarks.scenarios import write_scenario
from nfl_safety_monitor import InputError, Monitor, load_scenario
from nfl_safety_monitor.examples import example_path

DT, PUSH = 0.1, 0.02
MASS = {
    "states": ["x", "v"],
    "dt": DT,
    "time": "continuous",
    "A": [[0, 1], [0, 0]],
    "B": [[0], [1]],
    "input_limits": [[-3, 3]],
    "process_noise": [[-PUSH * DT / 2, PUSH * DT / 2], [-PUSH, PUSH]],
}
WALL = [{"name": "wall", "over": ["x"], "box": [[2, "inf"]]}]
ERROR = np.array([0.01, 0.01])


class Robot:
    """A monitor, and a true state that `rate` moves under its outputs."""

    def __init__(self, folder, plant, fallback, avoid=WALL, **parameters):
        document = {"plant": plant, "fallback": fallback, "avoid": avoid, "horizon": 5}
        (folder / "s.yaml").write_text(yaml.safe_dump(document))
        self.clock = SimpleNamespace(now=1.0)
        self.monitor = Monitor(folder / "s.yaml", lambda: self.clock.now, **parameters)
        self.held = self.monitor.scenario.fallback.without_state
        self.state, self.push = np.zeros(len(self.monitor.scenario.plant.states)), 0.0
        self.rate = lambda x, u: np.array([x[1], u[0] + self.push / DT])

    def step(self, command=None, error=0.0, radius=ERROR, sees=True):
        message = estimate(self.state + error, radius, self.clock.now)
        cycle = self._obey(
            self.monitor.on_message("state", message) if sees else self.monitor.tick()
        )
        if command is not None:
            cycle = self._obey(self.monitor.on_message("command_in", numbers(command)))
        end = self.clock.now + DT
        while (deadline := self.monitor.deadline or np.inf) < end - 1e-6:
            self._move(max(deadline, self.clock.now + 1e-7))
            self._obey(self.monitor.tick())
        self._move(end)
        return cycle

    def _obey(self, cycle):
        self.held = self.held if cycle.output is None else cycle.output
        return cycle

    def _move(self, end):
        h = (end - self.clock.now) / 10
        for _ in range(10):
            middle = self.state + h / 2 * self.rate(self.state, self.held)
            self.state = self.state + h * self.rate(middle, self.held)
        self.clock.now = end


@pytest.mark.parametrize("fallback", [{"hold": ["x"]}, {"hold": ["x"], "gain": [[-3, -3]]}])
@pytest.mark.parametrize("seed", range(3))
def test_a_robot_that_is_parked_at_a_wall_stays_in_its_tail(tmp_path, fallback, seed):
    robot, rng = Robot(tmp_path, MASS, fallback, command_timeout=0.15), np.random.default_rng(seed)
    robot.push, error = PUSH, -ERROR
    passed = [each for each in (robot.step([3.0], error) for _ in range(40)) if each.gate_open]
    assert {each.proved_for for each in passed} == {np.inf} and not passed[-1].warning
    (lower, upper), states = passed[-1].envelope.tail, []
    for step in range(300):
        if seed and step % (10 * seed) == 0:  # The noise rocks it to and fro.
            robot.push, error = PUSH * rng.choice([-1, 1]), ERROR * rng.choice([-1, 1], 2)
        robot.step(None, error)
        states.append(robot.state)
    assert 1.6 < max(each[0] for each in states) < 2
    assert (lower <= states[100:]).all() and (states[100:] <= upper).all()
    assert np.ptp(states[100:], axis=0)[0] < upper[0] - lower[0] < 1


def test_a_hold_brakes_where_the_robot_is_and_does_not_fly_back(tmp_path):
    robot = Robot(tmp_path, MASS, {"hold": ["x"]}, command_timeout=0.15)
    for _ in range(10):
        robot.step([-1.0])
    start, places = robot.state[0], [robot.step() and robot.state[0] for _ in range(60)]
    assert start - 0.7 < places[-1] < start - 0.15 and places[-1] - min(places) < 0.15
    assert abs(robot.state[1]) < 1e-3


def test_a_hold_keeps_its_place_when_estimates_pause(tmp_path):
    robot = Robot(tmp_path, MASS, {"hold": ["x"]}, command_timeout=0.15)
    robot.push = PUSH
    for step in range(400):
        robot.step([3.0] if step < 40 else None, -ERROR, sees=step < 40 or step % 20 > 1)
        assert robot.state[0] < 2


def test_a_robot_that_is_carried_away_is_held_where_it_is_put(tmp_path):
    robot = Robot(tmp_path, MASS, {"hold": ["x"]})
    robot.step([0.1])
    robot.state = np.array([-5.0, 0.0])
    for _ in range(40):
        robot.step()
    assert robot.state[0] == pytest.approx(-5, abs=0.05)


def test_a_robot_that_noise_has_pushed_toward_the_wall_can_leave(tmp_path):
    robot = Robot(tmp_path, MASS, {"hold": ["x"]}, command_timeout=0.15)
    robot.push = PUSH
    for step in range(120):
        robot.step([1.0] if step < 60 else None)
    assert sum(robot.step([-0.5]).gate_open for _ in range(30)) > 25 and robot.state[0] < 1


def test_a_set_point_needs_no_invariant_set_from_the_user(tmp_path):
    robot = Robot(tmp_path, MASS, {"gain": [[-2, -3]], "offset": [-1]}, command_timeout=0.15)
    cycle = robot.step([1.0])
    (lower, upper), robot.push = cycle.envelope.tail, PUSH
    assert cycle.proved_for == np.inf and lower[0] < -0.5 < upper[0] < 0.1
    for _ in range(200):
        robot.step(None, -ERROR)
    assert (lower < robot.state).all() and (robot.state < upper).all()


LAGGING = {
    "linear": ({"A": [[0, 1], [0, -2]], "B": [[0], [2]]}, lambda v, u, k: 2 * (u - v)),
    "cubic": ({"equations": ["v", "2*(u - v) - v^3"]}, lambda v, u, k: 2 * (u - v) - v**3),
    "noisy": (
        {"equations": ["v", "2*(u - v) + noise(0.3*v)"]},
        lambda v, u, k: 2 * (u - v) + 0.3 * v * (2 * k - 1),
    ),
    "unknown": (
        {"equations": ["v", "a*(u - v)"], "parameters": {"a": [2, 2.4]}},
        lambda v, u, k: (2 + 0.4 * k) * (u - v),
    ),
    "limited": (
        {"equations": ["v", "max(min(4*(u - v), 1), -1)"]},
        lambda v, u, k: np.clip(4 * (u - v), -1, 1),
    ),
}


@pytest.mark.parametrize("time", ["continuous", "euler"])
@pytest.mark.parametrize("kind", LAGGING)
def test_a_base_with_lag_coasts_no_farther_than_its_tail(tmp_path, kind, time):
    model, acceleration = LAGGING[kind]
    plant = {"states": ["x", "v"], "inputs": ["u"], "dt": DT, "time": time, **model}
    rng, parts = np.random.default_rng(0), 100 if time == "continuous" else 1
    for speed in rng.uniform(-1, 1, 3):
        robot = Robot(tmp_path, plant, {"command": [0]})
        robot.state[1] = speed
        cycle = robot.step([speed])
        tube, (lower, upper) = cycle.envelope.tube, cycle.envelope.tail
        assert cycle.proved_for == np.inf
        assert upper[0] - lower[0] < tube.upper[-1, 0] - tube.lower[-1, 0] + 0.05
        for (x, v), k in zip((tube.lower[-1], tube.upper[-1]) * 2, (0, 0, 1, 1), strict=True):
            for _ in range(100 * parts):
                x, v = x + DT / parts * v, v + DT / parts * acceleration(v, 0, k)
                assert lower[0] <= x <= upper[0] and lower[1] <= v <= upper[1]


def test_a_stop_that_outlasts_the_horizon_does_not_coast_into_the_wall(tmp_path):
    plant = {"states": ["x", "v"], "dt": DT, "time": "continuous", "A": [[0, 1], [0, -1]]}
    robot = Robot(tmp_path, plant | {"B": [[0], [1]]}, {"command": [0]})
    robot.rate = lambda x, u: np.array([x[1], u[0] - x[1]])
    for _ in range(150):
        robot.step([1.0])
    assert 1.8 < robot.state[0] < 2


@pytest.mark.parametrize(
    ("plant", "fallback", "cure"),
    [
        (MASS, {"gain": [[0, -4]]}, r"'x' may drift on.*hold: \[x\]"),
        (MASS, {"gain": [[-2, -3]], "offset": [6]}, "set point breaks the set 'wall'"),
        (MASS, {"gain": [[2, 0]], "offset": [1]}, "does not come to rest"),
        (MASS | {"A": [[0, 1], [0, -4]]}, {"command": [0]}, "noise moves 'x' even at rest"),
    ],
)
def test_a_finite_proof_is_announced_with_its_cure(tmp_path, caplog, plant, fallback, cure):
    with caplog.at_level(logging.WARNING):
        robot = Robot(tmp_path, plant, fallback)
    cycle = robot.step([0.1])
    assert cycle.gate_open and cycle.proved_for == pytest.approx(0.5)
    for text in (caplog.text, cycle.warning):
        assert "for a finite time only" in text and re.search(cure, text)


def test_estimates_too_wide_for_any_set_give_a_finite_proof_and_say_so(tmp_path):
    cycle = Robot(tmp_path, MASS, {"hold": ["x"]}, avoid=[]).step([0.1], radius=[5, 5])
    assert cycle.proved_for == pytest.approx(0.5) and "no set was found" in cycle.warning


WHEELS = {"model": "differential_drive_lag", "dt": DT, "time": "continuous"}
WHEELS |= {"parameters": {"speed_lag": 0.2, "turn_lag": 0.1}}


@pytest.mark.parametrize(
    ("plant", "fallback", "error"),
    [
        (MASS, {"hold": ["z"]}, "one or more different states, from x, v"),
        (MASS, {"hold": []}, "one or more different states"),
        (MASS, {"hold": ["v"]}, "motion depends on 'v'"),
        (MASS, {"hold": ["x"], "command": [0]}, "does not go with `hold`"),
        (MASS, {"hold": ["x"], "offset": [0]}, "goes only with `gain`"),
        (MASS, {"hold": ["x"], "invariant_set": {"box": [[0, 1], [0, 1]]}}, "finds its own"),
        (MASS | {"c": [0, -9.8]}, {"hold": ["x"]}, "no command within the input limits"),
        (MASS | {"input_limits": [[-0.1, 0.1]]}, {"hold": ["x"]}, "no set was found"),
        (MASS, {"hold": ["x"], "gain": [[0, -4]]}, "'x' may drift on"),
        (WHEELS | {"process_noise": [[-0.01, 0.01]] * 5}, {"hold": ["x", "y"]}, "moves 'y'"),
    ],
)
def test_a_hold_that_cannot_work_is_refused_with_the_reason(tmp_path, plant, fallback, error):
    with pytest.raises(InputError, match=error):
        Robot(tmp_path, plant, fallback)


def test_a_wheeled_base_is_held_by_stopping_it(tmp_path):
    robot = Robot(tmp_path, WHEELS, {"hold": ["x", "y"]})
    robot.rate = lambda x, u: 0 * x
    assert robot.step([0.5, 0], radius=[]).proved_for == np.inf
    assert not load_scenario(tmp_path / "s.yaml").fallback.is_feedback


def test_a_drone_is_held_against_gravity_in_all_three_directions(tmp_path):
    plant = {"model": "point_mass_3d", "dt": DT, "time": "continuous", "parameters": {"mass": 2}}
    plant |= {"input_limits": [[-8, 8], [-8, 8], [0, 35]], "process_noise": [[-0.002, 0.002]] * 6}
    robot = Robot(tmp_path, plant, {"hold": ["x", "y"]}, command_timeout=0.15)
    gravity = robot.held[2] / 2
    robot.rate = lambda x, u: np.array([*x[3:], *(u / 2 - [0, 0, gravity])])
    robot.state[2] = 3.0
    assert gravity == pytest.approx(9.81, abs=0.01)
    assert robot.step([1, 0, 20], radius=[0.01] * 6).proved_for == np.inf
    for _ in range(50):
        robot.step(radius=[0.01] * 6)
    assert robot.state == pytest.approx([0, 0, 3, 0, 0, 0], abs=0.05)


def test_a_hold_does_not_take_the_robot_back_to_where_watching_began(tmp_path):
    robot = Robot(tmp_path, MASS, {"hold": ["x"]}, watch_only=True, latch=True)
    for command in [-1.0] * 20 + [1.0] * 20 + [0.0]:
        robot.step([command], sees=robot.clock.now > 1.05)
    place = robot.state[0]
    robot.monitor.configure(watch_only=False)
    for _ in range(30):
        robot.step()
    assert place < -3 and robot.state[0] == pytest.approx(place, abs=0.05)


def test_a_drone_of_unknown_mass_may_fly(tmp_path):
    plant = {"model": "point_mass_3d", "dt": DT, "time": "continuous"}
    plant |= {"parameters": {"mass": [1.25, 1.35]}, "input_limits": [[-6, 6], [-6, 6], [0, 25]]}
    robot = Robot(tmp_path, plant, {"hold": ["x", "y", "z"]}, watch_assumptions=False)
    robot.rate = lambda x, u: 0 * x
    for speed, force in ((0.0, 1.0), (-1.0, 0.0)):
        robot.state[3] = speed
        assert robot.step([force, 0, 12.75], radius=[0.01] * 6).proved_for == np.inf


@pytest.mark.parametrize("rate", [0.01, -1.0])
def test_a_set_point_from_which_the_robot_creeps_away_has_no_tail(tmp_path, rate):
    plant = {"states": ["x"], "dt": DT, "time": "continuous", "A": [[rate]], "B": [[1]]}
    cycle = Robot(tmp_path, plant, {"command": [0]}).monitor.step([0], [0], radius=1e-4)
    assert cycle.gate_open and (cycle.proved_for == np.inf) == (rate < 0)


def test_a_tube_that_ends_in_the_set_has_no_tail_while_errors_are_on_their_way(
    tmp_path,
):
    monitor = Robot(tmp_path, MASS, {"hold": ["x"]}).monitor
    assert monitor.step([0, 0], [0], radius=ERROR).proved_for == np.inf
    finder, proof = monitor._gate._judge.prover._tails, monitor._gate._status.commitment
    tube, rest = proof.envelope.tube, (1, proof.radius, proof.anchor)
    assert finder.after(tube, *rest) is not None
    assert finder.after(replace(tube, trace=100 * tube.trace), *rest) is None


def among(tmp_path, obstacle, plant, fallback):
    """A monitor of a point robot, which has been told of one obstacle."""
    source = {"type": "moving_sets", "topic": "sets", "latched": True}
    obstacles = {"position": ["x", "y"], "footprint": {"radius": 0}, "sources": [source]}
    document = {"plant": plant, "fallback": fallback, "horizon": 5, "obstacles": obstacles}
    monitor = Monitor(write_scenario(tmp_path, document), lambda: 1.0)
    monitor.on_message("sets", moving_sets(obstacle, frame="map", stamp=1.0))
    return monitor


def test_the_clearance_counts_the_way_that_is_coasted_after_the_tube(tmp_path):
    """From 2 m/s, a lag of 4 s takes the robot 8 m. The tube ends 5 cm short of that."""
    plant = {"states": ["x", "y", "v"], "dt": DT, "time": "continuous"}
    plant |= {"A": [[0, 0, 1], [0, 0, 0], [0, 0, -0.25]], "B": [[0], [0], [0.25]]}
    cycle = among(tmp_path, moving_set([[9, 0]]), plant, {"command": [0]}).step([0, 0, 2], [0])
    assert cycle.proved_for == np.inf and 0.9 < cycle.clearance <= 1


@pytest.mark.parametrize("speed", [0.0, 0.1])
def test_a_robot_that_never_rests_is_safe_for_ever_only_if_nothing_moves(tmp_path, speed):
    """Noise keeps a held robot moving, so whatever walks up to it may meet it in motion."""
    planar = yaml.safe_load(example_path("planar_robot").read_text("utf-8"))
    person = moving_set([[30, 0]], velocity=(-speed, 0))
    cycle = among(tmp_path, person, planar["plant"], planar["fallback"]).step([0] * 4, [0, 0])
    assert cycle.gate_open and (cycle.proved_for == np.inf) == (speed == 0)
    assert ("not proved to come to rest" in cycle.warning) == (speed > 0)
