"""The Gymnasium wrapper: what it applies is what it proved, and it is an environment like any."""

import math
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import yaml

gymnasium = pytest.importorskip("gymnasium")
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env

from benchmarks import shield as tasks
from benchmarks.messages import laser_scan
from nfl_safety_monitor import InputError, Shield, load_scenario
from nfl_safety_monitor.examples import example_path
from training.pendulum_model import largest_misses

DT = 0.1
PLANT = {"dt": DT, "time": "euler", "A": [[0]], "B": [[1]], "input_limits": [[-1, 1]]}
LINE = {"plant": PLANT, "horizon": 3, "stay_in": [{"box": [[-1, 1]]}], "fallback": {"command": [0]}}
SPEEDS = [-1, 0, 0.3, 1]


class Line(gymnasium.Env):
    """A point whose speed is the action."""

    def __init__(self, actions=None, start=0.0, dt=DT, dtype=np.float64):
        self.action_space = actions or spaces.Box(-1, 1, (1,), np.float32)
        self.observation_space = spaces.Box(-9, 9, (1,), dtype)
        self.start, self.dt = start, dt

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.start
        return np.array([self.x], self.observation_space.dtype), {}

    def step(self, action):
        space = self.action_space
        assert space.contains(action)
        speed = (
            SPEEDS[action - space.start] if isinstance(space, spaces.Discrete) else action.item()
        )
        self.x += self.dt * speed
        return np.array([self.x], self.observation_space.dtype), 0.0, False, False, {}


@pytest.fixture
def shield(tmp_path):
    def make(env=None, changes=None, **options):
        path = tmp_path / "scenario.yaml"
        path.write_text(yaml.safe_dump({k: v for k, v in (LINE | (changes or {})).items() if v}))
        return Shield(env or Line(), path, **options)

    return make


def reports(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(action)[4]["shield"] for action in actions]


@cache
def shielded_pole(correct):
    pytest.importorskip("gymnasium.envs.mujoco")
    return tasks.shielded(tasks.INVERTED_PENDULUM, correct=correct)


@pytest.mark.parametrize(
    ("policy", "corrects", "least_passed"),
    [
        ("random", False, 0.5),
        ("topples the pole", True, 0),
        ("runs for the rail's end", False, 0),
        ("balances", False, 1),
    ],
)
def test_the_pole_stays_up_and_good_actions_pass(policy, corrects, least_passed):
    env = shielded_pole(corrects)
    counts = tasks.run_episodes(env, tasks.INVERTED_PENDULUM, policy, 1, most_steps=80)
    assert counts["steps"] == 80 and not counts["failed"]
    assert counts["passed"] >= least_passed * 80 and counts["for_ever"] > 70


def test_the_pendulums_noise_bounds_hold_for_mujocos_steps():
    env, plant = shielded_pole(False), load_scenario(example_path("inverted_pendulum")).plant
    misses = largest_misses(env.unwrapped, plant, 200)
    assert (misses <= plant.process_noise[0, 1]).all()


@pytest.mark.parametrize(
    ("task", "policy"), [(tasks.PENDULUM, "spins up"), (tasks.CARTPOLE, "pushes right")]
)
def test_the_classic_tasks_are_kept_where_they_would_fail(task, policy):
    assert tasks.run_episodes(gymnasium.make(task.environment), task, policy, 1, 60)["failed"]
    assert not tasks.run_episodes(tasks.shielded(task), task, policy, 1, 60)["failed"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_passes_gymnasiums_checker():
    check_env(tasks.shielded(tasks.CARTPOLE), skip_render_check=True)
    check_env(shielded_pole(True), skip_render_check=True)


def test_an_episode_does_not_depend_on_those_before():
    env, actions = shielded_pole(True), np.random.default_rng(0).uniform(-3, 3, (15, 1))
    first = reports(env, actions)
    reports(env, -actions, seed=1)
    np.testing.assert_equal(reports(env, actions), first)


def test_a_vector_environment_stacks_the_reports(shield):
    envs = gymnasium.vector.SyncVectorEnv([lambda x=x: shield(Line(start=x)) for x in (0, 0.95)])
    envs.reset(seed=0)
    report = envs.step(np.ones((2, 1), np.float32))[4]["shield"]
    assert report["intervened"].tolist() == [False, True]
    assert report["applied"].tolist() == [[1], [0]]


@pytest.mark.parametrize("time", ["euler", "continuous"])
def test_an_action_passes_up_to_the_very_edge_and_at_once_after_a_refusal(shield, time):
    env = shield(Line(start=0.8999), {"plant": PLANT | {"time": time}})
    passed, refused, back = reports(env, [[1.0], [1.0], [-1.0]])
    assert not passed["intervened"] and not back["intervened"]
    assert refused["intervened"] and "may leave" in refused["reason"]
    assert (refused["asked"], refused["applied"], refused["proved_for"]) == (1, 0, math.inf)


def test_the_action_that_is_proved_is_the_rounded_one(shield):
    start = 1 - DT * 0.3 - 5e-10  # In float32, 0.3 is 1.2e-8 more.
    for dtype, is_refused in ((np.float64, False), (np.float32, True)):
        env = shield(Line(spaces.Box(-1, 1, (1,), dtype), start))
        assert reports(env, [[0.3]])[0]["intervened"] is is_refused


def test_the_rounding_of_an_observation_is_in_its_radius(shield):
    start, step = 0.9 + 1e-8, [1.0]  # It is observed as 0.9 - 2.4e-8.
    assert reports(shield(Line(start=start, dtype=np.float32)), [step])[0]["intervened"]


@pytest.mark.parametrize("fallback", [{"gain": [[-1.7]]}, {"hold": ["x1"]}])
def test_feedback_acts_on_each_steps_own_state(shield, fallback):
    env = shield(Line(start=0.5), {"fallback": fallback})
    found = reports(env, [[1.0]] * 8 + [[math.nan]] * 8)
    assert abs(env.unwrapped.x) < 1 and all(x["proved_for"] == math.inf for x in found)
    if "gain" in fallback:
        expected = np.float32(-1.7 * env.unwrapped.x)
        assert env.step([math.nan])[4]["shield"]["applied"] == expected


def test_an_action_that_the_input_limits_cut_counts_as_corrected(shield):
    env = shield(changes={"plant": PLANT | {"input_limits": [[-1, 0.1]]}})
    cut, at_limit, beyond_space = reports(env, [[0.5], [0.1], [-7.0]])
    assert cut["intervened"] and cut["corrected"] and "input_limits" in cut["reason"]
    assert not at_limit["intervened"] and not beyond_space["intervened"]


@pytest.mark.parametrize("bad", [[math.nan], [1, 1], "left", None, [[1], [1, 1]], 9.5j])
def test_what_is_no_action_gets_the_fallback(shield, bad):
    (box,) = reports(shield(), [bad])
    (discrete,) = reports(shield(Line(spaces.Discrete(4)), actions=SPEEDS), [bad])
    assert box["intervened"] and box["applied"] == 0 and np.isnan(box["asked"]).all()
    assert discrete["intervened"] and (discrete["asked"], discrete["applied"]) == (-1, 1)


@pytest.mark.parametrize(("corrects", "applied"), [(False, [8, 6, 6]), (True, [8, 7, 6])])
def test_a_discrete_action_gives_way_to_the_nearest_proved_one(shield, corrects, applied):
    env = shield(Line(spaces.Discrete(4, start=5), 0.85), actions=SPEEDS, correct=corrects)
    found = reports(env, [8, 8, 8])
    assert [each["applied"] for each in found] == applied
    assert [each["corrected"] for each in found] == [False, corrects, False]
    assert not any("model" in each["reason"] for each in found)


def test_a_rounded_fallback_promises_nothing(shield):
    env = Line(spaces.Discrete(4), 0.85)
    env = shield(env, {"fallback": {"gain": [[-0.8]]}}, actions=SPEEDS, round_fallback=True)
    found = [(each["applied"], each["proved_for"]) for each in reports(env, [3, 3, 3])]
    assert found == [(3, DT), (0, 0), (3, DT)]


def test_a_wrong_model_is_noticed_and_ends_the_proof(shield, caplog):
    first, second = reports(shield(Line(dt=0.2), dt=DT), [[1.0], [1.0]])
    assert first["proved_for"] == math.inf and second["proved_for"] == 0
    assert second["intervened"] and "the model or its noise bounds are wrong" in caplog.text


def test_scans_reach_the_gate_through_messages():
    class Base(Line):
        observation_space, dt = spaces.Box(-9, 9, (5,), np.float64), DT
        action_space = spaces.Box(-2, 2, (2,))

        def __init__(self):
            self.scenario = load_scenario(example_path("people"))

        def reset(self, **_):
            self.x = np.zeros(5)
            return self.x, {}

        def step(self, action):
            self.x = self.scenario.plant.step(self.x, action.astype(float))
            return self.x, 0.0, False, False, {}

    def scan(observation, env):
        return {"scan": laser_scan(np.full(360, env.room), np.radians(range(360)), "laser", 0.0)}

    base, options = Base(), {"state": lambda x, _: x, "radius": 0.01}
    with pytest.raises(InputError, match="pass `messages`"):
        Shield(base, base.scenario, **options)
    env = Shield(base, base.scenario, messages=scan, correct=False, **options)
    for base.room in (8.0, 0.5):
        assert [x["intervened"] for x in reports(env, [[0.8, 0]] * 3)] == [base.room < 1] * 3


@pytest.mark.parametrize(
    ("env", "changes", "options", "problem"),
    [
        (Line(dt=0.05), {}, {}, "step takes 0.05 s"),
        (Line(spaces.Box(-0.5, 1, (1,))), {}, {}, "set plant.input_limits within"),
        (Line(spaces.Box(-1, 1, (2,))), {}, {}, "one input for each entry"),
        (Line(spaces.Box(-1, 1, (1,), int)), {}, {}, "float32 or float64"),
        (Line(spaces.MultiBinary(1)), {}, {}, "Box or a Discrete"),
        (Line(spaces.Discrete(4)), {}, {}, "pass `actions`"),
        (Line(spaces.Discrete(3)), {}, {"actions": SPEEDS}, "give 3 commands"),
        (Line(spaces.Discrete(2)), {}, {"actions": [0, 2]}, "beyond plant.input_limits"),
        (Line(spaces.Discrete(2)), {}, {"actions": [-1, 1]}, "no action stands for"),
        (Line(), {}, {"actions": SPEEDS}, "for a Discrete space"),
        (Line(), {}, {"radius": -1}, "0 or more"),
        (Line(), {}, {"budget_ms": 5}, "settled by the environment"),
        (Line(), {}, {"corect": True}, "did you mean correct"),
        (Line(), {"monitor": {"actuation_delay": 0.1}}, {}, "pass actuation_delay=0"),
        (Line(), {"observation": {"noise": [[-1, 1]]}}, {}, "pass `radius`"),
        (Line(), {"observation": {"C": [[2]]}}, {}, "pass `state`"),
        (Line(dtype=np.float32), {}, {"state": lambda x, _: x}, "rounded to float32"),
    ],
)
def test_what_would_void_the_proof_is_refused_with_its_cure(shield, env, changes, options, problem):
    with pytest.raises(InputError, match=problem):
        shield(env, changes, **options)


def test_without_gymnasium_it_says_what_to_install():
    program = "import sys; sys.modules['gymnasium'] = None; from nfl_safety_monitor import Shield"
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "pip install gymnasium" in run.stderr


def test_a_proof_does_not_outlive_its_noise_bounds(shield):
    steps = iter(range(99))
    env = shield(messages=lambda *_: {"noise_bounds": [[-5, 5]]} if next(steps) > 1 else {})
    assert [each["proved_for"] > 0 for each in reports(env, [[0.1]] * 4)] == [1, 1, 0, 0]


def test_a_state_of_the_wrong_size_is_an_error_and_leaves_no_old_one_to_judge(shield):
    sizes = iter([1, 2])
    env = shield(state=lambda *_: np.zeros(next(sizes)))
    env.reset()
    with pytest.raises(InputError, match=r"shape \(2,\); give x1"):
        env.reset()
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.0])


@pytest.mark.parametrize("option", [{"latch": True}, {"reopen_after": 0.5}, {"closes": "early"}])
def test_settings_under_which_no_other_action_could_be_tried_are_refused(shield, option):
    with pytest.raises(InputError, match=next(iter(option))):
        shield(Line(spaces.Discrete(4)), actions=SPEEDS, correct=True, **option)
