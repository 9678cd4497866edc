"""A bag of ROS 2 or ROS 1 as a stream of messages, read without ROS."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.definitions import decoder_for

_SUFFIXES = (".mcap", ".db3", ".bag")
_REPAIR = "copy it again, or repair it with `mcap recover`, `ros2 bag reindex` or `rosbag reindex`"
_LISTED = 40
#: Types of ROS 1 that have the fields of another.
_RENAMED = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


class Topic(NamedTuple):
    type: str
    messages: int


class Record(NamedTuple):
    topic: str
    #: When the recorder heard it, in seconds.
    time: float
    message: Any


class Bag:
    """An open bag, from `open_bag`. `topics` has those of its topics that hold messages."""

    def __init__(self, path: Path, reader: rosbag1.Reader | rosbag2.Reader) -> None:
        self.path, self._reader = path, reader
        self.topics: dict[str, Topic] = {}
        for each in reader.connections:
            if each.msgcount:
                own = _RENAMED.get(each.msgtype, each.msgtype)
                kind, count = self.topics.get(each.topic, (own, 0))
                kind = kind if kind == own else f"{kind} and {own}"
                self.topics[each.topic] = Topic(kind, count + each.msgcount)
        if not self.topics:
            raise InputError(f"{path}: the bag holds no messages; record it while the robot runs")

    def count(self, topics: Collection[str]) -> int:
        return sum(self.topics[topic].messages for topic in topics)

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """The messages of `topics` by time. A bag that ends early is an error, since a report on
        part of it would read as a report on all."""
        chosen = [each for each in self._reader.connections if each.topic in topics]
        is_ros1 = isinstance(self._reader, rosbag1.Reader)
        decoders = {
            (each.topic, each.msgtype): decoder_for(each, self.path, is_ros1=is_ros1)
            for each in chosen
        }
        count = 0
        with _reading(self.path):
            for connection, nanoseconds, data in self._reader.messages(chosen):
                count += 1
                message = decoders[connection.topic, connection.msgtype](data)
                yield Record(connection.topic, _seconds(nanoseconds), message)
        if count < self.count(topics):
            raise InputError(
                f"{self.path}: the bag is truncated: it lists {self.count(topics)} messages on the "
                f"replayed topics and holds {count}; {_REPAIR}"
            )

    def contents(self) -> str:
        """A list of the bag's topics, for the end of an error message."""
        lines = [
            f"  {name!r} ({topic.type!r}, {topic.messages} messages)"
            for name, topic in sorted(self.topics.items())
        ]
        more = [f"  and {len(lines) - _LISTED} more"] if len(lines) > _LISTED else []
        return "\n".join(["The bag holds:", *lines[:_LISTED], *more])


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Open a bag by its folder, its metadata.yaml, or one .mcap, .db3 or .bag file."""
    with ExitStack() as stack:
        with _reading(path):
            source = _source(path)
            if re.search("[?#%]", str(source)):  # rosbags puts the path into SQLite's URI as is.
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                link = Path(folder, "bag" + source.suffix * source.is_file())
                link.symlink_to(source.resolve())
                source = link
            reader = stack.enter_context(
                (rosbag1 if source.suffix == ".bag" and source.is_file() else rosbag2).Reader(
                    source
                )
            )
        yield Bag(path, reader)


def _seconds(nanoseconds: int) -> float:
    """Nanoseconds as seconds. They are rounded as a header's stamp is, so that equal times stay
    equal.
    """
    whole, part = divmod(nanoseconds, 10**9)
    return whole + part / 1e9


def _source(path: Path) -> Path:
    """The folder or file to give to the reader."""
    cure = "give a rosbag2's folder, its .mcap or .db3 file, or a ROS 1 .bag file"
    if not path.exists():
        raise InputError(f"{path}: no such file or folder; {cure}")
    if path.name == "metadata.yaml" or (path / "metadata.yaml").is_file():
        return path if path.is_dir() else path.parent
    if path.is_dir():  # A recorder that is killed writes no metadata.
        files = [file for file in path.iterdir() if file.suffix in _SUFFIXES and file.is_file()]
        if len(files) > 1:
            raise InputError(
                f"{path}: {len(files)} bag files and no metadata.yaml; give one of the files, or "
                "run `ros2 bag reindex`"
            )
        if not files:
            raise InputError(f"{path}: the folder holds no bag; {cure}")
        path = files[0]
    if path.suffix not in _SUFFIXES or not path.is_file():
        raise InputError(f"{path}: not a bag; {cure}")
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty; record or copy it again")
    return path


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn any error of reading into an `InputError`. Damage shows as the errors of many libraries:
    SQLite's, zstd's, struct's and more.
    """
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}; check its permissions") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"{path}: the bag is truncated or damaged ({cause}); {_REPAIR}") from None
