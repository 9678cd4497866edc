"""A PointCloud2 or a Range becomes points (count, 3) in the message's own frame."""

from __future__ import annotations

from math import ceil, hypot, inf, isnan, pi, sin, tau
from typing import Any, NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.space.sources.fields import number

#: An image of 1280 by 720 has fewer.
MAX_POINTS = 1_000_000
#: By PointField's datatype.
_FLOATS = {7: "f4", 8: "f8"}
#: Metres between the points that stand for an echo, unless that takes more rings than this.
_ECHO_SPACING, _MOST_RINGS = 0.02, 16


class Echo(NamedTuple):
    """Something is within `radius` of one of the `points`."""

    points: Floats
    radius: float = 0.0
    #: Whether it is nearer than the sensor can measure.
    is_too_close: bool = False


def read_cloud(message: Any) -> Floats:
    """Read the points, including those that are not finite. That is how drivers mark a pixel
    without a return.
    """
    rows, columns = int(message.height), int(message.width)
    if min(rows, columns) < 0 or rows * columns > MAX_POINTS:
        raise InputError(
            f"it has {columns} by {rows} points; give at most {MAX_POINTS:,}, as by the driver's "
            "decimation or a voxel filter"
        )
    if not rows * columns:
        return np.zeros((0, 3))
    data, point_step = _as_bytes(message.data), int(message.point_step)
    # Many senders leave the row_step of a single row at 0.
    row_step = int(message.row_step) if rows > 1 else columns * point_step
    if not 0 < columns * point_step <= row_step or len(data) != rows * row_step:
        raise InputError(
            f"its {len(data)} bytes do not fit {columns} by {rows} points of {point_step} bytes; "
            "check width, height, point_step and row_step"
        )
    points = np.empty((rows, columns, 3))
    for axis, name in enumerate("xyz"):
        kind, offset = _field(message, name, point_step)
        with np.errstate(invalid="ignore"):  # A signalling NaN is no return, like any other.
            points[..., axis] = np.ndarray(
                (rows, columns), kind, data, offset, (row_step, point_step)
            )
    return points.reshape(-1, 3)


def _as_bytes(data: Any) -> memoryview:
    try:
        return memoryview(data).cast("B")
    except TypeError:  # A list of numbers, or an array with gaps.
        return np.ascontiguousarray(data, dtype=np.uint8).ravel().data


def _field(message: Any, name: str, point_step: int) -> tuple[np.dtype[Any], int]:
    """The type and the offset of one coordinate within a point."""
    found = [each for each in message.fields if each.name == name]
    if len(found) != 1 or found[0].datatype not in _FLOATS:
        raise InputError(f"it needs one field {name!r}, of FLOAT32 or FLOAT64, in metres")
    kind = np.dtype((">" if message.is_bigendian else "<") + _FLOATS[found[0].datatype])
    if not 0 <= (offset := int(found[0].offset)) <= point_step - kind.itemsize:
        raise InputError(f"its field {name!r} lies outside a point; check offset and point_step")
    return kind, offset


def read_echo(message: Any, *, zero_is_no_return: bool) -> Echo:
    """Read a Range, by REP 117. The echo may have come from anywhere across the cone, at that
    distance.
    """
    distance, view = float(message.range), number(message, "field_of_view", 0.0)
    lowest, highest = number(message, "min_range", 0.0), float(message.max_range)
    if view > pi:
        raise InputError(f"its field_of_view is {view:g}; give at most pi, in radians")
    if not highest >= lowest or not highest:
        raise InputError(f"its max_range is {highest:g}; give one above 0, and from min_range up")
    if distance >= highest or (distance == 0 and zero_is_no_return):
        return Echo(np.zeros((0, 3)))
    if isnan(distance) or -inf < distance <= 0:
        cure = (
            "if that means no echo, set zero_is_no_return" if distance == 0 else "check its driver"
        )
        raise InputError(f"its range is {distance:g}, which says nothing; {cure}")
    if distance > lowest:
        return _cap(number(message, "range"), view / 2)
    lowest = max(lowest, _ECHO_SPACING)
    rim, radius, _ = _cap(lowest, view / 2)
    count = min(ceil(lowest / _ECHO_SPACING), _MOST_RINGS) + 1
    points = np.linspace(0, 1, count)[:, None, None] * rim
    return Echo(points.reshape(-1, 3), radius + lowest / (count - 1) / 2, is_too_close=True)


def _cap(distance: float, half_angle: float) -> Echo:
    """Cover the cone at this distance with rings of points about the x axis. Any direction in the
    cone is at most half a step from a point in each of its two angles.
    """
    rings = min(ceil(distance * half_angle / _ECHO_SPACING), _MOST_RINGS) + 1
    off_axis = np.linspace(0, half_angle, rings)[:, None]
    around = np.arange(6 * rings) * tau / (6 * rings)
    ahead, out = np.cos(off_axis) + 0 * around, np.sin(off_axis)
    points = np.stack([ahead, out * np.cos(around), out * np.sin(around)], axis=-1)
    apart = hypot(half_angle / max(rings - 1, 1), sin(half_angle) * tau / (6 * rings)) / 2
    return Echo(distance * points.reshape(-1, 3), distance * apart)
