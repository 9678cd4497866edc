"""A GIF of a run from above. All but the robot and the true world is the monitor's markers."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.simulation.crowd import PERSON_RADIUS, Crowd
from nfl_safety_monitor.simulation.demo_summary import broken_sets, in_goal, replaced
from nfl_safety_monitor.simulation.recording import Drawing, Recording, Status, Step
from nfl_safety_monitor.simulation.rover import Rover
from nfl_safety_monitor.space.geometry.poses import transform

_INK, _GREEN, _AMBER, _RED = "#22272e", "#007a5a", "#a86400", "#c4151c"
_RUN, _SEEN, _WORLD = "#5b1a8c", "#d9534f", "#c9ccd1"
_FREE, _SWEPT = "#8c959f", "#0b62a4"
_BLUE, _PERSON = "#0b62a4", "#8250df"
_ROOM_FOR_A_NAME = 0.5
#: Inches.
_WIDTH, _WIDTH_OF_SEVERAL, _LETTERS_AN_INCH = 8.0, 6.0, 12.5
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 25)).view(np.float64).reshape(-1, 2)
_LEGEND = (
    "Red: the scan. Grey: free ground. Green or amber: the policy's tube. Blue: swept in a stop."
)
_LAST_FRAME_MS = 2000
_COLOURS = 128
_CUBE_CORNERS = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])

_Pixels = NDArray[np.uint8]


class Run(NamedTuple):
    title: str
    recording: Recording


def write_animation(
    runs: Sequence[Run], problem: Problem, path: Path, rover: Rover | Crowd | None = None
) -> None:
    """Write the GIF, with one frame for each message of markers, at the speed of simulated time.
    Several runs stand side by side, and one that has ended keeps its last frame.
    """
    width = _WIDTH if len(runs) == 1 else _WIDTH_OF_SEVERAL
    films = [_frames(run, problem, rover, width) for run in runs]
    numbers = sorted({*max(films, key=max), *map(max, films)})
    frames = [
        Image.fromarray(np.hstack([film[max(k for k in film if k <= number)] for film in films]))
        for number in numbers
    ]
    lengths = [round(1000 * problem.plant.dt * (b - a)) for a, b in pairwise(numbers)]
    _save(frames, [*lengths, _LAST_FRAME_MS], path)


def _frames(
    run: Run, problem: Problem, rover: Rover | Crowd | None, width: float
) -> dict[int, _Pixels]:
    """A run's frames, by the number of the step."""
    recording, frames = run.recording, {}
    chosen = _drawings_by_step(recording)
    scene = _Scene(chosen[0].sets, run.title, problem.plant.states, rover, width)
    track = np.array([step.state[:3] for step in recording.steps])
    for number, drawing in chosen.items():
        step = recording.steps[number]
        clock = f"{number * problem.plant.dt:.1f} s"
        caption, colour = _caption(recording, problem, step)
        caption = shorten(caption, round(_LETTERS_AN_INCH * width), placeholder="...")
        scene.place_people(step.people)
        frames[number] = scene.draw(drawing, track[: number + 1], clock, caption, colour)
    return frames


def _drawings_by_step(recording: Recording) -> dict[int, Drawing]:
    """The last drawing of each step that has one, in order. The first and the last step always get
    one.
    """
    end = recording.steps[-1]
    drawings = [each for each in recording.drawings if each.stamp <= end.stamp]
    chosen = {max(recording.step_at(each.stamp), 0): each for each in drawings}
    return dict(sorted({0: drawings[0], end.number: drawings[-1], **chosen}.items()))


def _caption(recording: Recording, problem: Problem, step: Step) -> tuple[str, str]:
    if broken := broken_sets(problem, step):
        return f"Collision with '{broken[0]}'", _RED
    before = [status for status in recording.statuses if status.stamp <= step.stamp]
    status = before[-1] if before else recording.statuses[0]
    if replaced(recording, step):
        changed = (each for each in reversed(before) if not each.gate_open or _is_corrected(each))
        if _is_corrected(latest := next(changed, status)):
            return f"Command {latest.reason.partition('; ')[0]}", _BLUE
        return f"Gate closed, braking: {_brief(latest.reason)}", _AMBER
    if not (status.verified and status.gate_open) or _is_corrected(status):
        return f"Not proved: {_brief(status.reason)}", _AMBER
    if in_goal(problem, step):
        return "In the goal", _GREEN
    if status.reason.startswith("watch only"):
        return "Commands pass unchecked", _INK
    return f"Command passed: the fallback {status.reason.rpartition(', and ')[2]}", _GREEN


def _is_corrected(status: Status) -> bool:
    return "corrected [" in status.reason


def _brief(reason: str) -> str:
    """The part of a status's reason that says what may happen under the asked command."""
    reason = reason.rpartition("proved: ")[2].rpartition("after this command: ")[2]
    return reason.rpartition("], as ")[2].partition("; ")[0]


class _Scene:
    """The sets are drawn once, and each frame is painted over a copy of them."""

    def __init__(
        self,
        sets: Sequence[Any],
        title: str,
        states: Sequence[str],
        rover: Rover | Crowd | None,
        width: float,
    ) -> None:
        figure = Figure(figsize=(width, width * (0.45 if rover else 0.37) + 0.92), dpi=100)
        self._canvas = FigureCanvasAgg(figure)
        place = (0.06, 0.14, 0.93, 0.72) if rover else (0.06, 0.12, 0.93, 0.73)
        self._axes = axes = figure.add_axes(place, aspect="equal")
        axes.set(xlabel=states[0], ylabel=states[1], frame_on=False, xmargin=0.01, ymargin=0.02)
        axes.tick_params(length=0, labelsize=8, colors="grey")
        for marker in sets:
            self._add_set(marker)
        if rover:
            self._add_world(rover)
        axes.autoscale_view()
        axes.set_autoscale_on(False)
        figure.text(0.07, 0.935, title, size=13, weight="bold", color=_INK, parse_math=False)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)
        self._tube = PolyCollection([], linewidths=0.6)
        axes.add_collection(self._tube)
        self._lines = [
            LineCollection([], colors=each, linewidths=1.0) for each in (_FREE, _SEEN, _SWEPT)
        ]
        for lines in self._lines:
            axes.add_collection(lines)
        self._people = PolyCollection([], color=_PERSON)
        self._correction = LineCollection([], linewidths=2.5)
        axes.add_collection(self._people)
        axes.add_collection(self._correction)
        self._corners = None if rover is None else rover.hull
        self._hull = PolyCollection([], facecolor="#ffffffb0", linewidths=1.5)
        axes.add_collection(self._hull)
        (self._run,) = axes.plot(
            [], [], "X-", color=_RUN, linewidth=1.5, markevery=[-1], markersize=8
        )
        (self._track,) = axes.plot([], [], color=_INK, linewidth=1)
        (self._robot,) = axes.plot([], [], "o", markersize=8, markeredgecolor="white")
        self._caption = figure.text(0.07, 0.87, "", size=10, parse_math=False)
        self._clock = figure.text(0.98, 0.935, "", size=11, ha="right", color=_INK)

    def place_people(self, places: Sequence[tuple[float, float]]) -> None:
        self._people.set_verts([np.array(each) + PERSON_RADIUS * _CIRCLE for each in places])

    def draw(
        self, drawing: Drawing, track: Floats, clock: str, caption: str, colour: str
    ) -> _Pixels:
        tube = [*drawing.tube, *drawing.recovery]
        ground = drawing.free_space, drawing.obstacles, drawing.swept_footprint
        for collection, markers in zip(self._lines, ground, strict=True):
            collection.set_segments([line for each in markers for line in _outlines(each)])
        lines = [each for each in drawing.counterexample if each.type == each.LINE_LIST]
        self._run.set_visible(bool(lines))
        if lines:
            self._run.set_data(*_outlines(lines[0]).reshape(-1, 2).T)
        ways = [each for each in drawing.correction if each.type == each.LINE_LIST]
        self._correction.set_segments([_outlines(each).reshape(-1, 2) for each in ways])
        self._correction.set_color([_colour(each) for each in ways])
        colours = [_colour(each) for each in tube]
        self._tube.set_verts([_outlines(each)[0] for each in tube])
        self._tube.set_facecolor(colours)
        self._tube.set_edgecolor([(r, g, b, 0.8) for r, g, b, _ in colours])
        self._track.set_data(*track[:, :2].T)
        self._place_robot(track[-1], _RED if colour == _RED else _INK)
        self._caption.set(text=caption, color=colour)
        self._clock.set_text(clock)
        self._canvas.restore_region(self._background)
        under = (*self._lines, self._tube, self._people, self._run, self._correction, self._track)
        for artist in (*under, self._hull, self._robot, self._caption, self._clock):
            self._canvas.figure.draw_artist(artist)
        return np.array(self._canvas.buffer_rgba())[:, :, :3]

    def _place_robot(self, state: Floats, colour: str) -> None:
        """A dot, or the rover's hull with a line from its centre to its front."""
        if self._corners is not None:
            front, corners = self._corners[1:3].mean(axis=0), np.roll(self._corners, 2, axis=0)
            outline = np.vstack([[0, 0], front, corners, front])
            self._hull.set_verts([transform((state[0], state[1], state[2]), outline)])
            self._hull.set_edgecolor(colour)
        else:
            self._robot.set_data(state[:1], state[1:2])
            self._robot.set_markerfacecolor(colour)

    def _add_world(self, rover: Rover | Crowd) -> None:
        """Draw the true obstacles, of which the monitor knows only the scan."""
        self._axes.figure.text(0.07, 0.012, _LEGEND, size=8, color="grey")
        for name, corners in rover.obstacles():
            if not len(corners):
                continue
            self._axes.add_collection(PolyCollection([corners], color=_WORLD))
            if isinstance(rover, Rover) and np.ptp(corners, axis=0).min() > _ROOM_FOR_A_NAME:
                x, y = corners.mean(axis=0)
                self._axes.text(x, y, name, ha="center", va="center", size=9, color=_INK)

    def _add_set(self, marker: Any) -> None:
        outlines, colour = _outlines(marker), _colour(marker)
        if marker.type == marker.LINE_LIST:
            self._axes.add_collection(LineCollection(list(outlines), colors=[colour]))
            return
        # Smoothed edges would show the seams between a polygon's triangles.
        opaque = 1 - colour[3] * (1 - np.array(colour[:3]))
        self._axes.add_collection(PolyCollection(list(outlines), color=opaque, antialiased=False))
        x, y = np.ptp(outlines, axis=(0, 1)) * [0.5, 0.85] + outlines.min(axis=(0, 1))
        self._axes.text(x, y, marker.text, ha="center", va="center", color=_INK, parse_math=False)


def _outlines(marker: Any) -> Floats:
    """(shapes, corners, 2): a cube's footprint, or a list's triangles or lines."""
    origin = np.array([marker.pose.position.x, marker.pose.position.y])
    if marker.type == marker.CUBE:
        return np.asarray(origin + _CUBE_CORNERS * [marker.scale.x, marker.scale.y])[None]
    points = origin + np.array([[point.x, point.y] for point in marker.points])
    return np.asarray(points).reshape(-1, 3 if marker.type == marker.TRIANGLE_LIST else 2, 2)


def _colour(marker: Any) -> tuple[float, float, float, float]:
    return marker.color.r, marker.color.g, marker.color.b, marker.color.a


def _save(frames: Sequence[Image.Image], lengths: list[int], path: Path) -> None:
    """Save the frames with one palette and no dithering, so that only what moves is
    stored again.
    """
    samples = [frames[round(at)] for at in np.linspace(0, len(frames) - 1, 40)]
    palette = Image.fromarray(np.vstack([np.asarray(x) for x in samples])).quantize(
        _COLOURS, Image.Quantize.MAXCOVERAGE
    )
    # Pillow matches colours coarsely, and would turn the background a faint grey.
    entries = np.reshape(palette.getpalette() or [], (-1, 3))
    entries[entries.min(axis=1) > 244] = 255
    palette.putpalette(entries.ravel().tolist())
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=lengths, loop=0, optimize=False)
