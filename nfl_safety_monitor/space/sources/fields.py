"""Reads and checks the fields that many messages share.

rclpy gives lists as `array`s, and rosbags as NumPy's arrays.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from nfl_safety_monitor.errors import InputError

#: In metres, and room enough for UTM coordinates. It bounds the rounding of every distance.
LARGEST = 1e8


class Header(NamedTuple):
    frame: str
    #: In seconds, and exactly.
    stamp: float
    nanoseconds: int
    arrived: float

    @property
    def time(self) -> float:
        """When the message was measured. That cannot be after it arrived, whatever a clock that
        runs ahead has stamped.
        """
        return min(self.stamp, self.arrived)


def number(message: Any, field: str, lowest: float = -LARGEST) -> float:
    """Read a field as a number from `lowest` to `LARGEST`."""
    value = float(getattr(message, field))
    if not lowest <= value <= LARGEST:
        raise InputError(f"its {field} is {value:g}; give a number from {lowest:g} to {LARGEST:g}")
    return value


def seconds(stamp: Any) -> float | None:
    """A header's stamp in seconds. None for one that was left at zero."""
    return float(stamp.sec + stamp.nanosec / 1e9) if stamp.sec or stamp.nanosec else None


def nanoseconds(stamp: Any) -> int | None:
    """A header's stamp, as transforms are looked up by it. None for one that was left at zero."""
    return int(stamp.sec) * 10**9 + int(stamp.nanosec) or None


def read_header(message: Any, now: float, usual_frame: str = "") -> Header:
    """Read the frame and the stamp. A stamp of zero means the time of arrival."""
    header = message.header
    frame = str(header.frame_id).lstrip("/") or usual_frame
    if not frame:
        raise InputError("it names no frame; set header.frame_id")
    stamp = seconds(header.stamp) or now
    return Header(frame, stamp, nanoseconds(header.stamp) or round(now * 1e9), now)
