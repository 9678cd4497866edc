"""A real node between Odometry, PoseStamped and stamped twists."""

import pytest
from ros_support import STAGED, Peer, require_ros, run_command, started, write_scenario

require_ros()

from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from visualization_msgs.msg import MarkerArray

from nfl_safety_monitor import Backprojector, load_scenario
from nfl_safety_monitor.srv import Backproject

# The network gives u = -observation, which here steers to the goal.
SCENARIO = """\
plant:
  states: [x, y, goal_x, goal_y]
  dt: 0.1
  time: euler
  A: [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
  B: [[1, 0], [0, 1], [0, 0], [0, 0]]
observation: {C: [[1, 0, -1, 0], [0, 1, 0, -1]]}
controller: {file: controller.onnx}
horizon: 5
avoid:
- {name: wall, over: [x], box: [[1, 2]]}
fallback: {command: [0, 0]}
topics:
  state: {type: Odometry}
  command:
    {type: TwistStamped, input: wish, output: cmd_vel, fields: {u1: linear.x, u2: linear.y}}
  goal: {radius: 0.5}
  frames:
    dock: {parent: odom, pose: [5, 0, 0]}
    ledge: {parent: odom, pose: [1.5, 0, 0]}
"""


class Base(Peer):
    """Its goal is latched before the monitor starts, and its odometry is best effort."""

    def __init__(self):
        super().__init__("base", 100.0, arrays=False)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.goal = self.node.create_publisher(PoseStamped, "goal_pose", latched)
        self.odometry = self.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self.wish = self.node.create_publisher(TwistStamped, "wish", 10)
        self.outputs = self.listen(TwistStamped, "cmd_vel")
        self.aim(0.25)

    def aim(self, x, frame="odom"):
        message = PoseStamped()
        message.header.frame_id, message.pose.position.x = frame, x
        self.goal.publish(message)

    def send(self, frame="odom", variance=1e-6, speed=0.5):
        message = Odometry(child_frame_id="base_link")
        message.header.frame_id, message.header.stamp = frame, self.now()
        message.pose.covariance[::7] = variance
        self.odometry.publish(message)
        if speed is not None:
            command = TwistStamped()
            command.twist.linear.x, command.twist.angular.z = speed, 9.0
            self.wish.publish(command)

    def drives(self, wanted, **inputs):
        self.until(lambda: self.outputs and self.outputs[-1].twist.linear.x == wanted, **inputs)
        return self.outputs[-1]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    scenario = write_scenario(tmp_path_factory.mktemp("topics"))
    scenario.write_text(SCENARIO)
    Backprojector(load_scenario(scenario))  # At its low priority the service compiles slowly.
    command = run_command(scenario, "base", *STAGED, service=True)
    with Base() as base, started(command) as base.process:
        base.status(lambda status: status.gate_open and status.reaches_goal)
        yield base


@pytest.fixture
def base(running):
    running.seconds += 10
    running.aim(0.25)
    running.status(lambda s: s.gate_open and s.reaches_goal and s.header.stamp == running.now())
    return running


def test_only_the_proved_part_of_a_twist_passes(base):
    base.until(lambda: base.outputs and base.outputs[-1].header.stamp == base.now())
    sent = base.drives(0.5)
    assert (sent.twist.angular.z, sent.header.frame_id) == (0, "base_link")
    assert sent.header.stamp == base.now()
    assert base.status(lambda status: "angular.z" in status.warning).header.frame_id == "odom"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"frame": "elsewhere"}, "'elsewhere' cannot be resolved"),
        ({"variance": 0.0}, "covariance of x is 0"),
        ({"variance": 0.25}, "wall"),
        ({"frame": "ledge"}, "wall"),
        ({"speed": 20.0}, "wall"),
    ],
)
def test_a_message_that_is_not_proved_stops_the_base(base, fault, words):
    assert not base.status(lambda status: words in status.reason, **fault).gate_open
    base.drives(0.0, **fault)


def test_the_controller_is_proved_with_the_goal_that_it_observes(base):
    markers = base.listen(MarkerArray, "markers")
    base.aim(0.0, "dock")
    assert not base.status(lambda status: "wall" in status.reason).gate_open

    def goal_is_drawn():
        goals = [m for each in markers[-1:] for m in each.markers if m.ns == "goal"]
        return goals and all(4.4 < point.x < 5.6 for point in goals[0].points)

    base.until(goal_is_drawn)
    base.aim(0.0, "nowhere")
    assert not base.status(lambda status: "goal cannot be used" in status.reason).gate_open


def test_a_publisher_of_the_other_twist_is_named(base):
    with Peer("base", arrays=False) as other:
        other.node.create_publisher(Twist, "wish", 1)
        words = "publishes Twist on /base/wish, where the monitor reads TwistStamped"
        base.status(lambda status: words in status.reason, speed=None, step=0.05)


def test_the_service_reads_the_same_topics(base):
    request = Backproject.Request(target_name="wall", steps=1, side="over")
    request.within_lower, request.within_upper = [-9.0] * 4, [9.0] * 4
    answers = (base.call(Backproject, "backproject", request) for _ in range(1000))
    assert list(next(answer for answer in answers if answer.has_state).inside) == [False]


def test_tf_static_resolves_a_frame_where_its_type_is_installed(base):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed")
    base.status(lambda status: "'start' cannot be resolved" in status.reason, frame="start")
    transform = TransformStamped(child_frame_id="start")
    transform.header.frame_id, transform.transform.translation.x = "odom", 1.5
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    broadcaster = base.node.create_publisher(tf.TFMessage, "/tf_static", latched)
    broadcaster.publish(tf.TFMessage(transforms=[transform]))
    base.status(lambda status: "wall" in status.reason, frame="start")
