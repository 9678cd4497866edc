"""Turns a topic's bytes into messages, by the bag's own definitions where it has them."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.sources import GRID_UPDATE
from nfl_safety_monitor.scenario.topics import ACKERMANN, ACKERMANN_STAMPED

_PACKAGE = "nfl_safety_monitor"
#: The fields, in the order in which they are sent, of the types that rosbags does not know.
_OTHERS = {
    GRID_UPDATE: (
        "std_msgs/Header header\nint32 x\nint32 y\nuint32 width\nuint32 height\nint8[] data"
    ),
    ACKERMANN: "\n".join(
        f"float32 {name}"
        for name in ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
    ),
    ACKERMANN_STAMPED: "std_msgs/Header header\nackermann_msgs/AckermannDrive drive",
}


def decoder_for(connection: Connection, path: Path, *, is_ros1: bool) -> Callable[[bytes], Any]:
    """A function that turns the bytes of this connection into messages."""
    kind, store = connection.msgtype, _recorded_types(connection) or known_types()
    if kind not in store.fielddefs:
        raise InputError(
            f"{path}: the bag does not define {kind!r}, the type of {connection.topic!r}; record "
            "it with ROS 2 Iron or later, or as MCAP"
        )

    def decode(data: bytes) -> Any:
        try:
            return (store.deserialize_ros1 if is_ros1 else store.deserialize_cdr)(data, kind)
        except Exception:
            raise InputError(
                f"{path}: a message on {connection.topic!r} is not a valid {kind!r}; the bag is "
                "damaged, or was recorded with another version of that type"
            ) from None

    return decode


@cache
def known_types() -> Typestore:
    """The standard types, those in `_OTHERS` and our own, for bags that define none. SQLite bags
    from before Iron are such.
    """
    store, own = get_typestore(Stores.ROS2_JAZZY), {}
    for file in _own_definitions():
        own.update(get_types_from_msg(file.read_text("utf-8"), f"{_PACKAGE}/msg/{file.stem}"))
    for kind, text in _OTHERS.items():
        own.update(get_types_from_msg(text, kind))
    store.register(own)
    return store


def _recorded_types(connection: Connection) -> Typestore | None:
    """The types that the bag defines for this connection, or None. Each connection gets a store of
    its own, so that two versions of a type cannot clash.
    """
    text, types = connection.msgdef.data, {}
    if not text.strip():
        return None
    try:
        if connection.msgdef.format == MessageDefinitionFormat.MSG:
            types = get_types_from_msg(text, connection.msgtype)
        else:
            for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", text)):
                types.update(get_types_from_idl(part))
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        store.get_msgdef(connection.msgtype)
    except Exception:  # A definition that is incomplete or unreadable is as good as none.
        return None
    return store


def _own_definitions() -> list[Path]:
    """The .msg files of a wheel, of a checkout, or of a colcon installation."""
    package = Path(__file__).resolve().parents[1]
    roots = [package / "ros" / "interface_sources", package.parent]
    roots += [prefix / "share" / _PACKAGE for prefix in package.parents]
    folders = (root / "msg" for root in roots if (root / "msg" / "StateEstimate.msg").is_file())
    return next((sorted(folder.glob("*.msg")) for folder in folders), [])
