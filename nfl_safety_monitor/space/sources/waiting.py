"""A queue of messages whose frame is not yet known at their stamp."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from math import inf
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.space.geometry.poses import TransformLagsError
from nfl_safety_monitor.space.sources.fields import Header

#: Seconds for which a message may wait, while the one before it stays in force.
LONGEST_WAIT = 0.5
_MOST_WAITING = 64


class TransformQueue:
    """`check` raises `InputError` for a header whose transform is not known."""

    def __init__(self, check: Callable[[Header], object]) -> None:
        self._check = check
        self._messages: deque[tuple[Header, Any]] = deque(maxlen=_MOST_WAITING)
        #: Why the oldest of them still waits.
        self.cause: InputError | None = None

    def __bool__(self) -> bool:
        return bool(self._messages)

    @property
    def since(self) -> float:
        """When the oldest of them arrived."""
        return self._messages[0][0].arrived if self._messages else inf

    @property
    def is_only_late(self) -> bool:
        """Whether their transform is being published, and has only not caught up."""
        return isinstance(self.cause, TransformLagsError)

    def add(self, header: Header, message: Any) -> None:
        self._messages.append((header, message))

    def clear(self) -> None:
        self._messages.clear()
        self.cause = None

    def newest_ready(self) -> tuple[Header, Any] | None:
        """Take out the newest message whose frame is known, and drop all before it. Of messages in
        a frame that is not published at all, only the last stays.
        """
        messages, ready, self.cause = self._messages, None, None
        for index in reversed(range(len(messages))):
            try:
                self._check(messages[index][0])
            except InputError as error:
                self.cause = error
                if self.is_only_late:
                    continue
                passed = index
            else:
                ready, passed = messages[index], index + 1
            for _ in range(passed):
                messages.popleft()
            break
        return ready
