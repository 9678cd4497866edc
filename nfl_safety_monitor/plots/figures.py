"""Saves figures, and escapes users' text for them."""

from __future__ import annotations

import io
from pathlib import Path

from matplotlib.figure import Figure

from nfl_safety_monitor.errors import InputError

FORMATS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def literal(text: str) -> str:
    """The text, escaped so that Matplotlib does not read what lies between dollar signs as a
    formula.
    """
    return text.replace("$", r"\$")


def check_destination(path: Path) -> None:
    """Refuse a path at which no figure can be saved. Call it before long work, so that a mistyped
    path costs no time.
    """
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: not a picture format; end the name with {', '.join(FORMATS)}")
    if not path.parent.exists():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")


def save_figure(figure: Figure, path: Path) -> None:
    """Save the figure. It is rendered first, so that a failure to draw leaves an existing file as
    it was.
    """
    check_destination(path)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=130)
    try:
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another file") from None
