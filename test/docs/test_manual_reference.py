"""The reference names every key, parameter, option and public name in the code, and no other."""

import argparse
import dataclasses
import importlib
import inspect
import re
from typing import get_args

import pytest
from manual_support import DOCS, PAGES, blocks, code_in, name_of, prose, tables

import nfl_safety_monitor as package
from nfl_safety_monitor.cli.main import COMMANDS
from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.scenario import schema
from nfl_safety_monitor.scenario.parameters import DESCRIPTIONS, LIVE

REFERENCE = DOCS / "reference"

#: The part of a scenario that the tables of keys describe, by page and heading.
KEYS_OF = {
    ("scenarios", "Keys"): schema.ScenarioSpec,
    ("scenarios", "Sets"): schema.TimedSetSpec,
    ("scenarios", "Matrices"): schema.FileSpec,
    ("scenarios", "Fallback"): schema.FallbackSpec,
    ("controllers", "Choices"): schema.ControllerSpec,
    ("observations", None): schema.GroupSpec,
    ("topics", None): schema.TopicsSpec,
    ("obstacles", "Keys"): schema.ObstaclesSpec,
    ("obstacles", "Nav2's footprint"): schema.ObstaclesSpec,
    ("obstacles", None): schema.ObstacleSourceSpec,
}
#: The defaults that are not plain values: as the page words them, and for a period of `dt`.
DERIVED_DEFAULTS = {
    "rate": ("1/dt", lambda dt: 1 / dt),
    "state_timeout": ("1.5 dt", lambda dt: 1.5 * dt),
    "command_timeout": ("1.5 dt; at least 0.5 without a `controller`", lambda dt: 1.5 * dt),
    "hold_tolerance": ("dt/4", lambda dt: dt / 4),
    "delay_jitter": ("dt/4, at most 0.02", lambda dt: min(dt / 4, 0.02)),
    "reopen_after": ("2 dt, at most 0.25", lambda dt: min(2 * dt, 0.25)),
    "budget_ms": ("A tenth of 1/`rate`, at most dt/20", lambda dt: 1e3 * dt / 20),
    "closes": ("`early`; `late` with `correct`", lambda _: "early"),
    "correction_weights": ("all 1", lambda _: (1,)),
    "cells": ("one cell", lambda _: None),
    "start_time": ("`first_state`", lambda _: None),
    "frame_id": ("`topics.frame`", lambda _: "map"),
}


def value_of(cell):
    """Of a default that is written as `0.05 m`, `false` or `odom`."""
    word = cell.replace("`", "").split(" ")[0]
    try:
        return float(word)
    except ValueError:
        return {"true": True, "false": False}.get(word, word)


def with_defaults(table, row):
    """Each name in the row's first cell, with its default as written, or None."""
    names = code_in(row[0])
    if "default" not in table.columns:
        return [(name, None) for name in names]
    cell = row[table.columns.index("default")]
    parts = cell.split(", ") if len(names) > 1 else [cell]
    return list(zip(names, parts + [None] * len(names), strict=False))


def sections_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, schema.Section):
        yield annotation
    for each in get_args(annotation):
        yield from sections_in(each)


def declared(section, key):
    """A key, with the class that declares it: several parts of a scenario share some."""
    return [each for each in section.__mro__ if key in getattr(each, "model_fields", ())][-1], key


def walk(section, path):
    """The section and the key at each part of a dotted path."""
    if path.startswith(("observation.", "controller.")):
        section = schema.ScenarioSpec
    for key in path.replace(".NAME", "").split("."):
        assert section and key in section.model_fields, f"the scenario has no key {path}"
        yield section, key
        section = next(sections_in(section.model_fields[key].annotation), None)


def documented_keys():
    """The steps of each path in a table of keys, and its default as written."""
    for page in sorted(REFERENCE.glob("*.md")):
        for table in tables(page):
            if table.columns[0] != "key":
                continue
            section = KEYS_OF.get((page.stem, table.heading)) or KEYS_OF[page.stem, None]
            for row in table.rows:
                path = ""
                for name, default in with_defaults(table, row):
                    name = name.partition(":")[0]
                    path = path.rpartition(".")[0] + name if name.startswith(".") else name
                    yield list(walk(section, path)), default


def test_the_tables_of_keys_are_those_of_a_scenario():
    sections, keys = [schema.ScenarioSpec], set()
    for section in sections:
        for key, field in section.model_fields.items():
            keys.add(declared(section, key))
            sections += [each for each in sections_in(field.annotation) if each not in sections]
    parameters = {(schema.MonitorSpec, name) for name in DESCRIPTIONS}
    documented = {declared(*step) for steps, _ in documented_keys() for step in steps}
    assert documented == keys - parameters


def test_each_keys_default_is_the_codes():
    written, true = [], []
    for steps, default in documented_keys():
        section, key = steps[-1]
        value = section.model_fields[key].default
        if default is not None and isinstance(value, str | int | float):
            written.append((key, value_of(default)))
            true.append((key, value))
    assert written == true != []


def parameter_tables(page):
    return [
        dict(pair for row in table.rows for pair in with_defaults(table, row))
        for table in tables(REFERENCE / page)
        if table.columns[0] == "parameter"
    ]


def test_the_nodes_parameters_are_listed_as_changeable_or_read_only():
    changeable, read_only = parameter_tables("ros.md")
    assert set(changeable) == set(LIVE)
    assert set(read_only) == {"scenario", *DESCRIPTIONS} - set(LIVE)


@pytest.mark.parametrize("example", ["double_integrator", "duffing"])
def test_each_parameters_default_is_the_codes(example):
    """Their periods, of 1 s and 0.05 s, lie on either side of the defaults' limits."""
    scenario = package.load_scenario(example_path(example))
    parameters = scenario.parameters()
    for table in parameter_tables("ros.md") + parameter_tables("topics.md"):
        for name in table.keys() - {"scenario", "marker_states"}:
            expected = value_of(table[name])
            if name in DERIVED_DEFAULTS:
                wording, rule = DERIVED_DEFAULTS[name]
                assert table[name] == wording
                expected = rule(scenario.plant.dt)
            assert getattr(parameters, name) == pytest.approx(expected), name


def parser_of(command):
    parser = argparse.ArgumentParser(allow_abbrev=False, exit_on_error=False)
    importlib.import_module(f"nfl_safety_monitor.cli.{command}").configure(parser)
    return parser


def test_the_table_of_commands_is_the_programs():
    overview = next(tables(REFERENCE / "cli.md"))
    assert {code_in(cell)[0].split()[0] for cell in overview.cells("command")} == set(COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_options_and_defaults_are_its_parsers(command):
    (table,) = (
        each
        for each in tables(REFERENCE / "cli.md")
        if (each.heading, each.columns[0]) == (f"`{command}`", "option")
    )
    meanings = {
        words.split()[0]: meaning
        for cell, meaning in table.rows
        for words in code_in(cell)
        if words.startswith("-")
    }
    defaults = {
        flag: action.default
        for action in parser_of(command)._actions
        for flag in action.option_strings
        if action.dest != "help" and flag != f"--no-{action.option_strings[0][2:]}"
    }
    assert set(meanings) == set(defaults)
    for flag, default in defaults.items():
        if default is not False and default not in (None, []):
            text = re.escape(f"{default:g}" if isinstance(default, float) else str(default))
            assert re.search(rf"default `?{text}\b|`{text}` \(default\)", meanings[flag]), flag


def test_every_command_line_in_the_manual_is_accepted():
    refused = []
    for page in PAGES:
        for block in (each for each in blocks(page) if each.language == "sh"):
            for words in block.commands:
                if words and words[0].endswith("nfl-monitor"):
                    end = words.index("--ros-args") if "--ros-args" in words else None
                    if parser_of(words[1]).parse_known_args(words[2:end])[1]:
                        refused.append(f"{name_of(page)}: {' '.join(words)}")
    assert refused == []


def test_the_table_of_examples_is_what_is_bundled():
    table = next(tables(REFERENCE / "examples.md"))
    assert {name for cell in table.cells("name") for name in code_in(cell)} == set(example_names())


def first_names(column, page="api.md"):
    """The identifiers that begin the code in the first column of the table with that title."""
    (table,) = (each for each in tables(REFERENCE / page) if each.columns[0] == column)
    return {re.match(r"\w+", name)[0] for cell in table.cells(column) for name in code_in(cell)}


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self"}


def test_every_public_name_is_in_the_reference():
    named = set(re.findall(r"`(\w+)", prose(REFERENCE / "api.md")))
    assert {*package.__all__, "Shield"} - named == set()


def test_the_signatures_in_the_reference_have_the_codes_arguments():
    (table,) = (each for each in tables(REFERENCE / "api.md") if each.columns[0] == "name")
    for signature in (each for cell in table.cells("name") for each in code_in(cell)):
        name, *written = re.findall(r"\w+", signature)
        assert name in package.__all__
        assert set(written) <= arguments(getattr(package, name)), signature


@pytest.mark.parametrize(
    ("name", "private"),
    [("Cycle", {"envelope", "refused"}), ("Result", ()), ("Backprojection", ())],
)
def test_the_fields_of_a_result_are_the_codes(name, private):
    kind = getattr(package, name)
    fields = {each.name for each in dataclasses.fields(kind)}
    properties = {key for key, each in vars(kind).items() if isinstance(each, property)}
    assert first_names(f"field of `{name}`") == (fields | properties) - set(private)


def test_the_monitors_members_are_the_codes():
    monitor = package.Monitor(example_path("double_integrator"))
    members = {name for name in dir(monitor) if not name.startswith("_")}
    for_pictures = {"estimate", "schedule", "outlines"}
    assert first_names("member") - {"listen_only"} == members - for_pictures


def test_the_analyzers_options_are_the_codes():
    assert first_names("option") == arguments(package.Analyzer) - {"problem"}
    assert first_names("argument of `run`") == arguments(package.Analyzer.run)


def test_the_shields_options_are_the_codes():
    pytest.importorskip("gymnasium")
    own = arguments(package.Shield) - {"env", "scenario", "parameters"}
    assert first_names("keyword", "shield.md") - set(DESCRIPTIONS) == own
