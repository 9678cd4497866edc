"""What holds for every page: its links lead somewhere, and its examples are valid."""

import re

import pytest
import yaml
from manual_support import DOCS, PAGES, ROOT, anchors, blocks, name_of, prose, tables
from model_builders import node, write_onnx

from benchmarks.report import PAGE, PLOT, Table, with_table
from nfl_safety_monitor import load_scenario


def links(page):
    """The file and the anchor of each relative link."""
    for target in re.findall(r"\]\(([^)]+)\)", prose(page)):
        if not target.startswith("https://"):
            file, _, anchor = target.partition("#")
            yield (page.parent / file).resolve() if file else page, anchor


def whole_scenarios():
    for page in PAGES:
        for block in blocks(page):
            if block.language == "yaml" and re.search(r"(?m)^version:", block.text):
                yield pytest.param(block.text, id=page.stem)


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{name_of(page)}: {file.name}#{anchor}"
        for page in PAGES
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    index = DOCS / "README.md"
    assert set(DOCS.rglob("*.md")) - {index} <= {file for file, _ in links(index)}


def test_every_row_has_its_tables_columns():
    ragged = [
        f"{name_of(page)}: {row[0]}"
        for page in PAGES
        for table in tables(page)
        for row in table.rows
        if len(row) != len(table.columns)
    ]
    assert ragged == []


def test_the_tests_and_scripts_that_the_manual_names_exist():
    text = "".join(map(prose, PAGES))
    files = re.findall(r"\b(?:test|benchmarks|training)/[\w/]+\.py", text)
    assert [each for each in files if not (ROOT / each).exists()] == []
    tests = "".join(each.read_text("utf-8") for each in ROOT.glob("test/**/test_*.py"))
    assert [each for each in re.findall(r"`(test_\w+)`", text) if f"def {each}(" not in tests] == []


@pytest.mark.parametrize("text", list(whole_scenarios()))
def test_every_whole_scenario_loads(text, tmp_path):
    content = yaml.safe_load(text)
    states, inputs = content["plant"]["states"], content["plant"]["inputs"]
    if "controller" in content:
        weights = {"w": [[0.0] * len(inputs)] * len(states)}
        file = tmp_path / content["controller"]["file"]
        write_onnx(file, [node("MatMul", "x w", "y")], weights, (1, len(states)))
    (tmp_path / "scenario.yaml").write_text(text, "utf-8")
    assert list(load_scenario(tmp_path / "scenario.yaml").plant.states) == states


def test_the_performance_page_has_a_place_for_each_benchmarks_table():
    # The backprojection's benchmark is a script of its own, which only prints.
    sources = [each for each in ROOT.glob("benchmarks/**/*.py") if each.stem != "backprojection"]
    code = "".join(each.read_text("utf-8") for each in sources)
    page = PAGE.read_text("utf-8")
    places = set(re.findall(r"<!-- ([\w-]+) -->", page))
    for key in re.findall(r'Table\(\s*"([\w-]+)"', code):
        page = with_table(page, Table(key, ["renewed"]))
    assert page.count("| renewed |") == len(places) > 0
    assert (PLOT, "") in links(PAGE)
