"""A scenario file gives the right objects, or an error with its file, line and field."""

import json
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from model_builders import node, write_onnx, write_scenario

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.reach.analyzer import Analyzer
from nfl_safety_monitor.reach.simulation import sample_runs
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.scenario.readers.csv_matrix import read_csv

A, A_TEXT = [[1, 0.1], [0, 1]], "[[1, 0.1], [0, 1]]"
WALL, START = "box: [[5, 6], [-9, 9]]", "box: [[1, 2], [-0.25, 0.25]]"
AVOID = f"avoid:\n- name: wall\n  {WALL}\n"


@pytest.fixture
def load(tmp_path):
    folder = tmp_path / "café robot"
    folder.mkdir()
    return lambda *edits, **options: load_scenario(write_scenario(folder, *edits, **options))


def assert_is_the_plain_scenario(scenario):
    assert scenario.plant.A.tolist() == [A]
    assert scenario.plant.B.tolist() == [[[0], [0.1]]]
    assert (scenario.plant.dt, scenario.horizon) == (0.1, 3)
    assert scenario.plant.input_limits.upper.tolist() == [1]
    assert scenario.initial_set.lower.tolist() == [1, -0.25]
    assert scenario.avoid[0].shape.upper.tolist() == [6, 9]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_do_not_matter(load, encoding, newline):
    scenario = load(("wall", "Tür"), ("\n", newline), encoding=encoding)
    assert_is_the_plain_scenario(scenario)
    assert scenario.avoid[0].name == "Tür"


@pytest.mark.parametrize(
    "edit",
    [
        ("dt: 0.1", "dt: 1e-1"),
        ("dt: 0.1", "dt: '.1'"),
        ("horizon: 3", "horizon: 3.0"),
        ("discrete", "Discrete"),
        ("-0.25", "\N{MINUS SIGN}0.25"),
        ("[[0], [0.1]]", "[0, 0.1]"),
        ("[[-1, 1]]", "[-1, 1]"),
        (A_TEXT, "[[&one 1, 0.1], [0, *one]]"),
        (START, "over: [v, x]\n  box: [[-0.25, 0.25], [1, 2]]"),
    ],
)
def test_other_spellings_give_the_same_scenario(load, edit):
    assert_is_the_plain_scenario(load(edit))


def test_yaml_1_1_does_not_reinterpret_names_or_numbers(load):
    scenario = load(("[x, v]", "[y, on]"), ("[a]", "[no]"), ("horizon: 3", "horizon: 010"))
    assert (scenario.plant.states, scenario.plant.inputs) == (("y", "on"), ("no",))
    assert scenario.horizon == 10


def test_every_kind_of_set_holds_the_right_points(load):
    extra = """\
stay_in:
- {ball: {center: [0, 0], radius: [2, 1], norm: 1}, steps: [1, 2]}
- {halfspaces: {A: [-1], b: -0.5}, over: [v]}
- {polygon: [[0, 0], [2, 0], [0, 1]], over: [v, x]}
goal: {box: [-.inf, 1], over: [x]}
"""
    scenario = load(extra=extra)
    points = np.array([[1.5, 0.0], [0.1, 1.5], [0.1, 0.1]])
    held = [region.contains(points).tolist() for region in (*scenario.stay_in, scenario.goal)]
    assert held == [[1, 0, 1], [0, 1, 0], [0, 1, 1], [0, 1, 1]]
    assert scenario.stay_in[0].steps == (1, 2)


def test_lists_by_step_noise_and_scaling_reach_the_model(load):
    plant = "[[0], [0.1]]\n  c: [[0, 1], [0, 2], [0, 3]]\n  process_noise: [[-1, 2], [0, 0]]"
    scenario = load(
        ("[[0], [0.1]]", plant),
        (A_TEXT, f"[{A_TEXT}, {A_TEXT}, [[2, 0], [0, 2]]]"),
        (".onnx", ".onnx\n  output_scale: 3\n  output_offset: [1]"),
        extra="observation: {C: [[0, 1], [2, 0]], noise: [[0, 1], [-2, 3]]}",
    )
    assert scenario.plant.step(np.ones(2), np.zeros(1), 2).tolist() == [2, 5]
    assert scenario.plant.process_noise.tolist() == [[[-1, 0], [2, 0]]]
    assert scenario.sensor(np.array([1.0, 5.0])).tolist() == [5, 2]
    assert scenario.sensor.noise.tolist() == [[[0, -2], [1, 3]]]
    assert scenario.controller([1, 0]) == pytest.approx(1 - 3 * np.tanh(1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("avoid:", "aviod:", "15: aviod: unknown key; did you mean `avoid`?"),
        ("horizon: 3\n", "  avoid: []\n", "14: initial_set.avoid: unknown key; it belongs at"),
        (AVOID, "avoid:\n", "15: avoid: no value"),
        (AVOID, "avoid: {}\n", "15: avoid: must be a list"),
        (AVOID, "avoid:\n- name: wall\n", "16: avoid[0]: has none of the keys"),
        (AVOID, AVOID + "avoid: []\n", "18: avoid: repeated from line 15"),
        (AVOID, "---\n" + AVOID, "16: a second YAML document"),
        (WALL, f"{WALL}\n  {WALL}", "18: avoid[0].box: repeated from line 17"),
        (WALL, f"{WALL}\n  polygon: [1]", "16: avoid[0]: has box and polygon"),
        (WALL, "box: [[6, 5], [0, 1]]", "17: avoid[0].box: bounds [6, 5]"),
        (WALL, "box: [[5, 6]]", "17: avoid[0].box: has 1 axes"),
        (WALL, "box: [[5, .nan], [0, 1]]", "17: avoid[0].box[0][1]: '.nan' is not a number"),
        (WALL, "halfspaces: {A: [[1, 0], [-1, 0]], b: [0, -1]}", "17: avoid[0].halfspaces: no st"),
        (WALL, f"{WALL}\n  over: [x, z]", "18: avoid[0].over: no state is named 'z'"),
        (WALL, f"{WALL}\n  over: [x, x]", "18: avoid[0].over: the set has 2 axes"),
        (WALL, f"{WALL}\n  steps: [2, 1]", "18: avoid[0].steps: steps [2, 1]"),
        (WALL, f"{WALL}\n  steps: [-1, 1]", "18: avoid[0].steps: steps [-1, 1]"),
        (WALL, f"{WALL}\n  steps: [1, 2, 3]", "18: avoid[0].steps: must be [first, last]"),
        (WALL, f"{WALL}\n  steps: [0.5, 2]", "18: avoid[0].steps[0]: '0.5' is not a whole"),
        (START, "box: [[1, inf], [0, 0]]", "12: initial_set: is unbounded"),
        ("name: wall", 'name: "a\\e[0m"', "16: avoid[0].name: must be one line"),
        (A_TEXT, "[[1, 0.1],\n    [0]]", "8: plant.A[1]: this is a list of 1"),
        (A_TEXT, f"[{A_TEXT}, {A_TEXT}]", "7: plant.A: as a list by step it covers 2 of"),
        (A_TEXT, "{file: A.csv, kee: A}", "7: plant.A.kee: unknown key; did you mean `key`?"),
        (A_TEXT, "!!python/tuple [1]", "7: plant.A: the tag"),
        (A_TEXT, "&a [*a]", "7: plant.A[0]: define &a"),
        ("[[0], [0.1]]", "[[0], [1], [2]]", "8: plant.B: is 3 by 1; give 2 rows"),
        ("[x, v]", "[x]", "3: plant.states: states has 1 names"),
        ("[a]", "[x]", "4: plant.inputs: two states or inputs are named 'x'"),
        ("dt: 0.1", "dt: 0,1", "5: plant.dt: '0,1' is not a number"),
        ("dt: 0.1", "dt: 0", "5: plant.dt: dt is 0"),
        ("  dt: 0.1\n", "", "2: plant.dt: missing"),
        ("  dt: 0.1", "\tdt: 0.1", "5: not valid YAML"),
        (f"A: {A_TEXT}", "equations: {x: v}", "8: plant.B: does not go with `equations`"),
        ("version: 1", "version: 2", "1: version: only version 1"),
        ("horizon: 3", "horizon: 1e9", "14: horizon: give from 1 to"),
        (AVOID, "observation: {C: [1, 0]}", "11: controller.file: the controller takes 2"),
        (AVOID, "goal: {box: [[0, 1], [0, 1]], steps: [1, 2]}", "15: goal.steps: unknown key"),
        (AVOID, "fallback: {command: [0, 0]}", "15: fallback.command: is a list of 2"),
        (AVOID, "fallback: {command: 0, offset: 1}", "15: fallback.offset: does not go with"),
        (AVOID, "fallback: {gain: [[1, 0], [0, 1]]}", "15: fallback.gain: give one matrix of 1"),
    ],
)
def test_errors_name_the_file_line_and_field(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(f"scenario.yaml:{message}")):
        load((old, new))


@pytest.mark.parametrize(
    ("edit", "words"),
    [((AVOID, "avoid: []"), "checks nothing"), ((WALL, f"{WALL}\n  steps: [4, 9]"), "after the")],
)
def test_a_property_that_checks_nothing_is_never_silent(load, caplog, edit, words):
    load(edit)
    assert re.search(f"scenario.yaml:.*avoid.*{words}", caplog.text)


def test_deep_nesting_and_multiplying_aliases_are_refused(load):
    with pytest.raises(InputError, match="nested over"):
        load((A_TEXT, "[" * 100 + "]" * 100))
    levels = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 10)}]\n" for i in range(1, 10)]
    with pytest.raises(InputError, match="aliases expanded"):
        load(extra="k0: &k0 1\n" + "".join(levels))


def test_a_legacy_code_page_is_refused_with_its_line(load):
    with pytest.raises(InputError, match=r":16: .*save the file as UTF-8"):
        load(("wall", "Tür"), encoding="cp1252")


@pytest.mark.parametrize(
    ("fallback", "at_state", "without_state"),
    [
        ("{command: [5]}", 1, 1),
        ("{gain: [[0, -2]], offset: [0.25]}", -0.25, 0.25),
        ("{gain: [9, 0], without_state: [-3]}", 1, -1),
        ("{file: controller.onnx, output_scale: 0.5}", np.tanh(-1) / 2, 0),
    ],
)
def test_fallbacks_are_finite_and_within_the_limits(load, fallback, at_state, without_state):
    command = load(extra=f"fallback: {fallback}").fallback.command
    assert command(np.array([0.5, 0.25])).tolist() == pytest.approx([at_state])
    for state in (None, np.array([np.nan, 0]), np.array([np.inf, 0]), np.zeros(3)):
        assert command(state).tolist() == [without_state]


@pytest.mark.parametrize("reference", ["A.npy", "A.npz, key: A", "A.mat, key: A", "S.mat", "A.csv"])
def test_matrices_load_from_files(load, tmp_path, reference):
    np.save(tmp_path / "A.npy", A)
    np.savez(tmp_path / "A.npz", other=np.eye(2), A=A)
    scipy.io.savemat(tmp_path / "A.mat", {"other": np.eye(2), "A": A})
    scipy.io.savemat(tmp_path / "S.mat", {"A": scipy.sparse.csc_matrix(A)})
    np.savetxt(tmp_path / "A.csv", A, header="x v")
    assert_is_the_plain_scenario(load((A_TEXT, f"{{file: ../{reference}}}")))


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ("absent.npy", "no such file"),
        ("objects.npy", "plain numeric array"),
        ("A.npz", "holds several arrays"),
        ("A.npz, key: complex", "not real"),
        ("A.npz, key: nan", "NaN"),
        ("A.mat", "three axes"),
    ],
)
def test_unusable_matrix_files_are_refused(load, tmp_path, reference, words):
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    np.savez(tmp_path / "A.npz", complex=np.eye(2) * 1j, nan=np.full((2, 2), np.nan))
    scipy.io.savemat(tmp_path / "A.mat", {"A": np.ones((2, 2, 2))})
    with pytest.raises(InputError, match=rf"yaml:7: plant\.A: .*{words}"):
        load((A_TEXT, f"{{file: ../{reference}}}"))


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff1,0.1\r\n0,1\r\n,\r\n",
        "1;0,1\n0;1",
        "sep=;\n;1;0.1;\n;0;1;",
        '"1","0,1"\n0,1',
        "1\t1E-1\n0\t1",
    ],
)
def test_csv_files_load_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "A.csv").write_bytes(text.encode())
    assert read_csv(tmp_path / "A.csv").tolist() == A


@pytest.mark.parametrize(
    "row", ["#DIV/0!;1", "1,234;1", "1.234;1", "x;v", ";1", "1;2;3", "inf;1", "1.250,75;1"]
)
def test_damaged_or_ambiguous_csv_rows_are_refused(tmp_path, row):
    (tmp_path / "A.csv").write_text(f"1;0\n{row}\n")
    with pytest.raises(InputError, match=r"A\.csv:2: "):
        read_csv(tmp_path / "A.csv")


@pytest.mark.parametrize("cell", ["1.250,75", "1,250.75", "1\xa0250,75", "1'250.75"])
def test_grouped_thousands_are_named_as_the_cause(tmp_path, cell):
    (tmp_path / "A.csv").write_bytes(f"0,1;0\n{cell};1\n".encode())
    with pytest.raises(InputError, match=r"A\.csv:2: .* groups thousands"):
        read_csv(tmp_path / "A.csv")


@pytest.mark.parametrize("name", ["double_integrator", "quadrotor_noise", "wide_network", "iss"])
def test_shared_scenarios_run_as_their_reference_does(shared, name):
    folder = shared / "benchmarks" / name
    last = json.loads((folder / "expected.json").read_text())["steps"][-1]
    lower, upper = np.array(last["lower"]), np.array(last["upper"])
    ends = sample_runs(load_scenario(folder / "scenario.yaml"), 200)[:, -1]
    assert (np.abs(ends - (lower + upper) / 2) <= 0.7 * (upper - lower) + 1e-9).all()


def test_an_oversized_scenario_is_refused_unread(load):
    with pytest.raises(InputError, match="over the limit of 8 MB"):
        load(extra="#" * (8 << 20))


def test_a_scenario_cut_within_a_line_is_refused(load):
    for cut in range(1, len(WALL) + 1):
        with pytest.raises(InputError, match=r"scenario\.yaml:1[678]: "):
            load((WALL + "\n", WALL[:-cut]))


def test_truncated_and_non_finite_controllers_are_refused_at_their_key(tmp_path):
    path, model = write_scenario(tmp_path), tmp_path / "controller.onnx"
    model.write_bytes(model.read_bytes()[:50])
    with pytest.raises(InputError, match=r"yaml:11: controller\.file: .*controller\.onnx"):
        load_scenario(path)
    for weight in (np.nan, np.inf):
        write_onnx(model, [node("MatMul", "x w", "y")], {"w": [[weight], [1.0]]}, (1, 2))
        with pytest.raises(InputError, match=r"yaml:11: controller\.file: .*(NaN|finite)"):
            load_scenario(path)


def test_too_many_cells_are_refused(load):
    with pytest.raises(InputError, match="10,000,000"):
        Analyzer(load(), cells=(100_000, 100_000))
