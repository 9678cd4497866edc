"""A scenario whose outcomes can be worked out by hand, and a peer that talks to a real node."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper

from nfl_safety_monitor.ros import environment

ROOT = Path(__file__).parents[2]
# Only a failing test waits this long. A first start compiles the kernels.
PATIENCE = float(os.environ.get("NFL_TEST_PATIENCE", 300))
# For tests that put the robot where they like, and move the clock themselves.
STAGED = ("use_sim_time:=true", "watch_assumptions:=false", "reopen_after:=0", "rate:=50")

# x⁺ = x + 0.1·u, and the network gives u = -x. The wall starts at x = 1.
SCENARIO = """\
version: 1
plant:
  states: [x, y]
  dt: 0.1
  time: euler
  A: [[0, 0], [0, 0]]
  B: [[1, 0], [0, 1]]
  input_limits: [[-2, 2], [-2, 2]]
controller: {file: controller.onnx}
initial_set: {box: [[0, 0], [0, 0]]}
horizon: 5
goal: {box: [[-0.5, 0.5], [-0.5, 0.5]]}
avoid:
- {name: wall, box: [[1, 2], [-5, 5]]}
"""
FALLBACK = "fallback: {gain: [[-0.5, 0], [0, -0.5]], offset: [-0.25, 0.125]}\n"
BLIND = [-0.25, 0.125]


def write_scenario(folder, fallback=FALLBACK):
    ports = [helper.make_tensor_value_info(name, TensorProto.FLOAT, [1, 2]) for name in "xu"]
    weight = numpy_helper.from_array(-np.eye(2, dtype=np.float32), "w")
    nodes = [helper.make_node("MatMul", ["x", "w"], ["u"])]
    graph = helper.make_graph(nodes, "home", ports[:1], ports[1:], [weight])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    onnx.save(model, folder / "controller.onnx")
    (folder / "scenario.yaml").write_text(SCENARIO + fallback)
    return folder / "scenario.yaml"


def require_ros():
    if find_spec("rclpy") is None:
        pytest.skip("ROS 2 is not installed", allow_module_level=True)
    environment.prepare()


@cache
def private_environment():
    return environment.isolate()


@contextmanager
def started(command, cwd=ROOT, **options):
    """A process on the tests' own domain, ended with its children."""
    process = subprocess.Popen(
        command, cwd=cwd, env=private_environment(), start_new_session=True, **options
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def run_command(scenario, namespace, *parameters, program=None, service=False):
    program = program or "from nfl_safety_monitor.cli.main import main; raise SystemExit(main())"
    flags = [word for parameter in parameters for word in ("-p", parameter)]
    options = [] if service else ["--no-backprojection"]
    arguments = ["run", str(scenario), *options, "--ros-args", "-r", f"__ns:=/{namespace}", *flags]
    arguments += ["-r", "/clock:=clock"]
    return [sys.executable, "-c", program, *arguments]


def ask(peer, kind, service, node="nfl_safety_monitor", **request):
    return peer.call(kind, f"{node}/{service}", kind.Request(**request))


def set_parameters(peer, **values):
    from rcl_interfaces.srv import SetParametersAtomically
    from rclpy.parameter import Parameter

    changes = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return ask(
        peer, SetParametersAtomically, "set_parameters_atomically", parameters=changes
    ).result


def transition(peer, node="nfl_safety_monitor", **which):
    from lifecycle_msgs.msg import Transition
    from lifecycle_msgs.srv import ChangeState

    return ask(peer, ChangeState, "change_state", node, transition=Transition(**which)).success


def manager_bond(peer, name, heartbeat_timeout=4.0):
    """A bond as Nav2's lifecycle manager makes it, and an event that is set once it is formed."""
    from bondpy.bondpy import Bond

    formed = threading.Event()
    bond = Bond(peer.node, "bond", name, on_formed=formed.set)
    bond.connect_timeout, bond.heartbeat_timeout = PATIENCE, heartbeat_timeout
    bond.heartbeat_period = 0.1
    bond.start()
    return bond, formed


class Peer:
    """The robot and the controller, as the monitor in `namespace` sees them.

    Given `seconds`, it publishes a simulated clock, which stands still unless a test moves it. No
    load on the machine can then make an input stale.
    """

    def __init__(self, namespace, seconds=None, *, arrays=True):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions
        from rosgraph_msgs.msg import Clock
        from std_msgs.msg import Float64MultiArray

        from nfl_safety_monitor.msg import NoiseBounds, SafetyStatus, StateEstimate

        private_environment()
        self.context = rclpy.Context()
        rclpy.init(
            args=[],
            context=self.context,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("peer", namespace=namespace, context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.state = self.node.create_publisher(StateEstimate, "state", 10)
        self.noise = self.node.create_publisher(NoiseBounds, "noise_bounds", 10)
        self.statuses = self.listen(SafetyStatus, "status")
        self.outputs = []
        if arrays:
            self.command = self.node.create_publisher(Float64MultiArray, "command_in", 10)
            self.outputs = self.listen(Float64MultiArray, "command_out")
        self.seconds = seconds
        self.clock = None if seconds is None else self.node.create_publisher(Clock, "clock", 1)
        self.process = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def listen(self, kind, topic):
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(message), 1000)
        return heard

    def now(self):
        from nfl_safety_monitor.ros.common.adaptors import stamp_at

        is_real = self.seconds is None
        return self.node.get_clock().now().to_msg() if is_real else stamp_at(self.seconds)

    def call(self, kind, name, request, **inputs):
        """ROS drops a response that is sent before the server has discovered the client, so the
        request is repeated until it is answered."""
        client, calls, due = self.node.create_client(kind, name), [], 0

        def is_answered():
            nonlocal due
            if time.monotonic() >= due and client.service_is_ready():
                calls.append(client.call_async(request))
                due = time.monotonic() + 5
            return any(call.done() for call in calls)

        self.until(is_answered, **inputs)
        self.node.destroy_client(client)
        return next(call for call in calls if call.done()).result()

    def until(self, done, *, step=0.0, also=None, **inputs):
        """Forget what was heard, then send these inputs every 20 ms until `done()`. Each time the
        simulated clock moves by `step`, and `also()` sends whatever else is needed."""
        self.statuses.clear()
        self.outputs.clear()
        give_up, due = time.monotonic() + PATIENCE, 0
        while not done():
            assert time.monotonic() < give_up, f"gave up; last heard {self.statuses[-1:]}"
            assert self.process is None or self.process.poll() is None, "the node ended"
            if time.monotonic() >= due:
                if self.clock is not None:
                    self.seconds += step
                    self.clock.publish(self.clock.msg_type(clock=self.now()))
                if also is not None:
                    also()
                self.send(**inputs)
                due = time.monotonic() + 0.02
            self.executor.spin_once(timeout_sec=0.005)

    def status(self, wanted, **inputs):
        """The first status from now on that is `wanted`."""
        self.until(lambda: self.statuses and wanted(self.statuses[-1]), **inputs)
        return self.statuses[-1]

    def sends(self, values, times=3, **inputs):
        """Wait until `values` has gone out `times` in a row."""
        self.until(
            lambda: [list(out.data) for out in self.outputs[-times:]] == [values] * times, **inputs
        )

    def send(self, state=None, radius=(), stamp=None, command=None, noise=None):
        if noise is not None:
            self.noise.publish(self.noise.msg_type(**noise))
        if state is not None:
            message = self.state.msg_type(state=state, radius=radius)
            message.header.stamp = stamp or self.now()
            self.state.publish(message)
        if command is not None:
            self.command.publish(self.command.msg_type(data=command))
