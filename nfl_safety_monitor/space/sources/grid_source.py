"""A grid's topic with its updates, or a grid from a file."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.space.sources.fields import Header, read_header
from nfl_safety_monitor.space.sources.grid import Grid, GridUpdate, read_update
from nfl_safety_monitor.space.sources.shape_source import ShapeSource
from nfl_safety_monitor.space.sources.source import SAME_CLOCK, Robot
from nfl_safety_monitor.space.sources.waiting import LONGEST_WAIT

_KEPT_UPDATES = 8
_WHOLE_CURE = "send the whole grid, as Nav2 does with always_send_full_costmap"


class GridSource(ShapeSource):
    """Keeps a grid up to date. The grid and its updates come on two topics, so either may overtake
    the other.
    """

    def __init__(self, config: ObstacleSource, robot: Robot) -> None:
        super().__init__(config, robot)
        self._grid: Grid | None = None
        #: The last few updates, for a grid that they have overtaken.
        self._updates: deque[tuple[Header, GridUpdate]] = deque(maxlen=_KEPT_UPDATES)
        #: Those of them that found no grid.
        self._early: deque[tuple[Header, GridUpdate]] = deque(maxlen=_KEPT_UPDATES)
        #: Whether an update of the present grid may have been missed, and why the last was refused.
        self._has_gap, self._bad_update = False, ""
        if config.stored is not None:
            self.take(config.stored, 0.0)

    def take_update(self, raw: Any, now: float) -> bool:
        """Apply an update, and return whether anything has changed. A bad one is a fault until the
        next good message.
        """
        fault = self.fault(now)
        try:
            frame = self.message.header.frame if self.message else self._frames.world
            update = read_header(raw, now, frame), read_update(raw, self.config.settings)
        except MALFORMED as error:
            self._refuse_update(error)
            return True
        self._updates.append(update)
        if self.message is None:
            self._early.append(update)
        elif now >= self.message.time + self.config.timeout:
            self._has_gap = True  # What kept them from coming may have lost some.
        return self._apply(*update, now) or (self.fault(now) is None) != (fault is None)

    def fault(self, now: float) -> str | None:
        return self._bad_update or super().fault(now)

    def on_clock_jump(self, why: str) -> None:
        self._updates.clear()
        self._early.clear()
        super().on_clock_jump(why)

    def _follows_its_frame(self, header: Header) -> bool:
        """A costmap in the map's frame is fixed to the map, as Nav2 takes it."""
        is_in_map = self._is_localised(header.frame) and not self._moves_with_robot(header.frame)
        return is_in_map or super()._follows_its_frame(header)

    def _reading_of(self, raw: Any) -> Grid:
        self._grid = Grid(raw, self.config.settings, self._grid)
        return self._grid

    def _accept(self, header: Header, raw: Any, now: float) -> bool:
        """Take a whole grid, and apply the updates that overtook it. A grid that is stale as it
        arrives was latched, and the updates since then are lost.
        """
        has_changed = super()._accept(header, raw, now)
        newer = [update for update in self._updates if update[0].time > header.time]
        is_stale = header.arrived >= header.time + self.config.timeout
        self._has_gap = is_stale or len(newer) == _KEPT_UPDATES
        self._bad_update = self.warning = ""
        self._add_early(header)
        for update in newer:
            has_changed |= self._apply(*update, now)
        return has_changed

    def _add_early(self, header: Header) -> None:
        """Add the obstacles of the updates that came before any grid, where the stamps cannot say
        whether this grid holds them.
        """
        grid, is_unstamped = self.message and self._grid, header.stamp == header.arrived
        while grid and self._early:
            early, cells = self._early.popleft()
            if 0 <= header.time - early.time <= LONGEST_WAIT * is_unstamped:
                with suppress(InputError):
                    grid.check_fits(cells)
                    grid.write(cells, only_adds=True)

    def _apply(self, header: Header, cells: GridUpdate, now: float) -> bool:
        """Write one update, and return whether anything has changed. If an earlier one may have
        been missed, every other cell becomes occupied.
        """
        message, grid = self.message, self._grid
        if message is None or grid is None:
            return False
        if 0 < message.header.time - header.time < SAME_CLOCK:
            return False  # The grid is newer, and holds it already.
        try:
            if header.frame != message.header.frame:
                raise InputError(f"it is in frame {header.frame[:80]!r}, and its grid is not")
            grid.check_fits(cells)
        except InputError as error:
            self._refuse_update(error)
            return True
        has_changed = self._has_gap and grid.occupy_all()
        if self._has_gap:
            self.warning = (
                f"an update of {self.config.name} may have been missed, so only cells that were "
                f"updated since can be free; {_WHOLE_CURE}"
            )
        elif self.config.timeout == inf:
            self.warning = (
                f"{self.config.name} gets updates, and has no `timeout`: nothing notices if they "
                "stop, or were sent before the monitor started"
            )
        self._has_gap, self._bad_update = False, ""
        is_overtaken = 0 < message.time - header.time < SAME_CLOCK
        has_changed |= grid.write(cells, only_adds=is_overtaken)
        if not is_overtaken:
            self.message = message = replace(message, latest=header)
        return self._try_to_place(message, now) or has_changed

    def _refuse_update(self, error: Exception) -> None:
        self._has_gap, self._bad_update = True, f"an update cannot be used: {error}; {_WHOLE_CURE}"
