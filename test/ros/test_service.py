"""The backprojection service beside the monitor, as `run` starts them, over real DDS."""

import os
import signal
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from ros_support import PATIENCE, Peer, require_ros, run_command, started, write_scenario

require_ros()

from builtin_interfaces.msg import Time
from rviz_support import accepted, xyz
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor import Backprojector, load_scenario
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.reach.backward.queries import MAX_NUMBERS
from nfl_safety_monitor.srv import Backproject

NAN = float("nan")
# The service runs at a low priority, so on a busy machine its default budget may end too soon.
GOAL = {"target_name": "goal", "steps": 2, "side": "under", "budget_ms": 5000.0}
HOME = {"state": [0.0, 0.0], "noise": {}}


@contextmanager
def serving(scenario, namespace, *parameters, flags=()):
    # At its low priority the service would compile the kernels slowly.
    Backprojector(load_scenario(example_path("double_integrator")))
    command = [*run_command(scenario, namespace, *parameters, service=True), *flags]
    with Peer(namespace) as peer, started(command) as peer.process:
        peer.client = peer.node.create_client(Backproject, "backproject")
        peer.until(lambda: peer.client.service_is_ready() and peer.statuses)
        # ROS drops a response that is sent before the server has discovered the client.
        calls = []
        while not any(call.done() for call in calls):
            assert len(calls) < PATIENCE, "the service never answered"
            calls.append(peer.client.call_async(Backproject.Request()))
            peer.executor.spin_until_future_complete(calls[-1], timeout_sec=1)
        yield peer


@pytest.fixture(scope="module")
def peer(tmp_path_factory):
    scenario = write_scenario(tmp_path_factory.mktemp("service"))
    params = scenario.with_name("params.yaml")  # Addressed to the monitor alone.
    params.write_text("/served/nfl_safety_monitor: {ros__parameters: {frame_id: odom}}")
    with serving(scenario, "served", "rate:=50", flags=["--params-file", params]) as peer:
        yield peer


def ask(peer, request, wanted=lambda _: True, **inputs):
    """Asks until the answer is `wanted`, since a topic may lag behind a request."""
    give_up = time.monotonic() + PATIENCE
    while True:
        call = peer.client.call_async(Backproject.Request(**request))
        peer.until(call.done, **inputs)
        if wanted(call.result()):
            return call.result()
        assert time.monotonic() < give_up, call.result().message


def holds(answer, step, point):
    slack = np.array(answer.b) - np.reshape(answer.a, (-1, len(answer.states))) @ point
    pieces = np.split(slack, np.cumsum(answer.polytope_rows)[:-1])
    pairs = zip(answer.polytope_steps, pieces, strict=False)
    return any(k == step and (piece >= 0).all() for k, piece in pairs)


def service_of(peer):
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            parents[int(stat.read_text().rpartition(")")[2].split()[1])] = int(stat.parent.name)
        except OSError:
            continue
    return parents[peer.process.pid]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize(
    "target",
    [
        {"target_name": "goal"},
        {"lower": [-0.5, -0.5], "upper": [0.5, 0.5]},
        {"a": [1.0, -1.0], "b": [0.5, 0.5], "over": ["x"]},
    ],
)
def test_it_answers_with_the_polytopes_and_judges_the_state(peer, target):
    request = {"steps": 2, "side": "under"} | target
    answer = ask(peer, request, lambda a: a.inside == [False, True], state=[0.6, 0.0], noise={})
    assert (answer.success, answer.has_state, answer.header.frame_id) == (True, True, "odom")
    for k in (1, 2):
        assert [holds(answer, k, [0.5 / 0.9**k + d, 0]) for d in (-1e-3, 1e-3)] == [True, False]


def test_an_estimate_across_the_edge_may_arrive_but_not_surely(peer):
    inputs = {"state": [1.1, 0.0], "radius": [0.05, 0.0], "noise": {}}
    request = {"target_name": "wall", "steps": 1}
    ask(peer, request | {"side": "over"}, lambda a: a.inside == [True], **inputs)
    assert ask(peer, request | {"side": "under"}, lambda a: a.has_state, **inputs).inside == [False]


def test_a_stale_state_is_not_judged(peer):
    ask(peer, GOAL, lambda answer: answer.has_state, **HOME)
    answer = ask(peer, GOAL, lambda answer: not answer.has_state)
    assert (answer.success, answer.inside) == (True, [])
    assert "stale" in answer.message


def test_it_uses_the_latest_noise_bounds(peer):
    noise = {"process_lower": [0.0, 0.0], "process_upper": [0.2, 0.0]}
    answer = ask(peer, GOAL, lambda a: not holds(a, 1, [0.34, 0]), noise=noise)
    assert holds(answer, 1, [0.33, 0])
    noise["process_upper"] = [-1.0, 0.0]
    assert "reversed" in ask(peer, GOAL, lambda a: not a.success, noise=noise).message
    ask(peer, GOAL, lambda a: a.success and holds(a, 1, [0.55, 0]), noise={})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"target_name": ""}, "exactly one target"),
        ({"lower": [0.0, 0.0]}, "exactly one target"),
        ({"target_name": "door"}, "name one of wall, goal"),
        ({"target_name": "", "lower": [0.0], "upper": [1.0]}, "give 2 each"),
        ({"target_name": "", "lower": [NAN, 0.0], "upper": [1.0, 1.0]}, "NaN"),
        ({"target_name": "", "a": [1.0], "b": [1.0]}, "give 2 for each"),
        ({"target_name": "", "a": [1.0] * 2000, "b": [1.0] * 1000}, "at most 256"),
        (
            {"target_name": "", "a": [1.0] * 500, "b": [1.0] * 250, "steps": 200, "side": "over"},
            "exceed",
        ),
        ({"steps": 0}, "from 1 to 200"),
        ({"steps": 2**32 - 1}, "from 1 to 200"),
        ({"side": ""}, "'under' or 'over'"),
        ({"budget_ms": 1e9}, "0 to 10000"),
        ({"budget_ms": NAN}, "0 to 10000"),
        ({"max_polytopes": 10**6}, "at most 4096"),
        ({"within_lower": [0.0, 0.0]}, "give 2 each"),
    ],
)
def test_a_bad_request_is_refused_with_the_cure(peer, change, words):
    answer = ask(peer, GOAL | change, **HOME)
    assert not answer.success
    assert words in answer.message


def test_the_answer_is_drawn_for_a_late_subscriber(peer):
    ask(peer, GOAL, **HOME)
    heard = peer.listen(MarkerArray, "markers")
    peer.until(lambda: any(each.markers[0].ns == "backprojection" for each in heard))
    pieces, target = accepted(
        next(each for each in heard if each.markers[0].ns == "backprojection")
    )
    assert np.abs(xyz(*pieces.points)).max() == pytest.approx(0.5 / 0.81, abs=1e-3)
    assert (target.scale.x, target.header.frame_id) == (1.0, "odom")


def test_the_service_runs_at_a_lower_priority(peer):
    monitor = os.getpriority(os.PRIO_PROCESS, peer.process.pid)
    for thread in Path(f"/proc/{service_of(peer)}/task").iterdir():
        assert os.getpriority(os.PRIO_PROCESS, int(thread.name)) == min(monitor + 10, 19)


def test_the_monitor_keeps_its_rate_while_the_service_works():
    """Rates are counted against this process's own 50 Hz timer, which load slows alike."""
    with serving(example_path("planar_robot"), "busy", "rate:=50") as peer:
        ticks = []
        peer.node.create_timer(0.02, lambda: ticks.append(None))
        long = {"target_name": "crate", "steps": 100, "side": "over", "budget_ms": 2000.0}
        call = peer.client.call_async(Backproject.Request(**long))
        refusal = peer.client.call_async(Backproject.Request())
        order = []
        for future in (call, refusal):
            future.add_done_callback(order.append)
        peer.until(lambda: len(order) == 2)
        assert order == [refusal, call]
        assert call.result().compute_ms > 500
        assert len(call.result().a) + len(call.result().b) <= MAX_NUMBERS
        assert len(peer.statuses) > 0.7 * len(ticks) > 0

        os.kill(service_of(peer), signal.SIGKILL)
        peer.until(lambda: len(peer.statuses) > 25)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_process_is_left_however_run_ends(tmp_path, ending):
    command = run_command(write_scenario(tmp_path), "ending", service=True)
    with Peer("ending") as peer, started(command) as peer.process:
        peer.status(lambda _: True)
        service, process = service_of(peer), peer.process
        peer.process = None
        process.send_signal(ending)
        process.wait(PATIENCE)
        peer.until(lambda: not is_running(service))


def test_the_monitor_its_markers_and_the_service_move_along_the_steps(tmp_path):
    """Steps last 1,000 s and states are stamped in the past, so no test waits for one. With
    a gate they would be carried to the present."""
    scenario = write_scenario(tmp_path, fallback="")
    text = scenario.read_text().replace("dt: 0.1", "dt: 1000").replace("euler", "discrete")
    drift = f"c: {[[0, 0]] * 9 + [[0.75, 0]]}\n  input_limits"
    text = text.replace("A: [[0, 0], [0, 0]]", "A: [[1, 0], [0, 1]]").replace("input_limits", drift)
    scenario.write_text(text.replace("[[1, 2], [-5, 5]]", "[[0.5, 2], [-5, 5]], steps: [10, 11]"))
    with serving(scenario, "moving", "rate:=20", "state_timeout:=100000") as peer:
        heard, start = peer.listen(MarkerArray, "markers"), int(time.time()) - 50_000
        for seconds, steps, is_safe, is_drawn in (
            (0, [0], True, False),
            (4500, [4, 5], False, True),
            (8500, [8, 9], False, True),
            (20_000, [9], True, False),
        ):
            inputs = {"state": [0.0, 0.0], "stamp": Time(sec=start + seconds)}
            status = peer.status(lambda s, at=inputs["stamp"]: s.header.stamp == at, **inputs)
            assert (status.verdict == status.VERIFIED) == is_safe
            answer = ask(
                peer, GOAL, lambda a, k=steps: a.has_state and list(a.first_steps) == k, **inputs
            )
            assert answer.inside == [steps[-1] < 9, steps[-1] < 8]

            def walls(stamp=inputs["stamp"]):
                markers = [marker for each in heard for marker in each.markers]
                return [m for m in markers if m.ns == "avoid" and m.header.stamp == stamp]

            peer.until(walls, **inputs)
            assert (walls()[0].action == walls()[0].ADD) == is_drawn


def test_a_plant_of_equations_is_answered_and_the_window_is_named(tmp_path):
    scenario = write_scenario(tmp_path)
    model = "A: [[0, 0], [0, 0]]\n  B: [[1, 0], [0, 1]]"
    equations = "inputs: [u, v]\n  equations: [u - x**3, v]"
    scenario.write_text(scenario.read_text().replace(model, equations))
    with serving(scenario, "cubic") as peer:
        answer = ask(peer, {**GOAL, "side": "over"})
        assert answer.success and not answer.complete
        assert "starts with x in [" in answer.message and "included unexamined" in answer.message
        assert holds(answer, 1, [0.1, 0.1]) and not holds(answer, 1, [0.1, 1.0])
        peer.status(lambda status: "no state" in status.reason)
