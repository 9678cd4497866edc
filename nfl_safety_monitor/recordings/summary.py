"""A finished replay as plain data, and as text for the terminal."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from nfl_safety_monitor.recordings.history import Tally
from nfl_safety_monitor.recordings.noise import MIN_STEPS
from nfl_safety_monitor.recordings.player import Player

#: The monitor's parameters that bear on a replay.
REPLAYED = (
    *("method", "cells", "budget_ms", "threads", "start_time", "rate", "state_timeout"),
    *("command_timeout", "hold_tolerance", "actuation_delay", "delay_jitter", "reopen_after"),
    *("closes", "correct", "correct_by", "correction_weights", "latch", "watch_assumptions"),
)
_LISTED = 10


def summarise(player: Player) -> dict[str, Any]:
    history, parameters = player.history, asdict(player.monitor.parameters)
    settings = {name: parameters[name] for name in REPLAYED} | {"clock": player.clock.kind}
    settings["correction_weights"] = ",".join(f"{x:g}" for x in parameters["correction_weights"])
    bins = history.bins.values()
    return {
        "blocked_share": player.replaced / player.commands if player.commands else None,
        "duration": history.last.time if history.last else 0.0,
        "messages": player.messages,
        "cycles": history.cycles,
        "verdicts": history.verdicts,
        "gated": player.scenario.fallback is not None,
        "commands": player.commands,
        "replaced": player.replaced,
        "corrected": player.corrected,
        "interventions": sum(row.count for row in history.interventions),
        "reasons": _counted(history.reasons, "reason"),
        "intervention_list": [
            {
                "start": row.frame.sample.time,
                "end": row.end,
                "count": row.count,
                "seconds": row.seconds,
                "reasons": _counted(row.reasons, "reason"),
            }
            for row in history.interventions
        ],
        "least_margin": finite(min(each.margin for each in bins)),
        "least_clearance": finite(min(each.clearance for each in bins)),
        "noise": player.noise.suggestion(),
        "warnings": _counted(history.warnings, "warning"),
        "topics": player.topics,
        "settings": settings,
    }


def as_text(summary: dict[str, Any]) -> str:
    verdicts = ", ".join(f"{count} {name}" for name, count in summary["verdicts"].items() if count)
    lines = [f"{summary['cycles']} cycles in {summary['duration']:.1f} s: {verdicts}"]
    if summary["commands"]:
        blocked = f"{summary['blocked_share']:.1%} of the commands would be blocked"
        lines.insert(0, f"{blocked}: {summary['replaced']} of {summary['commands']}")
        if summary["corrected"]:
            lines.insert(1, f"{summary['corrected']} of those would be corrected, and not stopped")
    for name, unit in (("margin", ""), ("clearance", " m")):
        if (least := summary[f"least_{name}"]) is not None:
            lines.append(f"least {name}: {least:.3g}{unit}")
    lines.append(f"interventions: {summary['interventions']}")
    reasons = sorted(summary["reasons"], key=lambda each: -each["count"])
    lines += [f"  {each['count']} like: {printable(each['reason'])}" for each in reasons[:_LISTED]]
    noise, is_refuted = (
        summary["noise"],
        any("bounds are wrong" in each["reason"] for each in reasons),
    )
    if noise and "in_robot_frame" in noise and not is_refuted:
        lines += [
            "",
            "No stop came from the model or its noise. The report has a fit to this drive.",
        ]
    else:
        lines += ["", noise_note(noise), *([noise["yaml"]] if noise else [])]
    return "\n".join([*lines, "", f"report: {summary['report']}"])


def noise_note(noise: dict[str, Any] | None) -> str:
    if noise is not None:
        return str(noise["note"])
    return (
        f"No noise bounds are suggested. That takes {MIN_STEPS} pairs of states about a period "
        "apart, and the commands between them."
    )


def finite(value: float) -> float | None:
    """The value, or None if it is not finite, for JSON."""
    return float(value) if math.isfinite(value) else None


def _counted(tally: Tally, key: str) -> list[dict[str, Any]]:
    return [{key: text, "count": count} for text, count in tally.items()]


def printable(text: str) -> str:
    """The text with its control characters escaped, so that names from a bag cannot drive the
    terminal.
    """
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
