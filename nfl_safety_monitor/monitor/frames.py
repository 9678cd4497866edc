"""Where one frame lies in another. A frame that is not known is never assumed."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.rigid import Rigid, from_angles
from nfl_safety_monitor.monitor.transforms import Found, Transforms
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.scenario.topics import Pose, Topics
from nfl_safety_monitor.space.geometry.poses import (
    IDENTITY,
    Localised,
    Mount,
    PoseError,
    TransformLagsError,
)

_Form = TypeVar("_Form")
_UNMOVED = Rigid()


class Frames:
    """Looks frames up in the scenario's fixed poses, and in `transforms` where those do not join
    them.

    Stamps are whole nanoseconds, and None asks for the latest. A lookup that fails raises
    `InputError` with the cause.
    """

    def __init__(self, topics: Topics, transforms: Transforms | None = None) -> None:
        #: The frame of the states, and the frame whose pose they give.
        self.world, self.robot = topics.frame, topics.robot_frame
        self._transforms = transforms or Transforms(float)
        #: Says how far a localiser's transform may lag, and how fast it drifts meanwhile.
        self.parameters: Parameters | type[Parameters] = Parameters
        fixed = {
            name: (parent, from_angles(*pose)) for name, (parent, pose) in topics.frames.items()
        }
        #: For each fixed frame, its last fixed ancestor and its pose there.
        self._roots: dict[str, tuple[str, Rigid]] = {}
        for name, (frame, pose) in fixed.items():
            while frame in fixed:
                frame, pose = fixed[frame][0], fixed[frame][1].then(pose)
            self._roots[name] = frame, pose
        self._fixed_mounts: dict[tuple[str, str], Mount] = {}

    @property
    def now(self) -> float:
        return self._transforms.clock()

    def lookup(self, target: str, source: str, stamp: int | None = None) -> Pose:
        """The pose of `source` in `target`, in the plane. It takes points from `source` to
        `target`.
        """
        if source and source.lstrip("/") == target:
            return IDENTITY
        return self._resolve(target, source, stamp, 0.0, lambda found: found.pose.level())

    def mount(self, target: str, source: str, stamp: int | None = None) -> Mount:
        """As `lookup`, for a sensor that may hang upside down."""
        if known := self._fixed_mounts.get((target, source)):
            return known
        mount = self._resolve(target, source, stamp, 0.0, lambda found: found.pose.mount())
        if self.is_fixed_to(source, target):
            self._fixed_mounts[target, source] = mount
        return mount

    def is_fixed_to(self, frame: str, other: str) -> bool:
        """Whether the scenario's own poses join the two, so that no lookup can fail or change."""
        return frame in self._roots and self._roots[frame][0] == self._root(other)[0]

    def matrix(self, target: str, source: str, stamp: int | None = None) -> Floats:
        """As `lookup`, in three dimensions: the rotation, and the translation as a last column."""
        return self._resolve(target, source, stamp, 0.0, lambda found: np.array(found.pose.rows()))

    def localised(self, target: str, source: str, stamp: int | None = None) -> Localised:
        """As `lookup`, across a localiser's transform, which may lag by `transform_tolerance`."""

        def convert(found: Found) -> Localised:
            stamps = found.stamps and (found.stamps[0] / 1e9, found.stamps[1] / 1e9)
            return Localised(found.pose.level(), found.pose.rows(), stamps)

        return self._resolve(target, source, stamp, self.parameters.transform_tolerance, convert)

    def drift(self, seconds: float) -> PoseError:
        """By how much a localiser's transform may have changed in this time, at the robot."""
        parameters = self.parameters
        return PoseError(parameters.frame_drift * seconds, parameters.frame_turn_drift * seconds)

    def moves_with_robot(self, frame: str) -> bool:
        """Whether `frame` is a part of the robot: it hangs from the robot's frame, or from one in
        which that is fixed, such as base_footprint."""
        if self.is_fixed_to(frame, self.robot):
            return True
        own, world = self._ancestry(self.robot), self._root(self.world)[0]
        top = 0
        while own[top + 1 :] and own[top + 1] != world and self._transforms.is_static(own[top]):
            top += 1
        return own[top] in self._ancestry(frame.lstrip("/"))

    def is_above(self, frame: str, other: str) -> bool:
        """Whether `frame` is an ancestor of `other`, as map is of odom, or is fixed to one."""
        return self._root(frame)[0] in self._ancestry(other)[1:]

    def _ancestry(self, frame: str) -> list[str]:
        return self._transforms.ancestry(self._root(frame)[0])

    def _root(self, frame: str) -> tuple[str, Rigid]:
        """The frame's last ancestor among the scenario's fixed poses, and its pose in that."""
        return self._roots.get(frame) or (frame, _UNMOVED)

    def _resolve(
        self,
        target: str,
        source: str,
        stamp: int | None,
        tolerance: float,
        convert: Callable[[Found], _Form],
    ) -> _Form:
        """Look a pose up and `convert` it, adding the frames and the cure to any error."""
        target, source = target.lstrip("/"), source.lstrip("/")
        if not (target and source):
            raise InputError("its header names no frame; set header.frame_id")
        (target_root, to_target), (source_root, to_source) = self._root(target), self._root(source)
        try:
            stamps = None
            if target_root != source_root:
                pose, stamps = self._transforms.lookup(target_root, source_root, stamp, tolerance)
                to_source = pose.then(to_source)
            return convert(Found(to_target.inverse().then(to_source), stamps))
        except InputError as error:
            cure = "publish it on tf, or give its pose under topics.frames"
            if isinstance(error, TransformLagsError):
                cure = "check its publisher" + ", or see transform_tolerance" * bool(tolerance)
            raise type(error)(
                f"frame {source[:80]!r} cannot be resolved in {target[:80]!r}: {error}; {cure}"
            ) from None
