"""What has come on /tf and /tf_static, looked up as tf2 would."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.monitor.rigid import Rigid, from_numbers

TF, TF_STATIC, TF_MESSAGE = "/tf", "/tf_static", "tf2_msgs/msg/TFMessage"
_KEPT, _MOST_FRAMES = 2000, 2000
#: Seconds after which the latest transform of a moving frame says nothing of the present.
_OLDEST = 2.0
_STAMP = attrgetter("stamp")


class _Link(NamedTuple):
    stamp: float
    parent: str
    #: None if the message held no rigid motion.
    pose: Rigid | None


class Transforms:
    """Chains are composed in three dimensions, since two tilted links may make a level one."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._static: dict[str, _Link] = {}
        self._moving: dict[str, deque[_Link]] = {}

    def on_static(self, message: Any) -> None:
        for child, link in _links(message):
            if child in self._static or len(self._static) < _MOST_FRAMES:
                self._static[child] = link

    def on_moving(self, message: Any) -> None:
        for child, link in _links(message):
            if child in self._moving or len(self._moving) < _MOST_FRAMES:
                links = self._moving.setdefault(child, deque(maxlen=_KEPT))
                if not links or link.stamp > links[-1].stamp:
                    links.append(link)
                elif links[-1].stamp > self._clock() + _OLDEST:  # That one was of another clock.
                    self._moving[child] = deque([link], maxlen=_KEPT)

    def restart(self) -> None:
        self._moving.clear()

    def lookup(self, target: str, source: str, stamp: float | None) -> Rigid:
        """The pose of `source` in `target` at the stamp, or without one the latest."""
        chains = self._chain(target), self._chain(source)
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        if common is None:
            raise InputError("/tf and /tf_static do not join them so far")
        to_target, to_source = (self._up(chain[: chain.index(common)], stamp) for chain in chains)
        return to_target.inverse().then(to_source)

    def _chain(self, frame: str) -> list[str]:
        """The frame, then its ancestors."""
        chain = [frame]
        while link := self._static.get(frame) or (
            frame in self._moving and self._moving[frame][-1]
        ):
            if (frame := link.parent) in chain:
                raise InputError(f"the transforms form a loop at {frame[:80]!r}")
            chain.append(frame)
        return chain

    def _up(self, frames: list[str], stamp: float | None) -> Rigid:
        pose = Rigid()
        for frame in frames:
            step = self._static[frame].pose if frame in self._static else self._moved(frame, stamp)
            if step is None:
                raise InputError(f"the transform of {frame[:80]!r} is not a rigid motion")
            pose = step.then(pose)
        return pose

    def _moved(self, frame: str, stamp: float | None) -> Rigid | None:
        links = self._moving[frame]
        if stamp is None:
            stamp = links[-1].stamp
            if (age := self._clock() - stamp) > _OLDEST:
                raise InputError(f"the latest transform of {frame[:80]!r} is {age:.1f} s old")
        if not links[0].stamp <= stamp <= links[-1].stamp:
            raise InputError(f"the transforms of {frame[:80]!r} do not reach to its stamp")
        index = bisect_left(links, stamp, key=_STAMP)
        if links[index].stamp == stamp:
            return links[index].pose
        before, after = links[index - 1], links[index]
        if before.parent != after.parent:
            raise InputError(f"{frame[:80]!r} changed its parent")
        if before.pose is None or after.pose is None:
            return None
        return _blend(
            before.pose, after.pose, (stamp - before.stamp) / (after.stamp - before.stamp)
        )


def seconds(stamp: Any) -> float | None:
    """A header's stamp. None for one that was left at zero."""
    return float(stamp.sec + stamp.nanosec / 1e9) if stamp.sec or stamp.nanosec else None


def _blend(first: Rigid, second: Rigid, share: float) -> Rigid | None:
    is_opposite = sum(a * b for a, b in zip(first[3:], second[3:], strict=True)) < 0
    end = [*second[:3], *(-each if is_opposite else each for each in second[3:])]  # -q is q.
    return from_numbers([a + share * (b - a) for a, b in zip(first, end, strict=True)])


def _links(message: Any) -> list[tuple[str, _Link]]:
    """Others share these topics, so a message that cannot be read is passed over. What needs its
    frames then says that they are missing."""
    links = []
    try:
        for each in message.transforms:
            shift, turn, header = each.transform.translation, each.transform.rotation, each.header
            numbers = [shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w]
            pose = from_numbers(list(map(float, numbers)))
            link = _Link(seconds(header.stamp) or 0.0, header.frame_id.lstrip("/"), pose)
            links.append((each.child_frame_id.lstrip("/"), link))
    except MALFORMED:
        pass
    return links
