"""What the user must know of a fit: its doubts, its assumptions, and what the drive left out."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.recordings.fit.base import LEAST_TURN
from nfl_safety_monitor.recordings.fit.bounds import HEADROOM
from nfl_safety_monitor.recordings.fit.drive import Drive
from nfl_safety_monitor.recordings.fit.robot import DRIFT, RobotFit


def remarks(fit: RobotFit) -> dict[str, list[str]]:
    """The remarks on a fit, under their titles. A title without any is left out."""
    listed = {
        "CHECK BEFORE YOU DRIVE": [text for each in fit.scanners for text in each.warnings],
        "It assumes": _assumptions(fit),
        "The drive did not show": _untried(fit.survey.drive, fit.limits),
    }
    return {title: items for title, items in listed.items() if items}


def _assumptions(fit: RobotFit) -> list[str]:
    found = [
        "The outline holds the whole robot, with whatever it carries, and is about the origin of "
        f"{fit.survey.robot_frame}.",
        f"The base behaves as in this drive, to within {HEADROOM} times the most that it strayed "
        "there. Fit again for another floor, load or controller tuning.",
        f"Odometry is wrong by at most {DRIFT:.0%} of the way driven and of the angle turned "
        "(odometry_drift). The fit cannot check that; raise it for carpet, skid steering or "
        "wheels that slip.",
        f"At a start or a reset, whatever no scanner sees within {fit.clear_at_start:g} m of the "
        "centre is empty (clear_at_start).",
        *(text for each in fit.scanners for text in each.assumptions),
        *fit.survey.notes,
    ]
    if jumps := fit.bounds.jumps:
        found.append(
            f"The odometry's jumps, {jumps} in all, were not fitted. Each will drop the "
            "remembered free space."
        )
    return found


def _untried(drive: Drive, limits: list[float]) -> list[str]:
    """The kinds of motion that the drive did not show."""
    speeds, turns = drive.twists[drive.is_commanded].T
    top, found = float(np.quantile(np.abs(speeds), 0.98)), []
    stops = drive.command_times[
        (drive.commands[:, 0] == 0) & (drive.command_times < drive.times[-1] - 1.0)
    ]
    stays_zero = drive.commands_at(stops + 0.5)[:, 0] == 0
    braked_from = np.abs(np.interp(stops, drive.times, drive.twists[:, 0]))[stays_zero].max(
        initial=0.0
    )
    if braked_from < 0.7 * top:
        found.append(
            f"Hard braking: no stop was commanded above {braked_from:.2f} m/s. The gate's stops "
            "are taken to be as quick as the other changes of speed. Every proof rests on that, "
            "so record one."
        )
    if speeds.min() > -0.2 * top:
        found.append("Reversing. It is taken to be like driving forward.")
    for side, sign in (("left", 1), ("right", -1)):
        if (sign * turns).max() < 3 * LEAST_TURN:
            found.append(f"Turning {side}. It is taken to be like the motion that was seen.")
    if not ((np.abs(speeds) < 0.1 * top) & (np.abs(turns) > 3 * LEAST_TURN)).any():
        found.append("Turning on the spot.")
    found.append(
        f"Commands beyond {limits[0]:g} m/s or {limits[1]:g} rad/s. They are clipped to that "
        "(input_limits)."
    )
    return found
