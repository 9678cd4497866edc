"""The whole way from a bag to the text of a scenario."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.monitor.rigid import from_angles
from nfl_safety_monitor.recordings.bag import Bag
from nfl_safety_monitor.recordings.fit.robot import RobotFit, fit_robot
from nfl_safety_monitor.recordings.fit.survey import survey
from nfl_safety_monitor.recordings.fit.writing import scenario_text
from nfl_safety_monitor.space.geometry.footprint import Footprint


def fit_scenario(
    bag: Bag,
    outline: Mapping[str, Any],
    footprint: Footprint,
    *,
    topics: Mapping[str, Sequence[str]],
    mount: Sequence[float] | None,
    progress: Callable[[], object],
) -> tuple[RobotFit, str]:
    """Fit the robot that made the bag. Return the fit and the scenario's text.

    `outline` is the `footprint` as the scenario will write it, and `topics` has those that the
    user chose, by role. `mount` is the scanner's x, y, z, roll, pitch and yaw, in place of tf's.
    """
    try:
        found = survey(bag, topics, progress)
        if mount:
            if len(found.scanners) > 1:
                raise InputError("--mount places one scanner; choose it with --topic scan=TOPIC")
            found.scanners[0].mount = from_angles(*mount)
        fitted = fit_robot(found, footprint)
        return fitted, scenario_text(fitted, outline, bag.path.resolve().name)
    except InputError as error:
        is_named = str(error).startswith(str(bag.path))
        raise InputError(str(error) if is_named else f"{bag.path}: {error}") from None
