"""Reads the manual's pages: their code blocks, headings and tables."""

import re
import shlex
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    text: str

    @property
    def lines(self):
        return self.text.replace("\\\n", "").splitlines()

    @property
    def commands(self):
        """The words of each line of a shell block."""
        return [shlex.split(line, comments=True) for line in self.lines]


class Table(NamedTuple):
    #: The heading that it stands under.
    heading: str
    columns: list[str]
    rows: list[list[str]]

    def cells(self, column):
        return [row[self.columns.index(column)] for row in self.rows]


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    found = _FENCED.findall(page.read_text("utf-8"))
    return [Block(language, dedent(text)) for language, text in found]


def prose(page):
    return _FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    """Of its headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def tables(page):
    heading = ""
    for title, table in re.findall(r"^#+ (.*)|((?:^\|.*\|\n)+)", prose(page), re.MULTILINE):
        heading = title or heading
        if table:
            columns, _, *rows = map(_cells, table.splitlines())
            yield Table(heading, columns, rows)


def code_in(cell):
    return re.findall(r"`([^`]+)`", cell)


def _cells(line):
    return [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
