"""The architecture page names code that exists, and says which files must be trusted."""

import ast
import re
from collections import Counter

import pytest
from manual_support import DOCS, ROOT, code_in, prose, tables

PAGE, PACKAGE = DOCS / "explanation/architecture.md", ROOT / "nfl_safety_monitor"
SOURCES = {
    str(file.relative_to(PACKAGE)): file.read_text("utf-8") for file in PACKAGE.rglob("*.py")
}
TRUSTED, UNTRUSTED = (table for table in tables(PAGE) if table.heading == "The trusted core")


def row_of(source):
    """The first cell of the row with the longest path that holds this file."""
    rows = {
        path: row[0]
        for table in (TRUSTED, UNTRUSTED)
        for row, paths in zip(table.rows, table.cells("paths"), strict=True)
        for path in code_in(paths)
        if source == path or (path.endswith("/") and source.startswith(path))
    }
    assert rows, f"{source} is in neither table"
    return rows[max(rows, key=len)]


def defined_in(source):
    for node in ast.parse(SOURCES[source]).body:
        yield getattr(node, "name", None)
        if isinstance(node, ast.ClassDef):
            yield from (f"{node.name}.{getattr(each, 'name', None)}" for each in node.body)


def test_every_source_file_is_sorted_and_the_sizes_are_right():
    lines = Counter()
    for source, text in SOURCES.items():
        lines[row_of(source)] += text.count("\n")
    stated = {row[0]: int(row[-1].replace(",", "")) for row in TRUSTED.rows}
    assert stated == pytest.approx({part: lines[part] for part in stated}, rel=0.1)


@pytest.mark.parametrize("page", [PAGE, DOCS / "contributing.md"], ids=lambda page: page.stem)
def test_the_files_and_functions_that_a_page_names_exist(page):
    text = prose(page)
    paths = re.findall(r"`((?:\w+/)+(?:\w+\.py)?)`", text)
    assert [x for x in paths if not ((PACKAGE / x).exists() or (ROOT / x).exists())] == []
    named = re.findall(r"`([\w/]+\.py)` `([\w.]+)`", text)
    assert [(file, name) for file, name in named if name not in defined_in(file)] == []


def test_only_the_prover_makes_a_commitment():
    makers = [file for file, text in SOURCES.items() if re.search(r"\bCommitment\(", text)]
    assert makers == ["gate/proof/prover.py"]
