"""Policies that others trained, in loops that their own frameworks and simulators run."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from nfl_safety_monitor import Analyzer, Monitor, load_scenario

POLICIES = Path(__file__).parents[3] / "shared" / "policies"
pytestmark = pytest.mark.skipif(not POLICIES.is_dir(), reason="../shared/policies is not there")
torch = pytest.importorskip("torch")

PUSH = "(force + 0.05*w^2*sin(angle))/1.1"
SWING = f"(9.8*sin(angle) - cos(angle)*{PUSH})/(0.5*(4/3 - 0.1*cos(angle)^2/1.1))"


def _load(folder, **content):
    (folder / "s.yaml").write_text(yaml.safe_dump(content, sort_keys=False))
    return load_scenario(folder / "s.yaml")


def test_the_discrete_policys_runs_in_gymnasiums_cartpole_stay_in_its_tube(tmp_path):
    gymnasium = pytest.importorskip("gymnasium")
    rates = {"x": "v", "v": f"{PUSH} - 0.05*{SWING}*cos(angle)/1.1", "angle": "w", "w": SWING}
    scenario = _load(
        tmp_path,
        plant={"equations": rates, "inputs": ["force"], "dt": 0.02, "time": "euler"},
        observation={"noise": [[-1e-7, 1e-7]] * 4},  # It is rounded to float32.
        controller={"file": str(POLICIES / "sb3_ppo_cartpole_2025.zip"), "actions": [[-10], [10]]},
        initial_set={"box": [[-0.05, 0.05]] * 4},
        horizon=25,
        stay_in=[{"over": ["x", "angle"], "box": [[-2.4, 2.4], [-0.2095, 0.2095]]}],
    )
    result, environment, runs = Analyzer(scenario).run(), gymnasium.make("CartPole-v1"), []
    for seed in range(200):
        seen = environment.reset(seed=seed)[0]
        runs.append([environment.unwrapped.state.copy()])
        for _ in range(25):
            seen = environment.step(int(scenario.controller(seen).argmax()))[0]
            runs[-1].append(environment.unwrapped.state.copy())
    assert result.verdict == "verified"
    assert (result.lower - 1e-12 <= runs).all() and (runs <= result.upper + 1e-12).all()
    assert ((result.upper - result.lower)[-1] < 2.5 * np.ptp(runs, axis=0)[-1]).all()


@pytest.mark.filterwarnings("ignore:`torch.jit.load` is deprecated")
def test_the_lstms_runs_in_torch_stay_in_its_tube(tmp_path):
    """Each joint follows its target with a lag, and the rest of the robot stands still."""
    path, joints = POLICIES / "unitree_rl_gym_g1_motion.pt", range(12)
    groups = [0] * 5 + [-1, 0.5, 0, 0, "q0..q11", {"values": [0] * 12}, {"last": "output"}, 0, 1]
    scenario = _load(
        tmp_path,
        plant={
            "equations": {f"q{i}": f"10*(u{i} - q{i})" for i in joints},
            "inputs": [f"u{i}" for i in joints],
            "dt": 0.02,
            "time": "euler",
        },
        observation={"expressions": groups},
        controller={"file": str(path), "output_scale": 0.25},
        initial_set={"box": [[-1e-3, 1e-3]] * 12},
        horizon=6,
    )
    result, rng = Analyzer(scenario).run(), np.random.default_rng(0)
    for _ in range(8):
        policy, last = torch.jit.load(path), np.zeros(12)
        q = rng.choice([-1e-3, 1e-3], 12)
        for k in range(1, 7):
            seen = np.concatenate([[0, 0, 0, 0, 0, -1, 0.5, 0, 0], q, np.zeros(12), last, [0, 1]])
            last = policy(torch.tensor(seen[None], dtype=torch.float32))[0].detach().numpy()
            q = q + 0.2 * (0.25 * last - q)
            assert (result.lower[k] - 1e-6 <= q).all() and (q <= result.upper[k] + 1e-6).all()
    assert (result.upper - result.lower).max() < 0.02


def test_the_turtlebot_policy_is_given_what_it_was_trained_on_and_stays_in_its_tube():
    pytest.importorskip("mujoco")
    from benchmarks.laser import DRLNAV, Clock, drive, escapes, laser_scenario
    from nfl_safety_monitor.simulation.rover import Rover, demo_world

    scenario = laser_scenario(is_shared=True)
    clock, rover = Clock(), Rover(0.1, world=demo_world("turtlebot"))
    (x, y, heading, *_), ranges = rover.odometry(), rover.scan()
    run = drive(scenario, rover, clock, [Monitor(scenario, clock)], 20)
    goal = complex(2.9 - x, 0.2 - y) * np.exp(-1j * heading)
    beams = np.round(np.degrees(np.linspace(0, 6.28, 40))).astype(int) % 360
    seen = [*np.minimum(ranges[beams] / 3.5, 1), abs(goal) / 5.94, np.angle(goal) / np.pi, 0, 0]
    w1, b1, w2, b2, w3, b3 = (t.numpy() for t in torch.load(DRLNAV, "cpu").values())
    speed, turn = np.tanh(w3 @ np.maximum(w2 @ np.maximum(w1 @ seen + b1, 0) + b2, 0) + b3)
    np.testing.assert_allclose(run.cycles[0][0].asked, [0.11 * (speed + 1), 2 * turn], atol=1e-4)
    assert escapes(run, is_gated=True) == (0, 105)
    assert not any(cycle.intervenes or "network's" in cycle.warning for cycle in run.cycles[0])
