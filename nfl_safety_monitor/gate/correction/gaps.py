"""Estimates how much room a command leaves: to each near set, and to the obstacles on each side."""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.gate.fallback.nominal import DURATION, MOST_SEGMENTS, Run, advance, simulate
from nfl_safety_monitor.jit.compiler import entry, inlined, kernel
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.sets.depth import excess
from nfl_safety_monitor.sets.obstacle import Obstacle, new_obstacle
from nfl_safety_monitor.space import hazards
from nfl_safety_monitor.space.geometry.footprint import Footprint

#: The gaps are those of this many sets, and then those of this many sectors round the robot.
MOST_SETS, SECTORS = 12, 24
MOST_POINTS = 4096
#: Metres. No gap to an obstacle counts as more.
_WIDE = 0.15
#: Metres. Poses that are nearer together than this count as one.
_SAME_POSE = 0.03
#: A proof cuts the time of the takeover into parts, and within one it boxes the commands. So each
#: state may on its own fall back by this share of the way to the fallback's run.
_BOXED = 0.26
#: Metres that `overlap_ahead` goes on after contact, between its looks, and its most steps.
AHEAD, _STRIDE, _MOST_AHEAD = 0.35, 0.05, 100
#: Seconds for which things that move are taken to come nearer meanwhile.
_WHILE_AHEAD = 0.4


class Gaps(Record):
    """A nominal run, and all that its gaps are measured to, as the kernels take it."""

    run: Run
    #: By state of the run: how far the tube reaches below it, and above.
    widths: Stack
    #: By state of the run: how the run under the fallback's own command differs from the start.
    base_run: Matrix
    #: The scenario's sets. By set: 1 to avoid or -1 to stay in, and its first and last step.
    sets: list[Obstacle]
    signs: Vector
    steps: Matrix
    #: The indices of the `set_count` sets that are looked at.
    near: Indices
    set_count: int
    #: Points as `space.hazards` describes, and the sector of each.
    points: Matrix
    sectors: Indices
    point_count: int
    #: The states that are x, y and the heading. That is `fixed_heading` where its state is -1.
    pose: Indices
    fixed_heading: float
    #: The footprint: an anticlockwise outline or one point, what is added round it, and the
    #: radius of the circle that holds it.
    outline: Matrix
    rim: float
    reach: float
    half_width: float
    rest_speed: float
    #: By state: 1 if it says where the robot is, for a set or for the footprint.
    is_place: Vector
    gradient: Vector


def new_gaps(scenario: Scenario, run: Run, footprint: Footprint | None) -> Gaps:
    n, robot = len(scenario.plant.states), scenario.obstacles
    regions = [(role, region) for role, _, region in scenario.regions if role != "goal"]
    outline = None if footprint is None else footprint.outline
    heading = -1 if robot is None or robot.heading is None else robot.heading
    places = [*(robot.position if robot else ()), *(i for _, each in regions for i in each.axes)]
    return Gaps(
        run=run,
        widths=zeros(MOST_SEGMENTS + 1, 2, n),
        base_run=zeros(MOST_SEGMENTS + 1, n),
        sets=[new_obstacle(region, n, 1) for _, region in regions],
        signs=np.array([1.0 if role == "avoid" else -1.0 for role, _ in regions]),
        steps=np.array([region.steps or (0, math.inf) for _, region in regions], float).reshape(
            -1, 2
        ),
        near=np.zeros(MOST_SETS, dtype=np.int64),
        points=zeros(MOST_POINTS, hazards.COLUMNS),
        sectors=np.zeros(MOST_POINTS, dtype=np.int64),
        pose=np.array([*(robot.position if robot else (0, 0)), heading], dtype=np.int64),
        fixed_heading=(robot and robot.fixed_heading) or 0.0,
        outline=zeros(1, 2) if outline is None else np.array(outline),
        rim=footprint.radius if footprint else 0.0,
        reach=footprint.outer_radius if footprint else 0.0,
        half_width=footprint.width / 2 if footprint else math.inf,
        rest_speed=robot.rest_speed if robot else 0.0,
        is_place=1.0 * np.isin(np.arange(n), places),
        gradient=zeros(n),
    )


@entry
def measure_widths(gaps: Gaps, lower: Matrix, upper: Matrix, first: Vector, second: Vector) -> None:
    """Measure how far the tube `lower`..`upper` reaches beyond the nominal runs of two commands:
    the one that it was computed for, and the fallback's.
    """
    run, widths = gaps.run, gaps.widths
    for turn in range(2):
        simulate(run, second if turn else first)
        for k in range(run.count + 1):
            for i in range(widths.shape[2]):
                gaps.base_run[k, i] = run.states[k, i] - run.states[0, i]
                below, above = run.states[k, i] - lower[k, i], upper[k, i] - run.states[k, i]
                widths[k, 0, i] = max(min(below, widths[k, 0, i] if turn else math.inf), 0.0)
                widths[k, 1, i] = max(min(above, widths[k, 1, i] if turn else math.inf), 0.0)


@entry
def measure_gaps(gaps: Gaps, command: Vector, out: Vector) -> None:
    """Write the command's gap to each near set, and then in each sector. A gap is negative where
    the widened run meets something.
    """
    simulate(gaps.run, command)
    for index in range(MOST_SETS):
        out[index] = _gap_to_set(gaps, gaps.near[index]) if index < gaps.set_count else math.inf
    for sector in range(SECTORS):
        out[MOST_SETS + sector] = _WIDE
    if gaps.point_count:
        _gaps_to_points(gaps, out[MOST_SETS:])


@kernel
def overlap_ahead(gaps: Gaps, command: Floats, asked: Floats, near: float, out: Floats) -> float:
    """How deep the asked command would take the robot into what is in its way, if it went on from
    where this command leaves it at rest. That is little for a graze, and `AHEAD` or half the
    robot's width for a wall. A gap under `near` is contact. `out` is room for gaps."""
    run, last = gaps.run, gaps.run.count
    simulate(run, command)
    before, beyond, deepest, looked_at = 0.0, 0.0, 0.0, last
    for k in range(last, min(last + _MOST_AHEAD, len(run.segments))):
        run.steps[k] = run.steps[k - 1]
        advance(run, k, asked, run.dt, 1.0, 0.0)
        way = _moved(gaps, looked_at, k + 1)
        if way < _STRIDE:
            continue
        depth, looked_at = -_least_gap(gaps, k + 1, near, out), k + 1
        if deepest > 0.0 or depth > 0.0:
            share = min((AHEAD - beyond) / way, 1.0)
            beyond += way if deepest > 0.0 else min(depth, way)
            deepest = max(deepest, deepest + share * (depth - deepest))
        else:
            before += way
        if beyond >= AHEAD or before >= AHEAD:
            break
    return deepest


@kernel
def _least_gap(gaps: Gaps, k: int, near: float, out: Floats) -> float:
    """The least gap of state k, which lies after the run's end, with the widths of that end."""
    widths, least = gaps.widths[gaps.run.count], math.inf
    for index in range(gaps.set_count):
        least = min(least, _gap_at_step(gaps, gaps.near[index], k, widths))
    for sector in range(SECTORS):
        out[sector] = near
    _gaps_at(gaps, k, widths, _WHILE_AHEAD, _WHILE_AHEAD, out)
    for sector in range(SECTORS if gaps.point_count else 0):
        least = min(least, out[sector] - near)
    return least


@inlined
def _moved(gaps: Gaps, first: int, second: int) -> float:
    """The distance between the places of two of the run's states."""
    total, states = 0.0, gaps.run.states
    for i in range(len(gaps.is_place)):
        total += gaps.is_place[i] * (states[first, i] - states[second, i]) ** 2
    return math.sqrt(total)


@kernel
def _gap_to_set(gaps: Gaps, r: int) -> float:
    """The run's least gap to set r. The start is left out, since no command changes it."""
    least = math.inf
    for k in range(1, gaps.run.count + 1):
        least = min(least, _gap_at_step(gaps, r, k, gaps.widths[k]))
    return least


@kernel
def _gap_at_step(gaps: Gaps, r: int, k: int, widths: Floats) -> float:
    run, sign, gradient = gaps.run, gaps.signs[r], gaps.gradient
    if not gaps.steps[r, 0] - 1 <= run.steps[k - 1] <= gaps.steps[r, 1]:
        return math.inf
    gap = sign * excess(gaps.sets[r], run.states[k], gradient)
    for i in range(len(gradient)):
        slope = sign * gradient[i]
        gap -= slope * widths[0, i] if slope > 0 else -slope * widths[1, i]
        if k <= run.count:
            gap += _BOXED * min(
                slope * (gaps.base_run[k, i] + run.states[0, i] - run.states[k, i]), 0.0
            )
    return gap


@kernel
def _gaps_to_points(gaps: Gaps, out: Floats) -> None:
    """Lower each sector's gap to that of the run. It goes back in time, so that the last pose is
    never among those skipped.
    """
    run, (x, y, heading) = gaps.run, _pose_at(gaps, gaps.run.count)
    time, rests = 0.0, _time_to_rest(gaps)
    for k in range(run.count):
        time += run.segments[k, DURATION]
    looked_at = math.inf
    for k in range(run.count, 0, -1):
        pose = _pose_at(gaps, k)
        is_new = _way(gaps, pose, (x, y, heading)) > _SAME_POSE
        if is_new or time < looked_at - 0.25:
            (x, y, heading), looked_at = pose, time
            _gaps_at(gaps, k, gaps.widths[k], time, rests, out)
        time -= run.segments[k - 1, DURATION]


@kernel
def _gaps_at(gaps: Gaps, k: int, widths: Floats, time: float, rests: float, out: Floats) -> None:
    """Lower each sector's gap to that of state k. The points have moved for `time` seconds, and the
    robot `rests` after so many.
    """
    (x, y, heading), pose = _pose_at(gaps, k), gaps.pose
    cos, sin = math.cos(heading), math.sin(heading)
    width = max(widths[0, pose[0]], widths[1, pose[0]], widths[0, pose[1]], widths[1, pose[1]])
    if pose[2] >= 0 and len(gaps.outline) > 1:
        width += 0.5 * gaps.reach * max(widths[0, pose[2]], widths[1, pose[2]])
    for index in range(gaps.point_count):
        point, sector = gaps.points[index], gaps.sectors[index]
        dx = point[hazards.X] + time * point[hazards.VELOCITY_X] - x
        dy = point[hazards.Y] + time * point[hazards.VELOCITY_Y] - y
        grown = width + point[hazards.RADIUS] + time * point[hazards.GROWTH]
        grown += min(time, rests) * point[hazards.SPEED]
        reach = max(gaps.reach + grown + out[sector], 0.0)
        if dx * dx + dy * dy < reach * reach:
            gap = _to_outline(gaps.outline, cos * dx + sin * dy, cos * dy - sin * dx)
            out[sector] = min(out[sector], gap - gaps.rim - grown)


@kernel
def _time_to_rest(gaps: Gaps) -> float:
    """When the run comes to rest. Speeds are taken to fall exponentially within a step, so that the
    result is smooth in the command.
    """
    run, time, rests, before = gaps.run, 0.0, 0.0, 0.0
    for k in range(run.count):
        duration = run.segments[k, DURATION]
        speed = _way(gaps, _pose_at(gaps, k), _pose_at(gaps, k + 1)) / duration
        if speed > gaps.rest_speed:
            rests = time + duration + run.dt
        elif before > gaps.rest_speed and speed > 0.0:
            rests += duration * math.log(before / gaps.rest_speed) / math.log(before / speed)
        time, before = time + duration, speed
    return rests


@inlined
def _pose_at(gaps: Gaps, k: int) -> tuple[float, float, float]:
    state, pose = gaps.run.states[k], gaps.pose
    return state[pose[0]], state[pose[1]], state[pose[2]] if pose[2] >= 0 else gaps.fixed_heading


@inlined
def _way(gaps: Gaps, a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    """The most that a point of the footprint moves between two poses."""
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2) + gaps.reach * abs(a[2] - b[2])


@inlined
def _to_outline(outline: Floats, x: float, y: float) -> float:
    """The distance from a point to the outline, which is negative inside."""
    least, sign, before = math.inf, 1.0, len(outline) - 1
    for index in range(len(outline)):
        ax, ay = outline[before, 0] - x, outline[before, 1] - y
        dx, dy = outline[index, 0] - outline[before, 0], outline[index, 1] - outline[before, 1]
        share = min(max(-(ax * dx + ay * dy) / (dx * dx + dy * dy + 1e-30), 0.0), 1.0)
        least, before = min(least, (ax + share * dx) ** 2 + (ay + share * dy) ** 2), index
        if (ay > 0) != (ay + dy > 0) and (ax * dy > ay * dx) == (dy > 0):
            sign = -sign
    return sign * math.sqrt(least)
