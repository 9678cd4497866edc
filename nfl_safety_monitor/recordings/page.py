"""The report: one HTML file that holds its style, its script and its data."""

from __future__ import annotations

import base64
import hashlib
import json
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from nfl_safety_monitor.recordings.history import VERDICTS, Frame, History
from nfl_safety_monitor.recordings.pictures import OUTLINE_UNIT, polylines
from nfl_safety_monitor.recordings.player import Player
from nfl_safety_monitor.recordings.summary import finite, noise_note

_POSITIONS = (["x", "y"], ["px", "py"])


def render(player: Player, summary: dict[str, Any]) -> str:
    """The report's HTML.

    Text from users is only in the data, where `<` is escaped so that it cannot end the element. The
    page's content policy lets it run its own script alone, and fetch nothing.
    """
    folder = files("nfl_safety_monitor.recordings")
    page, style, script = (
        (folder / f"page.{kind}").read_text("utf-8") for kind in ("html", "css", "js")
    )
    data = json.dumps(
        _data(player, summary), separators=(",", ":"), allow_nan=False, default=_numbers
    )
    return Template(page).substitute(
        style=style,
        script=script,
        style_hash=_digest(style),
        script_hash=_digest(script),
        data=data.replace("<", "\\u003c"),
    )


def _data(player: Player, summary: dict[str, Any]) -> dict[str, Any]:
    history, camera = player.history, player.camera
    frames = history.frames()
    places = {frame.number: index for index, frame in enumerate(frames)}
    starts = [places[row.frame.number] for row in history.interventions]
    with_tube = [
        index
        for index, frame in enumerate(frames)
        if len(frame.picture.tube) or len(frame.picture.recovery)
    ]
    view = camera.view([frame.picture for frame in frames])
    outlines: dict[bytes, int] = {}
    return {
        "bag": player.bag.path.absolute().name,
        "scenario": "/".join(player.scenario.path.parts[-2:]),
        "summary": summary,
        "noiseNote": noise_note(summary["noise"]),
        "verdicts": VERDICTS,
        "width": history.width,
        "bins": _bins(history),
        "frames": [_frame(frame, outlines) for frame in frames],
        "outlines": [polylines(outline) for outline in outlines],
        "outlineUnit": OUTLINE_UNIT,
        "interventionFrames": starts,
        "closestFrame": places[history.closest.number] if history.closest else None,
        "firstFrame": next(iter([each for each in starts if each in with_tube] + with_tube), 0),
        "states": camera.names,
        "named": len(camera.axes),
        "plane": camera.plane,
        "ground": camera.ground,
        "toScale": bool(camera.ground) or [camera.names[i] for i in camera.plane] in _POSITIONS,
        "horizon": player.scenario.horizon,
        "view": view,
        "sets": camera.sets(view),
    }


def _bins(history: History) -> list[dict[str, Any]]:
    """The history's bins for the page. Each lasts until the next, since nothing changes between
    cycles.
    """
    indices = list(history.bins)
    return [
        {
            "start": index * history.width,
            "end": following * history.width,
            "verdict": VERDICTS[each.verdict],
            "intervenes": each.intervenes,
            "margin": finite(each.margin),
            "clearance": finite(each.clearance),
        }
        for (index, each), following in zip(
            history.bins.items(), [*indices[1:], indices[-1] + 1], strict=True
        )
    ]


def _frame(frame: Frame, outlines: dict[bytes, int]) -> dict[str, Any]:
    """One frame for the page. Each different outline is entered in `outlines`, and given by its
    index there.
    """
    sample, picture = frame.sample, frame.picture
    return {
        **sample._asdict(),
        "margin": finite(sample.margin),
        "clearance": finite(sample.clearance),
        "open": picture.gate_open,
        "provedFor": finite(picture.proved_for),
        "step": picture.step,
        "state": picture.state,
        "tube": picture.tube,
        "recovery": picture.recovery,
        "counterexample": picture.counterexample,
        "goal": picture.goal,
        "obstacles": [
            (kind, name, outlines.setdefault(outline, len(outlines)))
            for kind, name, outline in picture.obstacles
        ],
    }


def _numbers(array: Any) -> Any:
    """An array as nested lists for JSON, to five decimals or four digits if those are finer. An
    infinite bound becomes null.
    """
    values = np.asarray(array, dtype=np.float64)
    short = [
        None if not abs(x) < 1e300 else round(x, 5) if abs(x) >= 0.01 else float(f"{x:.4g}")
        for x in values.ravel().tolist()
    ]
    return np.array(short, dtype=object).reshape(values.shape).tolist()


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
