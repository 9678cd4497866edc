"""Finds a wheeled robot's topics and frames in a bag, and reads what they hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.rigid import Rigid, euler_angles
from nfl_safety_monitor.monitor.transforms import TF_MESSAGE, Transforms
from nfl_safety_monitor.recordings.bag import Bag
from nfl_safety_monitor.recordings.clock import BagClock
from nfl_safety_monitor.recordings.fit.drive import Drive, drive_of
from nfl_safety_monitor.recordings.topics import TopicFinder
from nfl_safety_monitor.scenario.sources import MOST_SCANNERS, TYPES
from nfl_safety_monitor.scenario.topics import ODOMETRY, TWIST, TWIST_STAMPED
from nfl_safety_monitor.space.sources.fields import seconds

#: For each role: the types that it takes, what to call them, and the usual end of its name.
ROLES = {
    "state": ((ODOMETRY,), "odometry", "/odom"),
    "command": ((TWIST, TWIST_STAMPED), "velocity commands", "/cmd_vel"),
    "scan": ((TYPES["scan"].message,), "laser scans", "/scan"),
}
#: Seconds. No more of a bag is read.
_LONGEST = 1200.0
#: Of each scanner's messages, between this many and twice as many are kept, evenly spread.
_KEPT_SCANS = 400


@dataclass
class Scans:
    topic: str
    frame: str
    #: The pose of `frame` on the robot, once it is known.
    mount: Rigid | None = None
    #: Of every message: when its sweep began, by its stamp, and when it arrived.
    times: list[tuple[float, float]] = field(default_factory=list)
    #: Every `stride`th message.
    messages: list[Any] = field(default_factory=list)
    stride: int = 1

    def add(self, message: Any, time: float, arrival: float) -> None:
        if len(self.times) % self.stride == 0:
            self.messages.append(message)
        self.times.append((time, arrival))
        if len(self.messages) > 2 * _KEPT_SCANS:
            self.messages, self.stride = self.messages[::2], 2 * self.stride


@dataclass(frozen=True)
class Survey:
    state_topic: str
    command_topic: str
    command_type: str
    frame: str
    robot_frame: str
    drive: Drive
    scanners: list[Scans]
    #: What the user should know of the choices made.
    notes: list[str]


def survey(bag: Bag, chosen: Mapping[str, Sequence[str]], progress: Callable[[], object]) -> Survey:
    """Choose the robot's topics and read them. `chosen` has those that the user named, by role."""
    notes: list[str] = []
    state = _candidates(bag, "state", chosen, "/")[0]
    command = _candidates(bag, "command", chosen, state)[0]
    scanners = _scanners(bag, _candidates(bag, "scan", chosen, state), "scan" in chosen, notes)
    for role, topic in (("state", state), ("command", command)):
        if others := [each for each in _candidates(bag, role, {}, state) if each != topic]:
            notes.append(
                f"The {ROLES[role][1]} on {topic} were used, and not {', '.join(others[:5])}."
            )
    clock = BagClock(bag, TopicFinder(bag, state, None, {}), state, "auto", 0.1)
    if clock.kind == "stamps":
        notes.append(
            "The bag is a simulation's, without /clock, so how late its messages come is not known."
        )
    reader = _Reader(state, command, scanners)
    tf = [name for name, topic in bag.topics.items() if topic.type == TF_MESSAGE]
    for record in bag.records({state, command, *tf, *scanners, *clock.topics}):
        now = clock.time_of(record)
        began = reader.states[0][1] if reader.states else None
        if began is not None and not reader.now <= now <= began + _LONGEST:
            notes.append(f"Only the first {reader.now - began:.0f} s were read.")
            break
        reader.now = now
        try:
            reader.take(record.topic, record.message)
        except InputError as error:
            raise InputError(f"a message on {record.topic!r} cannot be used: {error}") from None
        progress()
    frame, robot_frame = reader.frames or ("", "")
    if not (frame and robot_frame):
        raise InputError(
            f"{state!r} names no frame_id or no child_frame_id; set both in its publisher"
        )
    for each in scanners.values():
        each.mount = reader.mount(robot_frame, each.frame)
    drive, kind = drive_of(reader.states, reader.commands), bag.topics[command].type
    return Survey(state, command, kind, frame, robot_frame, drive, list(scanners.values()), notes)


class _Reader:
    def __init__(self, state: str, command: str, scanners: Mapping[str, Scans]) -> None:
        self._state, self._command, self._scanners = state, command, scanners
        self.now = -float("inf")
        self.states: list[tuple[float, ...]] = []
        self.commands: list[tuple[float, ...]] = []
        self.frames: tuple[str, str] | None = None
        self._transforms = Transforms(lambda: -float("inf"))

    def take(self, topic: str, message: Any) -> None:
        if topic == self._state:
            self._take_state(message)
        elif topic == self._command:
            twist = getattr(message, "twist", message)
            if twist.linear.y:
                raise InputError(
                    "it asks for sideways motion, and only a base that cannot move sideways is "
                    "fitted; write the plant's equations by hand"
                )
            self.commands.append((self.now, twist.linear.x, twist.angular.z))
        elif topic in self._scanners:
            self._scanners[topic].add(message, self._time(message), self.now)
        elif hasattr(message, "transforms"):  # A mount is fixed, whichever topic it comes on.
            self._transforms.on_static(message)

    def mount(self, robot_frame: str, frame: str) -> Rigid | None:
        try:
            return self._transforms.lookup(robot_frame, frame, None).pose
        except InputError:
            return None

    def _time(self, message: Any) -> float:
        return min(seconds(message.header.stamp) or self.now, self.now)

    def _take_state(self, message: Any) -> None:
        pose, twist = message.pose.pose, message.twist.twist
        self.frames = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
        place = pose.position.x, pose.position.y, euler_angles(pose.orientation)[2]
        self.states.append((self._time(message), self.now, *place, twist.linear.x, twist.angular.z))


def _candidates(bag: Bag, role: str, chosen: Mapping[str, Sequence[str]], near: str) -> list[str]:
    """The bag's topics for a role, the likeliest first: in the namespace of the topic `near`, with
    the usual name, and short.
    """
    kinds, words, ending = ROLES[role]
    found = [name for name, topic in bag.topics.items() if topic.type in kinds]
    if role in chosen:
        named = {"/" + name.lstrip("/"): name for name in found}
        for topic in chosen[role]:
            if "/" + topic.lstrip("/") not in named:
                raise InputError(
                    f"there are no {words} on {topic!r}; choose another topic. {bag.contents()}"
                )
        return [named["/" + topic.lstrip("/")] for topic in chosen[role]]
    if not found:
        types = " or ".join(kind.rpartition("/")[2] for kind in kinds)
        raise InputError(
            f"the bag has no {words} ({types}); record the odometry, the commands, the scans and "
            f"/tf_static. {bag.contents()}"
        )
    namespace = near.rpartition("/")[0] + "/"
    if role == "scan":  # Those of another robot are not this one's.
        found = [name for name in found if name.startswith(namespace)] or found
    return sorted(
        found,
        key=lambda name: (
            not name.startswith(namespace),
            not name.endswith(ending),
            len(name),
            name,
        ),
    )


def _scanners(bag: Bag, topics: list[str], are_chosen: bool, notes: list[str]) -> dict[str, Scans]:
    """An empty `Scans` for each scanner. Unless the user chose the topics, only the likeliest one
    of each frame is taken: the others are filtered or repeated copies.
    """
    scanners: dict[str, Scans] = {}
    for topic in topics:
        frame = next(bag.records([topic])).message.header.frame_id.lstrip("/")
        if not are_chosen and (
            twin := next((s for s in scanners.values() if s.frame == frame), None)
        ):
            notes.append(
                f"{topic} is taken to repeat {twin.topic}, since they share a frame, and is not "
                "used."
            )
        else:
            scanners[topic] = Scans(topic, frame)
    if len(scanners) > MOST_SCANNERS:
        raise InputError(
            f"there are {len(scanners)} scanners; choose up to {MOST_SCANNERS} with --topic "
            "scan=TOPIC"
        )
    return scanners
