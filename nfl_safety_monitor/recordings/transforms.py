"""A bag's /tf and /tf_static, looked up as tf2 would at that point of the replay."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.frames import planar, seconds
from nfl_safety_monitor.scenario.topics import Pose

_KEPT = 2000
#: Seconds after which the latest transform of a moving frame says nothing of the present.
_OLDEST = 2.0


class _Link(NamedTuple):
    #: None for a static one.
    stamp: float | None
    parent: str
    #: The translation, then the quaternion as x, y, z and w.
    values: tuple[float, ...]


class Transforms:
    """Chains are composed in three dimensions, since two tilted links may make a level one."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._static: dict[str, _Link] = {}
        self._moving: dict[str, deque[_Link]] = {}

    def on_static(self, message: Any) -> None:
        for each in message.transforms:
            self._static[each.child_frame_id.lstrip("/")] = _link(each, None)

    def on_moving(self, message: Any) -> None:
        for each in message.transforms:
            stamp, child = seconds(each.header.stamp) or 0.0, each.child_frame_id.lstrip("/")
            links = self._moving.setdefault(child, deque(maxlen=_KEPT))
            if not links or stamp > _stamp(links[-1]):
                links.append(_link(each, stamp))

    def restart(self) -> None:
        self._moving.clear()

    def lookup(self, target: str, source: str, stamp: float | None) -> Pose:
        chains = self._chain(target), self._chain(source)
        common = next((frame for frame in chains[0] if frame in chains[1]), None)
        if common is None:
            raise InputError("the bag's /tf and /tf_static do not join them so far")
        to_target, to_source = (self._up(chain[: chain.index(common)], stamp) for chain in chains)
        pose = np.linalg.solve(to_target, to_source)
        turn = dict(zip("xyzw", Rotation.from_matrix(pose[:3, :3]).as_quat(), strict=True))
        return planar(SimpleNamespace(x=pose[0, 3], y=pose[1, 3]), SimpleNamespace(**turn))

    def _chain(self, frame: str) -> list[str]:
        """The frame, then its ancestors."""
        chain = [frame]
        while link := self._static.get(frame) or (
            frame in self._moving and self._moving[frame][-1]
        ):
            if (frame := link.parent) in chain:
                raise InputError(f"the bag's transforms form a loop at {frame[:80]!r}")
            chain.append(frame)
        return chain

    def _up(self, frames: list[str], stamp: float | None) -> Floats:
        pose = np.eye(4)
        for frame in frames:
            values, step = self._values(frame, stamp), np.eye(4)
            if not (np.isfinite(values).all() and np.linalg.norm(values[3:]) > 0.5):
                raise InputError(f"the transform of {frame[:80]!r} is not a rigid motion")
            step[:3, :3], step[:3, 3] = Rotation.from_quat(values[3:]).as_matrix(), values[:3]
            pose = step @ pose
        return pose

    def _values(self, frame: str, stamp: float | None) -> Floats:
        if frame in self._static:
            return np.array(self._static[frame].values)
        links = self._moving[frame]
        if stamp is None:
            stamp = _stamp(links[-1])
            if (age := self._clock() - stamp) > _OLDEST:
                raise InputError(f"the latest transform of {frame[:80]!r} is {age:.1f} s old")
        if not _stamp(links[0]) <= stamp <= _stamp(links[-1]):
            raise InputError(f"the transforms of {frame[:80]!r} do not reach to its stamp")
        index = bisect_left(links, stamp, key=_stamp)
        if links[index].stamp == stamp:
            return np.array(links[index].values)
        before, after = links[index - 1], links[index]
        if before.parent != after.parent:
            raise InputError(f"{frame[:80]!r} changed its parent")
        first, second = np.array(before.values), np.array(after.values)
        second[3:] *= np.copysign(1, first[3:] @ second[3:])  # q and -q are one rotation.
        share = (stamp - _stamp(before)) / (_stamp(after) - _stamp(before))
        return np.asarray(first + share * (second - first))


def _stamp(link: _Link) -> float:
    return link.stamp or 0.0


def _link(message: Any, stamp: float | None) -> _Link:
    shift, turn = message.transform.translation, message.transform.rotation
    values = shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
    return _Link(stamp, message.header.frame_id.lstrip("/"), values)
