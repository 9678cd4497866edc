"""Standard messages, read by their fields alone as the node and a replay do."""

import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from replay_support import transform
from ros_support import SCENARIO, write_scenario
from scipy.spatial.transform import Rotation

from nfl_safety_monitor import load_scenario
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.commands import Commands
from nfl_safety_monitor.monitor.frames import Frames
from nfl_safety_monitor.monitor.goals import GoalReader
from nfl_safety_monitor.monitor.messages import StateReader
from nfl_safety_monitor.monitor.rigid import planar
from nfl_safety_monitor.monitor.transforms import Transforms
from nfl_safety_monitor.plants.models import ready_model
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.schema import TopicsSpec
from nfl_safety_monitor.scenario.topics import build_topics

NAN = float("nan")
ROVER = ready_model("differential_drive_lag", dt=0.1, parameters={"speed_lag": 1, "turn_lag": 1})
PUCK = ready_model("point_mass_2d", dt=0.1, parameters={"mass": 1})
DRONE = ready_model("quadrotor", dt=0.1, parameters=dict.fromkeys(["mass", "Ix", "Iy", "Iz"], 1))


def vector(values):
    return Fields(**dict(zip("xyzw", values, strict=False)))


def header(frame):
    return Fields(frame_id=frame, stamp=Fields(sec=7, nanosec=500_000_000))


def pose(values):
    turn = Rotation.from_euler("xyz", values[3:])
    return Fields(position=vector(values[:3]), orientation=vector(turn.as_quat()))


def twist(values):
    return Fields(linear=vector(values[:3]), angular=vector(values[3:]))


def odometry(place=(0,) * 6, speeds=(0,) * 6, covariance=None, frame="odom", child="base_link"):
    covariance = 1e-4 * np.eye(12) if covariance is None else covariance
    return Fields(
        header=header(frame),
        child_frame_id=child,
        pose=Fields(pose=pose(place), covariance=covariance[:6, :6].ravel()),
        twist=Fields(twist=twist(speeds), covariance=covariance[6:, 6:].ravel()),
    )


@pytest.fixture
def topics(tmp_path):
    def build(text, plant=ROVER):
        (tmp_path / "topics.yaml").write_text(text)
        document = Document(tmp_path / "topics.yaml")
        return build_topics(document, TopicsSpec.model_validate(document.data), plant)

    return build


@pytest.fixture
def reader(topics):
    def build(text, plant=ROVER):
        chosen = topics(text, plant)
        return StateReader(chosen, plant.states, Frames(chosen))

    return build


def test_a_ready_model_needs_only_the_type(reader):
    message = odometry([1, 2, 0, 0, 0, 3], [0.5, 0, 0, 0, 0, -0.25])
    state, radius, stamp = reader("state: {type: Odometry}").read(message)
    assert (state, stamp) == (pytest.approx([1, 2, 3, 0.5, -0.25]), 7.5)
    assert radius == pytest.approx([0.0372] * 5, abs=1e-4)  # 0.999^(1/5) of each Gaussian.


def test_a_twist_is_turned_out_of_the_child_frame(reader):
    message = odometry([0, 0, 0, 0, 0, math.pi / 2], [2, 0.5, 0, 0, 0, 0])
    assert reader("state: {type: Odometry}", PUCK).read(message)[0][2:] == pytest.approx([-0.5, 2])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("plant", [ROVER, PUCK, DRONE])
def test_all_states_are_in_the_set_at_once_with_the_stated_confidence(reader, plant, seed):
    rng, count = np.random.default_rng(seed), 20_000
    mixing = rng.normal(size=(12, 12)) * rng.uniform(0.002, 0.03, (12, 1))
    mean = rng.uniform(-1, 1, 12) * ([5, 5, 5, 1, 1, 2] + [4] * 6)
    frame, turn = "odom", 0.0
    if plant is not DRONE:
        mean[[3, 4, 8]] = mixing[[3, 4, 8]] = 0
        frame, turn = "start", 0.6
    truth = mean + rng.normal(size=(count, 12)) @ mixing.T
    truth[:, :3] = Rotation.from_euler("z", turn).apply(truth[:, :3])
    truth[:, 5] += turn
    velocity = Rotation.from_euler("xyz", truth[:, 3:6]).apply(truth[:, 6:9])
    states = {
        ROVER: truth[:, [0, 1, 5, 6, 11]],
        PUCK: np.hstack([truth[:, :2], velocity[:, :2]]),
        DRONE: np.hstack([truth[:, :3], velocity, truth[:, 3:6], truth[:, 9:]]),
    }[plant]
    text = "state: {type: Odometry, confidence: 0.9}\n"
    text += "frames: {start: {parent: odom, pose: [0, 0, 0.6]}}"
    message = odometry(mean[:6], mean[6:], mixing @ mixing.T, frame)
    center, radius, _ = reader(text, plant).read(message)
    assert 0.893 < (np.abs(states - center) <= radius).all(axis=1).mean() < 0.99


@pytest.mark.parametrize("variance", [0.0, -1.0])
def test_a_covariance_that_says_nothing_needs_a_stated_radius(reader, variance):
    message = odometry(covariance=np.diag([1e-4] * 6 + [variance] + [1e-4] * 5))
    with pytest.raises(InputError, match=r"covariance of linear\.x .* give speed a half-width"):
        reader("state: {type: Odometry}").read(message)
    assert reader("state: {type: Odometry, radius: {speed: 0.25}}").read(message)[1][3] == 0.25


def unoriented():
    message = odometry()
    message.pose.pose.orientation.w = 0.0
    return message


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (odometry(frame="map"), "'map' cannot be resolved in 'odom'"),
        (odometry(frame=""), "names no frame"),
        (odometry(child="camera"), "'camera' cannot be resolved"),
        (odometry(child="laser"), "child_frame_id is 'laser'"),
        (odometry(child=""), "child_frame_id"),
        (odometry(speeds=[NAN] * 6), "NaN"),
        (odometry(covariance=np.full((12, 12), NAN)), "not finite"),
        (unoriented(), "unit quaternion"),
    ],
)
def test_odometry_that_cannot_be_placed_is_refused(reader, message, words):
    with pytest.raises(InputError, match=words):
        reader("state: {type: Odometry}\nframes: {laser: {pose: [0.2, 0, 0]}}").read(message)


def test_a_pose_with_covariance_gives_a_kinematic_state(reader):
    message = odometry([1, 2, 0, 0, 0, -1], frame="/map")
    del message.twist, message.child_frame_id
    plant = ready_model("differential_drive", dt=0.1)
    state = reader("state: {type: PoseWithCovarianceStamped}", plant).read(message)[0]
    assert state == pytest.approx([1, 2, -1])


def test_joints_are_found_by_name_and_other_drivers_are_passed_over(reader):
    plant = ready_model("pendulum", dt=0.1, parameters={"mass": 1, "length": 1})
    fields = "fields: {angle: arm.1.position, rate: arm.1.velocity}"
    joints = reader(f"state: {{type: JointState, {fields}, radius: {{angle: 1, rate: 0}}}}", plant)
    message = Fields(header=header(""), name=["a", "arm.1"], position=[9, 1], velocity=[9, 2])
    assert [list(each) for each in joints.read(message)[:2]] == [[1, 2], [1, 0]]
    assert not joints.concerns(Fields(name=["gripper"]))
    message.velocity = []
    with pytest.raises(InputError, match="no velocity"):
        joints.read(message)


def test_an_array_is_read_by_index_and_the_goal_fills_its_states(reader):
    plant = Fields(states=("x", "goal_x", "y", "goal_y"), inputs=("u",))
    text = "state: {type: array, fields: {x: 2, y: 0}, radius: {x: 0.5, y: 0}}\ngoal: {radius: 1}"
    states, message = reader(text, plant), Fields(data=np.array([1.0, 2.0, 3.0]))
    assert [list(each) for each in states.read(message, (8, 9, 0))[:2]] == [
        [3, 8, 1, 9],
        [0.5, 0, 0, 0],
    ]
    with pytest.raises(InputError, match="no usable goal"):
        states.read(message)
    with pytest.raises(InputError, match="give 3 or more"):
        states.read(Fields(data=[1.0]), (8, 9, 0))


def test_what_the_model_does_not_prove_never_passes(topics):
    chosen = topics("command: {type: Twist}")
    commands, message = Commands(chosen.command, Frames(chosen)), twist([1, 2, NAN, 0, 0, 3])
    assert list(commands.read(message)) == [1, 3]
    assert "linear.y, linear.z" in commands.warning
    commands.fill(message, np.array([0.5, 0.25]))
    assert message == twist([0.5, 0, 0, 0, 0, 0.25])


def test_a_stamped_twist_must_be_in_the_robot_s_frame(topics):
    chosen = topics("command: {type: geometry_msgs/TwistStamped}")
    commands = Commands(chosen.command, Frames(chosen))
    for frame in ("", "base_link"):
        assert list(commands.read(Fields(header=header(frame), twist=twist([1] * 6)))) == [1, 1]
    with pytest.raises(InputError, match="'map' cannot be resolved"):
        commands.read(Fields(header=header("map"), twist=twist([1] * 6)))


def test_fixed_poses_chain_with_tf(topics):
    chosen = topics(
        "frames: {laser: {parent: mast, pose: [1, 0, 0]}, mast: {pose: [0, 1, 1.5707963268]}}"
    )
    frames = Frames(chosen, transforms := Transforms(float))
    transforms.on_moving(transform(3, "map", "base_link", x=5.0, yaw=math.pi))
    assert frames.lookup("base_link", "laser") == pytest.approx((0, 2, math.pi / 2), abs=1e-9)
    assert frames.lookup("laser", "base_link") == pytest.approx((-2, 0, -math.pi / 2), abs=1e-9)
    assert frames.lookup("map", "laser", 3 * 10**9)[:2] == pytest.approx((5, -2))


def test_an_upside_down_frame_is_not_flattened():
    turned = pose([0, 0, 0, math.pi, 0, 0])
    with pytest.raises(InputError, match="not level"):
        planar(turned.position, turned.orientation)


@pytest.mark.parametrize(("frame", "follows"), [("site", True), ("base_link", False)])
def test_a_goal_follows_its_frame_but_never_the_robot(topics, frame, follows):
    chosen, transforms = topics("goal: {radius: 0.5}"), Transforms(float)
    goals = GoalReader(chosen.goal, Frames(chosen, transforms))
    goals.take(Fields(header=header(frame), pose=pose([1, 2, 0, 0, 0, 0])))
    assert (goals.pose, "cannot be resolved" in goals.fault) == (None, True)
    for offset in (10, 20):
        transforms.on_static(transform(0, "map", frame, x=offset))
        goals.follow()
    assert (goals.fault, goals.region.shape.center.tolist()) == (None, [21 if follows else 11, 2])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{state: {type: Odom}}", "choose from StateEstimate, Odometry"),
        ("{state: {type: array}}", "nothing says how exact x, y is"),
        ("{state: {type: Odometry, covariance: false}}", "nothing says how exact"),
        ("{state: {type: Odometry, confidence: 99}}", "such as 0.999"),
        ("{state: {confidence: 0.9}}", "no effect"),
        ("{state: {radius: {z: 1}}}", "'z' is no state"),
        ("{state: {radius: {x: -1}}}", "0 or more"),
        ("{state: {type: PoseWithCovarianceStamped, fields: {x: vx}}}", "x has no place"),
        ("{state: {type: JointState, fields: {x: elbow}}}", "JOINT.position"),
        ("{state: {topic: 'my state'}}", "not a topic's name"),
        ("{command: {type: Twist}}", "u1 has no place in Twist"),
        ("{command: {type: Twist, fields: {u1: linear.x, u2: linear.x}}}", "used twice"),
        ("{command: {input: cmd_vel, output: cmd_vel}}", "two uses"),
        ("{goal: {radius: 0}}", "above 0"),
        ("{goal: {radius: 1, over: [x, x]}}", "two states"),
        ("{frames: {a: {parent: b, pose: [0, 0, 0]}, b: {parent: a, pose: [0, 0, 0]}}}", "itself"),
        ("{stat: {}}", "did you mean `state`"),
    ],
)
def test_a_bad_section_names_its_line_and_the_cure(tmp_path, text, words):
    with pytest.raises(InputError) as error:
        load_scenario(write_scenario(tmp_path, f"topics: {text}\n"))
    assert words in str(error.value)
    assert f"{len(SCENARIO.splitlines()) + 1}" in str(error.value).rpartition("yaml")[2]
