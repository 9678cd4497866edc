"""The fields of messages, checked once. rclpy gives lists as `array`s, and rosbags as NumPy's."""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.errors import InputError

#: In metres, and room enough for UTM coordinates. It bounds the rounding of every distance.
LARGEST = 1e8


def number(message: Any, field: str, lowest: float = -LARGEST) -> float:
    value = float(getattr(message, field))
    if not lowest <= value <= LARGEST:
        raise InputError(f"its {field} is {value:g}; give a number from {lowest:g} to {LARGEST:g}")
    return value


def read_header(message: Any, now: float) -> tuple[str, float]:
    """The frame and the stamp. A zero stamp means the time of arrival."""
    header = message.header
    frame = str(header.frame_id).lstrip("/")
    if not frame:
        raise InputError("it names no frame; set header.frame_id")
    return frame, float(header.stamp.sec + header.stamp.nanosec / 1e9) or now
