"""Rigid motions in three dimensions, and the poses in the plane that they give."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.poses import Mount, Rows

#: Radians by which a frame's z axis may lean. It moves a point 10 m away by 2 mm in the plane.
MAX_TILT = 0.02


class Rigid(NamedTuple):
    """A translation and a unit quaternion. For one pose at a time, plain numbers are many times as
    fast as SciPy's `Rotation`.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    qx: float = 0.0
    qy: float = 0.0
    qz: float = 0.0
    qw: float = 1.0

    def then(self, inner: Rigid) -> Rigid:
        """Compose with `inner`, which is given in the frame whose pose this is."""
        _, _, _, a, b, c, d = self
        x, y, z, e, f, g, h = inner
        tx, ty, tz = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
        return Rigid(
            self.x + x + d * tx + b * tz - c * ty,
            self.y + y + d * ty + c * tx - a * tz,
            self.z + z + d * tz + a * ty - b * tx,
            d * e + a * h + b * g - c * f,
            d * f - a * g + b * h + c * e,
            d * g + a * f - b * e + c * h,
            d * h - a * e - b * f - c * g,
        )

    def inverse(self) -> Rigid:
        back = Rigid(0.0, 0.0, 0.0, -self.qx, -self.qy, -self.qz, self.qw)
        return back.then(Rigid(-self.x, -self.y, -self.z))

    def toward(self, other: Rigid, share: float) -> Rigid:
        """This share of the way to `other`, turning at a steady rate about one axis."""
        cosine = sum(a * b for a, b in zip(self[3:], other[3:], strict=True))
        angle, weights = math.acos(min(abs(cosine), 1.0)), (1 - share, share)
        own, its = (math.sin(w * angle) / math.sin(angle) if angle else w for w in weights)
        its = math.copysign(its, cosine)  # -q is the same rotation as q.
        shift = (a + share * (b - a) for a, b in zip(self[:3], other[:3], strict=True))
        return Rigid(*shift, *(own * a + its * b for a, b in zip(self[3:], other[3:], strict=True)))

    def rows(self) -> Rows:
        """The (3, 4) matrix: the rotation, and the translation as a last column."""
        x, y, z, a, b, c, d = self
        return (
            (1 - 2 * (b * b + c * c), 2 * (a * b - c * d), 2 * (a * c + b * d), x),
            (2 * (a * b + c * d), 1 - 2 * (a * a + c * c), 2 * (b * c - a * d), y),
            (2 * (a * c - b * d), 2 * (b * c + a * d), 1 - 2 * (a * a + b * b), z),
        )

    def angles(self) -> tuple[float, float, float]:
        """Roll, pitch and yaw."""
        return _euler(*self[3:])

    def mount(self) -> Mount:
        """The pose in the plane, upright or upside down. One that leans is refused."""
        roll, pitch, yaw = self.angles()
        is_upside_down = abs(roll) > math.pi / 2
        if not math.hypot(math.pi - abs(roll) if is_upside_down else roll, pitch) <= MAX_TILT:
            raise _not_level(roll, pitch)
        return Mount((self.x, self.y, yaw), is_upside_down)

    def level(self) -> Pose:
        """The pose in the plane. One that leans is refused, and so is one that is upside down,
        since it would mirror.
        """
        pose, is_upside_down = self.mount()
        if is_upside_down:
            raise _not_level(*self.angles()[:2])
        return pose


def from_numbers(values: Sequence[float]) -> Rigid | None:
    """Read a translation and a quaternion of about unit length. None if they are not that."""
    norm = math.hypot(*values[3:])
    if not (all(map(math.isfinite, values)) and 0.5 < norm < 2):
        return None
    return Rigid(*values[:3], *(each / norm for each in values[3:]))


def from_angles(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Rigid:
    about_z = Rigid(x, y, z, qz=math.sin(yaw / 2), qw=math.cos(yaw / 2))
    about_y = Rigid(qy=math.sin(pitch / 2), qw=math.cos(pitch / 2))
    return about_z.then(about_y).then(Rigid(qx=math.sin(roll / 2), qw=math.cos(roll / 2)))


def euler_angles(quaternion: Any) -> tuple[float, float, float]:
    """Roll, pitch and yaw of anything with x, y, z and w."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    if not abs(x * x + y * y + z * z + w * w - 1) < 0.02:
        raise InputError("its orientation is not a unit quaternion; for no rotation set w to 1")
    return _euler(x, y, z, w)


def planar(position: Any, quaternion: Any) -> Pose:
    """A message's pose in the plane. A tilted one is refused."""
    roll, pitch, yaw = euler_angles(quaternion)
    if not math.hypot(roll, pitch) <= MAX_TILT:
        raise _not_level(roll, pitch)
    if not (math.isfinite(position.x) and math.isfinite(position.y)):
        raise InputError("its position is not finite")
    return float(position.x), float(position.y), yaw


def _euler(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    norm = x * x + y * y + z * z + w * w
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(2 * (w * y - z * x) / norm, -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def _not_level(roll: float, pitch: float) -> InputError:
    return InputError(f"it is not level (roll {roll:.2f}, pitch {pitch:.2f} rad)")
