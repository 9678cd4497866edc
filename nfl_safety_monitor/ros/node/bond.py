"""The heartbeat by which Nav2's lifecycle manager knows that an active node lives.

The messages are sent here, and not by `bondpy.Bond`, whose thread would go on beating for a loop
that hangs. Nothing is listened to: the gate goes on working if the manager dies.
"""

from __future__ import annotations

import uuid

from rclpy.node import Node

#: The topic, and the seconds between beats and until a peer gives up, as Nav2's servers have them.
TOPIC, PERIOD, TIMEOUT = "bond", 0.1, 4.0
#: How often the end of a bond is repeated. A peer's queue is short and shared with other bonds, so
#: it may miss one message.
_END_REPEATS = 20


class Bond:
    """One end of a bond that bears the node's name. Call `beat` every `PERIOD`.

    Raises `ImportError` without the ROS package `bond`, which bondpy and Nav2 both bring.
    """

    def __init__(self, node: Node) -> None:
        from bond.msg import Status

        self._clock = node.get_clock()
        # It exists from the start, because the manager waits only briefly after `activate`.
        self._publisher = node.create_publisher(Status, TOPIC, 5)
        self._status = Status(
            id=node.get_name(), active=False, heartbeat_timeout=TIMEOUT, heartbeat_period=PERIOD
        )
        self._end_repeats_left = 0

    def form(self) -> None:
        self._status.instance_id, self._status.active = str(uuid.uuid4()), True
        self._send()

    def beat(self) -> None:
        if self._status.active:
            self._send()
        elif self._end_repeats_left:
            self._end_repeats_left -= 1
            self._send()

    def sever(self) -> None:
        self._status.active, self._end_repeats_left = False, _END_REPEATS
        self._send()

    def _send(self) -> None:
        self._status.header.stamp = self._clock.now().to_msg()
        self._publisher.publish(self._status)
