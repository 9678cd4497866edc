"""A scanner's topic: each scan is read, placed, and put into the memory."""

from __future__ import annotations

from dataclasses import replace
from math import hypot
from typing import Any, NamedTuple

from nfl_safety_monitor.arrays import Bools
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.sources import ObstacleSource
from nfl_safety_monitor.scenario.topics import Pose
from nfl_safety_monitor.space.geometry.poses import (
    IDENTITY,
    PoseError,
)
from nfl_safety_monitor.space.scans.beams import Beams, read_beams
from nfl_safety_monitor.space.scans.memory import GroundMemory, View
from nfl_safety_monitor.space.scans.scan import EarlierReturns, Scan
from nfl_safety_monitor.space.scans.seam import Sweep, across_seam
from nfl_safety_monitor.space.sources.fields import Header
from nfl_safety_monitor.space.sources.source import Message, Robot, Source, check_size

#: A sweep is cut into this many parts, each with a pose of its own.
_SWEEP_PARTS = 8


class _Placed(NamedTuple):
    scan: Scan
    pose: Pose
    seen: View
    assumed: View | None


class ScanSource(Source[Beams]):
    """A scanner, whose scans go into the memory as its number `index`."""

    def __init__(
        self, config: ObstacleSource, robot: Robot, memory: GroundMemory, index: int
    ) -> None:
        super().__init__(config, robot)
        self._memory, self.index = memory, index
        #: The latest scan that was placed, and the pose of the frame that its beams are in.
        self.scan: Scan | None = None
        self.pose = IDENTITY
        self._last: Sweep | None = None
        #: As `blind_bins`, if it is on the robot and blind sectors are excused.
        self.blind: Bools | None = None

    def show(self, message: Message[Beams]) -> None:
        """Place beams that a cloud's source has made. That source watches their age."""
        self._place(message)
        self.message, self.problem = message, None

    def on_jump(self, why: str) -> None:
        """Drop the scan even of a scanner that stands in the world, since the whole memory is
        dropped.
        """
        if self.message or self._waiting:
            self.invalidate(f"stale: {why} after its message arrived")

    def _read(self, raw: Any, header: Header, is_on_robot: bool) -> Beams:
        frames, settings = self._frames, self.config.settings
        if is_on_robot:
            mount = frames.mount(frames.robot, header.frame, header.nanoseconds)
            return read_beams(raw, settings, mount, self._body.footprint)
        mount = frames.mount(self._locator.frame, header.frame, header.nanoseconds)
        return read_beams(raw, settings, mount._replace(pose=IDENTITY), None)

    def _drop(self, problem: str) -> None:
        super()._drop(problem)
        self._last = None

    def _place(self, message: Message[Beams]) -> bool:
        """Put the scan into the memory: the ground that its beams show free, any more that the
        settings assume, and its returns. A scan always counts as new.
        """
        beams, memory = message.content, self._memory
        if beams.duration > 4 * self.config.timeout:
            raise InputError(
                f"its time_increment makes a sweep last {beams.duration:.3g} s; correct it in the "
                "driver, or set scan_time there"
            )
        # Many drivers stamp a sweep as it ends. It cannot have ended after it arrived.
        sweep = Sweep(beams, min(message.header.stamp, message.header.arrived - beams.duration))
        placed = self._placed(sweep, message)
        is_exact = message.is_on_robot and not self.config.settings.stamp_error
        if is_exact and self._last and (joined := across_seam(self._last, sweep)):
            memory.add_seam(self.index, self._placed(joined, message).seen)
        widened = self.blind = None
        if memory.speed and self._robot.excuses_blind_sectors and message.is_on_robot:
            self.blind, vertices = placed.scan.blind_sectors()
            widened = replace(placed.seen, vertices=vertices) if self.blind.any() else None
        memory.add_scan(self.index, placed.seen, placed.assumed, placed.scan.returns, widened)
        self.scan, self.pose, self._last = placed.scan, placed.pose, sweep
        return True

    def _placed(self, sweep: Sweep, message: Message[Beams]) -> _Placed:
        """Find the poses from which the beams were cast, and turn them into views of free
        ground.
        """
        (beams, began), memory, frames = sweep, self._memory, self._frames
        if message.is_on_robot:
            parts = _SWEEP_PARTS if beams.duration else 1
            fix, poses, error = self._locate(
                [began + beams.duration / parts * k for k in range(parts + 1)]
            )
        else:
            header = message.header
            pose = frames.mount(self._locator.frame, header.frame, header.nanoseconds).pose
            check_size(*pose)
            fix, poses, error = None, [pose], PoseError()
        earlier = EarlierReturns(
            memory.returns[self.index], memory.before_recent(self.index), float(memory.forgotten)
        )
        config, width = self.config, self._body.footprint.width
        scan = Scan(beams, poses, error, message.is_on_robot, config, self._robot, width, earlier)
        x, y, heading = poses[len(poses) // 2]
        spread = max([hypot(pose[0] - x, pose[1] - y) for pose in poses])
        walked = config.settings.obstacle_speed * config.settings.stamp_error
        error = PoseError(error.shift + error.turn * spread + walked, error.turn)
        seen = View(vertices=scan.seen, time=began, fix=fix, error=error, pivot=(x, y))
        assumed = None if scan.assumed is None else replace(seen, vertices=scan.assumed)
        return _Placed(scan, (x, y, heading), seen, assumed)
