"""Where one frame lies in another, in the plane. A frame that is not known is never assumed."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.rigid import Rigid, from_angles
from nfl_safety_monitor.monitor.transforms import Transforms
from nfl_safety_monitor.scenario.topics import Pose, Topics
from nfl_safety_monitor.space.poses import IDENTITY, Mount

_InPlane = TypeVar("_InPlane", Pose, Mount)


class Frames:
    """The scenario's fixed poses, and `transforms` for what those do not join."""

    def __init__(self, topics: Topics, transforms: Transforms | None = None) -> None:
        #: The frame of the states, and the frame whose pose they give.
        self.world, self.robot = topics.frame, topics.robot_frame
        self._transforms = transforms
        fixed = {
            name: (parent, from_angles(*pose)) for name, (parent, pose) in topics.frames.items()
        }
        #: For each fixed frame, its last fixed ancestor and its pose there.
        self._roots: dict[str, tuple[str, Rigid]] = {}
        for name, (frame, pose) in fixed.items():
            while frame in fixed:
                frame, pose = fixed[frame][0], fixed[frame][1].then(pose)
            self._roots[name] = frame, pose

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Pose:
        """The pose of `source` in `target`, which takes points from the first to the second."""
        if source and source.lstrip("/") == target:
            return IDENTITY
        return self._in_plane(target, source, stamp, Rigid.level)

    def mount(self, target: str, source: str, stamp: float | None = None) -> Mount:
        """As `lookup`, for a sensor that may hang upside down."""
        return self._in_plane(target, source, stamp, Rigid.mount)

    def rides(self, frame: str) -> bool:
        """Whether the scenario fixes `frame` to the robot."""
        return self._root(frame.lstrip("/"))[0] == self._root(self.robot)[0]

    def _root(self, frame: str) -> tuple[str, Rigid]:
        return self._roots.get(frame) or (frame, Rigid())

    def _in_plane(
        self, target: str, source: str, stamp: float | None, flatten: Callable[[Rigid], _InPlane]
    ) -> _InPlane:
        target, source = target.lstrip("/"), source.lstrip("/")
        if not (target and source):
            raise InputError("its header names no frame; set header.frame_id")
        (target_root, to_target), (source_root, to_source) = self._root(target), self._root(source)
        try:
            if target_root != source_root:
                if self._transforms is None:
                    raise InputError("nothing joins them")
                to_source = self._transforms.lookup(target_root, source_root, stamp).then(to_source)
            return flatten(to_target.inverse().then(to_source))
        except InputError as error:
            raise InputError(
                f"frame {source[:80]!r} cannot be resolved in {target[:80]!r}: {error}; publish it "
                "on tf, or give its pose under topics.frames"
            ) from None
