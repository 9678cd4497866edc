"""A section as text for the terminal, as Markdown, and as part of one self-contained page."""

from __future__ import annotations

import base64
import re
import textwrap
from collections.abc import Mapping
from html import escape

from nfl_safety_monitor.paper.document import Section
from nfl_safety_monitor.plots.text import table_lines

TITLE = "Reachability Analysis of Neural Feedback Loops, redrawn"

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #222; background: white; overflow-wrap: break-word }
h2 { margin-top: 2.5rem } nav a { margin-right: 1rem; display: inline-block }
div { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #ccc; text-align: left }
img { max-width: 100% }
"""


def as_text(section: Section, width: int) -> str:
    rows = [section.table.header, *section.table.rows] if section.table.rows else []
    notes = [
        textwrap.fill(note, width, initial_indent="* ", subsequent_indent="  ")
        for note in filter(None, section.notes)
    ]
    blocks = [f"== {section.title}", "\n".join(table_lines(rows)), "\n".join(notes)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def as_markdown(sections: Mapping[str, Section], pictures: Mapping[str, bytes]) -> str:
    """The pictures are linked as NAME.png."""
    blocks = [f"# {TITLE}"]
    for name, section in sections.items():
        blocks.append(f"## {_plain(section.title)}")
        if section.table.rows:
            header = section.table.header
            rows = [header, ["---"] * len(header), *section.table.rows]
            blocks.append("\n".join(f"| {' | '.join(map(_plain, row))} |" for row in rows))
        blocks.append("\n".join(f"- {_plain(note)}" for note in filter(None, section.notes)))
        if name in pictures:
            blocks.append(f"![{_plain(section.title)}]({name}.png)")
    return "\n\n".join(blocks) + "\n"


def as_html(sections: Mapping[str, Section], pictures: Mapping[str, bytes]) -> str:
    links = "".join(f'<a href="#{name}">{name}</a>' for name in sections)
    body = "\n".join(_html(name, each, pictures.get(name)) for name, each in sections.items())
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{TITLE}</title>\n<style>{_STYLE}</style>\n<h1>{TITLE}</h1>\n"
        f"<nav>{links}</nav>\n{body}\n</html>\n"
    )


def _html(name: str, section: Section, picture: bytes | None) -> str:
    parts = [f'<h2 id="{name}">{escape(section.title)}</h2>']
    if section.table.rows:
        rows = [_row("th", section.table.header), *(_row("td", row) for row in section.table.rows)]
        parts += ["<div><table>", *rows, "</table></div>"]
    parts += ["<ul>", *(f"<li>{escape(n)}</li>" for n in filter(None, section.notes)), "</ul>"]
    if picture is not None:
        data = base64.b64encode(picture).decode()
        parts.append(f'<img alt="{escape(section.title)}" src="data:image/png;base64,{data}">')
    return "\n".join(parts)


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _plain(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*<|$&~]|(?<=\])\(|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))
