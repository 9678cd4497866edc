"""Whether a scanner's mount is right: under it, the walls must stand still as the robot moves."""

from __future__ import annotations

from itertools import product
from math import pi, remainder, tau

import numpy as np
from scipy.spatial import KDTree

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.recordings.fit.drive import Drive
from nfl_safety_monitor.recordings.fit.scan_table import ScanTable
from nfl_safety_monitor.space.geometry.poses import Mount
from nfl_safety_monitor.space.scans.beams import Kind

#: Metres: how far the robot moves between two scans that are compared, how near their returns must
#: then lie to agree, and the ranges that count.
_APART, _AGREE, _NEAREST, _FARTHEST = 0.4, 0.1, 0.3, 4.0
_PAIRS = 30


def check_mount(table: ScanTable, mount: Mount, drive: Drive) -> None:
    """Raises `InputError` if the scans agree far better with the scanner turned by quarter turns,
    or upside down. Smaller errors go unnoticed."""
    poses = drive.poses_at(table.times)
    way = np.append(0, np.cumsum(np.linalg.norm(np.diff(poses, axis=0) * [1, 1, 0.5], axis=1)))
    firsts = way.searchsorted(np.linspace(0, max(way[-1] - _APART, 0), _PAIRS))
    pairs = sorted(
        {
            (a, b)
            for a, b in zip(firsts, way.searchsorted(way[firsts] + _APART), strict=True)
            if b < len(way)
        }
    )
    counts = (table.kinds == Kind.RETURN) & (table.ranges > _NEAREST) & (table.ranges < _FARTHEST)

    def agreement(yaw: float, is_upside_down: bool) -> float:
        rays, shares = np.exp(1j * (yaw + (-table.angles if is_upside_down else table.angles))), []
        for pair in pairs:
            points = [
                complex(*poses[at, :2])
                + np.exp(1j * poses[at, 2])
                * (table.origin + table.ranges[at, counts[at]] * rays[counts[at]])
                for at in pair
            ]
            if min(map(len, points)) >= 10:
                first, second = (np.column_stack([each.real, each.imag]) for each in points)
                shares.append((KDTree(first).query(second)[0] < _AGREE).mean())
        return float(np.mean(shares)) if len(shares) >= 5 else 0.0

    yaws = [remainder(mount.pose[2] + quarter * pi / 2, tau) for quarter in range(4)]
    best, yaw, is_upside_down = max(
        (agreement(*each), *each) for each in product(yaws, (False, True))
    )
    if best > 0.5 and best > 1.5 * (given := agreement(mount.pose[2], mount.is_upside_down)):
        x, y, _ = mount.pose
        pose = f"{x:g},{y:g},0,3.1416,0,{yaw:.4f}" if is_upside_down else f"{x:g},{y:g},{yaw:.4f}"
        raise InputError(
            f"under its mount the walls move with the robot: {given:.0%} of the returns stay in "
            f"place, and {best:.0%} would with --mount={pose}. Check how it is fitted, and "
            "correct its tf"
        )
