"""Where one frame lies in another, in the plane. A frame that is not known is never assumed."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.topics import Pose, Topics

#: (target, source, stamp or None for the latest) to the source's pose in the target. It raises
#: `InputError` where it does not know.
Lookup = Callable[[str, str, float | None], Pose]

IDENTITY: Pose = (0.0, 0.0, 0.0)
#: Radians by which a frame's z axis may lean. It moves a point 10 m away by 2 mm in the plane.
MAX_TILT = 0.02


class Frames:
    """The scenario's fixed poses, joined by an `outside` lookup such as tf2 or a bag's /tf."""

    def __init__(self, topics: Topics, outside: Lookup | None = None) -> None:
        #: The frame of the states, and the frame whose pose they give.
        self.world, self.robot = topics.frame, topics.robot_frame
        self._fixed, self._outside = topics.frames, outside

    def lookup(self, target: str, source: str, stamp: float | None = None) -> Pose:
        """The pose of `source` in `target`, which takes points from the first to the second."""
        target, source = target.lstrip("/"), source.lstrip("/")
        if not (target and source):
            raise InputError("its header names no frame; set header.frame_id")
        if target == source:
            return IDENTITY
        (target_root, to_target), (source_root, to_source) = self._root(target), self._root(source)
        if target_root != source_root:
            to_source = compose(self._ask(target_root, source_root, stamp), to_source)
        return compose(inverse(to_target), to_source)

    def rides(self, frame: str) -> bool:
        """Whether the scenario fixes `frame` to the robot."""
        return self._root(frame.lstrip("/"))[0] == self._root(self.robot)[0]

    def _root(self, frame: str) -> tuple[str, Pose]:
        pose = IDENTITY
        while frame in self._fixed:
            frame, step = self._fixed[frame]
            pose = compose(step, pose)
        return frame, pose

    def _ask(self, target: str, source: str, stamp: float | None) -> Pose:
        problem = f"frame {source[:80]!r} cannot be resolved in {target[:80]!r}"
        if self._outside is None:
            raise InputError(f"{problem}; give its pose under topics.frames, or install tf2_ros")
        try:
            pose = self._outside(target, source, stamp)
        except InputError as error:
            raise InputError(
                f"{problem}: {error}; publish it on tf, or give its pose under topics.frames"
            ) from None
        if not all(map(math.isfinite, pose)):
            raise InputError(f"{problem}: its transform is not finite; check its publisher")
        return pose


def compose(outer: Pose, inner: Pose) -> Pose:
    """`inner` is given in a frame whose pose is `outer`."""
    x, y, yaw = outer
    cos, sin = math.cos(yaw), math.sin(yaw)
    return x + cos * inner[0] - sin * inner[1], y + sin * inner[0] + cos * inner[1], yaw + inner[2]


def inverse(pose: Pose) -> Pose:
    return compose((0.0, 0.0, -pose[2]), (-pose[0], -pose[1], 0.0))


def euler_angles(quaternion: Any) -> tuple[float, float, float]:
    """Roll, pitch and yaw of anything with x, y, z and w."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    norm = x * x + y * y + z * z + w * w
    if not abs(norm - 1) < 0.02:
        raise InputError("its orientation is not a unit quaternion; for no rotation set w to 1")
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(2 * (w * y - z * x) / norm, -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def planar(position: Any, quaternion: Any) -> Pose:
    """A pose or transform in the plane. A tilted one is refused: upside down, it would mirror."""
    roll, pitch, yaw = euler_angles(quaternion)
    if not math.hypot(roll, pitch) <= MAX_TILT:
        raise InputError(f"it is not level (roll {roll:.2f}, pitch {pitch:.2f} rad)")
    if not (math.isfinite(position.x) and math.isfinite(position.y)):
        raise InputError("its position is not finite")
    return float(position.x), float(position.y), yaw


def seconds(stamp: Any) -> float | None:
    """A header's stamp. None for one that was left at zero."""
    return float(stamp.sec + stamp.nanosec / 1e9) if stamp.sec or stamp.nanosec else None
