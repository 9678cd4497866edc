"""Runs the chosen experiments, and keeps the report on disk up to date as each one ends."""

from __future__ import annotations

import io
import os
import platform
import shutil
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from time import monotonic

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.paper import rendering
from nfl_safety_monitor.paper.catalog import EXPERIMENTS
from nfl_safety_monitor.paper.document import Section, Table
from nfl_safety_monitor.paper.lab import Lab, Outcome
from nfl_safety_monitor.paper.sources import Sources
from nfl_safety_monitor.paper.worker import describe


class Progress:
    """On standard error: one line that is rewritten on a terminal, and a log elsewhere."""

    def __init__(self) -> None:
        self.stage, self._began = "", monotonic()

    @property
    def seconds(self) -> float:
        return monotonic() - self._began

    def __call__(self, text: str) -> None:
        line = f"{self.seconds:4.0f} s  {self.stage}: {text}"
        if sys.stderr.isatty():
            self._rewrite(line[: shutil.get_terminal_size()[0] - 1])
        else:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if sys.stderr.isatty():
            self._rewrite("")

    def _rewrite(self, line: str) -> None:
        print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)


def reproduce(folder: Path | None, names: Sequence[str], out: Path, time_limit: float) -> bool:
    """Run these experiments and write the report. Return whether every analysis that was not
    stopped gave a result that passed its check.
    """
    sources, progress = Sources(folder), Progress()
    for system in dict.fromkeys(system for name in names for system in EXPERIMENTS[name]):
        sources.case(system)  # A fault in a scenario is found before the long work.
    _check_folder(out)
    lab, width = Lab(sources, time_limit, progress), min(shutil.get_terminal_size()[0], 100)
    sections: dict[str, Section] = {}
    pictures: dict[str, bytes] = {}
    try:
        for index, name in enumerate(names, 1):
            progress.stage = f"[{index}/{len(names)}] {name}"
            sections[name], picture = _experiment(name, lab)
            if picture:
                pictures[name] = picture
                _write(out / f"{name}.png", picture)
            summary = _summary(lab, index, len(names), progress.seconds)
            whole = {"summary": summary, **sections}
            _write(out / "report.html", rendering.as_html(whole, pictures).encode(errors="replace"))
            _write(
                out / "report.md", rendering.as_markdown(whole, pictures).encode(errors="replace")
            )
            progress.clear()
            print(rendering.as_text(sections[name], width), flush=True)
    finally:
        lab.close()
        progress.clear()
    print(rendering.as_text(summary, width))
    print(f"The tables and plots are in {out / 'report.html'}")
    return not (lab.outcomes[Outcome.WRONG] or lab.outcomes[Outcome.FAILED])


def _experiment(name: str, lab: Lab) -> tuple[Section, bytes]:
    """Its section and its plot as a PNG. A fault in one experiment does not cost the others."""
    module = import_module(f"{__package__}.experiments.{name.replace('-', '_')}")
    section, picture = Section(name, Table([], [])), io.BytesIO()
    try:
        section = module.run(lab)
        if section.figure is not None:
            section.figure.savefig(picture, format="png", dpi=110)
    except Exception as error:
        lab.record(Outcome.FAILED, f"This experiment did not finish: {describe(error)}")
        picture = io.BytesIO()
    section.notes += lab.take_remarks()
    return section, picture.getvalue()


def _summary(lab: Lab, done: int, asked: int, seconds: float) -> Section:
    outcomes = ", ".join(
        f"{each.value}: {lab.outcomes[each]}" for each in Outcome if lab.outcomes[each]
    )
    notes = [
        f"{done} of {asked} experiments ran in {seconds:.0f} s. Checks {outcomes}.",
        "The paper is Everett, Habibi, Sun and How, IEEE Access, 2021. A dash means that it "
        "prints no figure, or that this run has none.",
        "A check passes if the sets hold the simulated states at every step. Error is the volume "
        "of the last box over that of the box round those states, minus 1.",
        f"Times are of the analysis alone, on {platform.machine()} with {os.cpu_count()} cores: "
        "the median after a warm-up, or one run if that takes over 3 s. The paper's are "
        "from desktop i7 processors, so ratios between the two include the machines.",
    ]
    return Section("Summary", lab.sources.table(), notes)


def _check_folder(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}; give --out a folder to write in") from None
    if not os.access(out, os.W_OK | os.X_OK):
        raise InputError(f"{out}: not writable; give --out a folder to write in")


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give --out another folder") from None
