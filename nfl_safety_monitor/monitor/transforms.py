"""What has come on /tf and /tf_static, looked up as tf2 would. Stamps are whole nanoseconds."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple

from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.monitor.rigid import Rigid, from_numbers
from nfl_safety_monitor.space.geometry.poses import TransformLagsError
from nfl_safety_monitor.space.sources.fields import nanoseconds

TF, TF_STATIC, TF_MESSAGE = "/tf", "/tf_static", "tf2_msgs/msg/TFMessage"
_KEPT, _MOST_FRAMES = 2000, 2000
#: Seconds after which the latest transform of a moving frame says nothing of the present.
_OLDEST = 2.0
_STAMP = attrgetter("stamp")


class _Link(NamedTuple):
    stamp: int
    parent: str
    #: None if the message held no rigid motion.
    pose: Rigid | None
    arrived: float = math.inf


class Found(NamedTuple):
    """A pose, and the earliest and the latest stamp for which its moving links were taken."""

    pose: Rigid
    stamps: tuple[int, int] | None = None


class Transforms:
    """Stores the transforms of each frame. Chains are composed in three dimensions, since two
    tilted links may make a level one.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self.clock = clock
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
                self._insert(links, link._replace(arrived=self.clock()))

    def restart(self) -> None:
        """Drop the moving transforms, as after the clock went back."""
        self._moving.clear()

    def lookup(self, target: str, source: str, stamp: int | None, tolerance: float = 0.0) -> Found:
        """The pose of `source` in `target` at the stamp, or without one the latest. Where a link is
        not known at the stamp, its nearest transform within `tolerance` seconds is taken."""
        chains = self.ancestry(target), self.ancestry(source)
        for chain in chains:
            if self._parent(chain[-1]) is not None:
                raise InputError(f"the transforms form a loop at {chain[-1][:80]!r}")
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        if common is None:
            raise InputError("/tf and /tf_static do not join them so far")
        poses, stamps = [], []
        for chain in chains:
            pose = Rigid()
            for frame in chain[: chain.index(common)]:
                if (link := self._static.get(frame)) is None:
                    link = self._link_at(frame, stamp, tolerance)
                    stamps.append(link.stamp)
                if link.pose is None:
                    raise InputError(f"the transform of {frame[:80]!r} is not a rigid motion")
                pose = link.pose.then(pose)
            poses.append(pose)
        span = (min(stamps), max(stamps)) if stamps else None
        return Found(poses[0].inverse().then(poses[1]), span)

    def ancestry(self, frame: str) -> list[str]:
        """The frame, then its ancestors, up to where they form a loop if they do."""
        chain = [frame]
        while (parent := self._parent(chain[-1])) is not None and parent not in chain:
            chain.append(parent)
        return chain

    def is_static(self, frame: str) -> bool:
        """Whether it is fixed in its parent."""
        return frame in self._static

    def _parent(self, frame: str) -> str | None:
        if frame in self._static:
            return self._static[frame].parent
        return self._moving[frame][-1].parent if frame in self._moving else None

    def _insert(self, links: deque[_Link], link: _Link) -> None:
        """Insert a link in the order of the stamps. Of two with one stamp, the first counts."""
        if links and link.stamp < links[-1].stamp > 1e9 * (link.arrived + _OLDEST):
            links.clear()  # They were of another clock.
        if not links or link.stamp > links[-1].stamp:
            links.append(link)
        elif link.stamp > links[0].stamp:
            if len(links) == _KEPT:
                links.popleft()
            if links[index := bisect_left(links, link.stamp, key=_STAMP)].stamp != link.stamp:
                links.insert(index, link)

    def _link_at(self, frame: str, stamp: int | None, tolerance: float) -> _Link:
        """The frame's pose in its parent at the stamp, interpolated between the two nearest."""
        links = self._moving[frame]
        first, last = links[0], links[-1]
        if stamp is None:
            if (age := self.clock() - last.stamp / 1e9) > _OLDEST:
                raise InputError(f"the latest transform of {frame[:80]!r} is {age:.1f} s old")
            return last
        if (lag := (stamp - last.stamp) / 1e9) > tolerance:
            raise TransformLagsError(f"the transform of {frame[:80]!r} lags by {lag:.3f} s")
        if tolerance and stamp < first.stamp <= 1e9 * (first.arrived + _OLDEST):
            # A localiser such as AMCL dates its transforms ahead. They hold from when they came.
            first = first._replace(stamp=max(min(first.stamp, round(first.arrived * 1e9)), stamp))
        if (lead := (first.stamp - stamp) / 1e9) > tolerance:
            raise InputError(f"the transforms of {frame[:80]!r} begin {lead:.3f} s after its stamp")
        if not first.stamp < stamp < last.stamp:
            return first if stamp <= first.stamp else last
        index = bisect_left(links, stamp, key=_STAMP)
        before, after = links[index - 1], links[index]
        if after.stamp == stamp:
            return after
        if before.parent != after.parent:
            raise InputError(f"{frame[:80]!r} changed its parent")
        share = (stamp - before.stamp) / (after.stamp - before.stamp)
        return _Link(stamp, after.parent, _blend(before.pose, after.pose, share))


def _blend(first: Rigid | None, second: Rigid | None, share: float) -> Rigid | None:
    if first is None or second is None:
        return None
    return first if first == second else first.toward(second, share)


def _links(message: Any) -> list[tuple[str, _Link]]:
    """Read a TFMessage as pairs of a child frame and its link.

    Others share these topics, so a transform that cannot be read is passed over. What needs its
    frames then says that they are missing.
    """
    links = []
    try:
        transforms = list(message.transforms)
    except MALFORMED:
        return []
    for each in transforms:
        try:
            shift, turn, header = each.transform.translation, each.transform.rotation, each.header
            numbers = [shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w]
            pose = from_numbers(list(map(float, numbers)))
            link = _Link(nanoseconds(header.stamp) or 0, header.frame_id.lstrip("/"), pose)
            if (child := each.child_frame_id.lstrip("/")) != link.parent:  # As tf2 does.
                links.append((child, link))
        except MALFORMED:
            continue
    return links
