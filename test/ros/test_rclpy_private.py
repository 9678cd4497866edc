"""The private parts of rclpy that ros/node/rclpy_private.py uses are still as it expects."""

import time

import pytest
from ros_support import PATIENCE, Peer, require_ros

require_ros()

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode
from std_msgs.msg import String
from std_srvs.srv import Trigger

from nfl_safety_monitor.ros.node.rclpy_private import (
    UnfamiliarRclpyError,
    WaitSetServer,
    refuse_illegal_transitions,
)

CURE = "this rclpy differs from what nfl_safety_monitor/ros/node/rclpy_private.py expects"


def test_the_wait_set_takes_messages_and_sees_requests():
    with Peer("private", arrays=False) as peer:
        node, heard = peer.node, peer.listen(String, "text")
        publisher, client = (
            node.create_publisher(String, "text", 1),
            node.create_client(Trigger, "ask"),
        )
        node.create_service(Trigger, "ask", lambda _, response: response)
        server, give_up = WaitSetServer(node, peer.executor), time.monotonic() + PATIENCE
        while not (heard and server.is_service_ready):
            assert time.monotonic() < give_up, f"{CURE}: its wait set misses what arrives"
            publisher.publish(String(data="heard"))
            client.call_async(Trigger.Request())
            try:
                server.serve(10**7)
            except UnfamiliarRclpyError as error:
                pytest.fail(f"{CURE}, so the node would use the slower executor: {error}")
    assert heard[0].data == "heard"


def test_the_callback_of_the_lifecycle_service_can_be_replaced():
    with Peer("private", arrays=False) as peer:
        peer.executor.add_node(node := LifecycleNode("managed", context=peer.context))
        request = ChangeState.Request(transition=Transition(id=Transition.TRANSITION_ACTIVATE))
        try:
            refuse_illegal_transitions(node)
            assert not peer.call(ChangeState, "/managed/change_state", request).success
        except (AttributeError, RuntimeError) as error:
            pytest.fail(f"{CURE}, so an illegal transition would end the node: {error}")
        finally:
            node.destroy_node()
