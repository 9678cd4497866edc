"""A CSV file's titles, header and index are never read as numbers."""

import pytest
from model_builders import write_scenario

from nfl_safety_monitor import load_scenario
from nfl_safety_monitor.errors import InputError

A_TEXT, B_TEXT = "[[1, 0.1], [0, 1]]", "[[0], [0.1]]"
GUSTS = [[0, -0.1], [0, -0.2], [0, -0.3]]
FROM_FILE = {
    "A": (A_TEXT, "{file: m.csv}"),
    "B": (B_TEXT, "{file: m.csv}"),
    "c": (B_TEXT, f"{B_TEXT}\n  c: {{file: m.csv}}"),
    "C": ("horizon", "observation: {C: {file: m.csv}}\nhorizon"),
    "set": ("box: [[5, 6], [-9, 9]]", "halfspaces: {A: {file: m.csv}, b: {file: b.csv}}"),
}


@pytest.fixture
def load(tmp_path):
    def load(key, lines, b=""):
        for name, text in (("m.csv", lines), ("b.csv", b)):
            (tmp_path / name).write_text(text.replace("|", "\n"), "utf-8")
        return load_scenario(write_scenario(tmp_path, FROM_FILE[key]))

    return load


@pytest.mark.parametrize(
    "lines",
    [
        "x,v|0,-0.1|0,-0.2|0,-0.3",
        "Gusts; measured, 2 May||X (m),V [m/s]|0,-0.1|0,-0.2|0,-0.3",
        "2024 wind tunnel,|east,north|m,m/s|0,-0.1|0,-0.2|0,-0.3",
        ",0,1|0,0.0,-0.1|1,0.0,-0.2|2,0.0,-0.3",
        ",Unnamed: 0,0,1|0,0,0.0,-0.1|1,1,0.0,-0.2|2,2,0.0,-0.3",
        ",x,v|7,0.0,-0.1|8,0.0,-0.2|9,0.0,-0.3",
        "0,0.0,-0.1|1,0.0,-0.2|2,0.0,-0.3",
        "time (s);x;v|0,5;0;-0,1|1;0;-0,2|1,5;0;-0,3",
        '"","V1","V2"|"1",0,-0.1|"2",0,-0.2|"3",0,-0.3',
        '"V1" "V2"|"1" 0 -0.1|"2" 0 -0.2|"3" 0 -0.3',
        "step,x,v|-,m,m/s|1,0,-0.1|2,0,-0.2|3,0,-0.3",
        "step,x,v,notes|0,0,-0.1,|1,0,-0.2,|2,0,-0.3,",
        "[m],[m/s]|0,-0.1|0,-0.2|0,-0.3",
        "0,-1/10|0,-1/5|0,-3/10",
    ],
)
def test_labels_are_left_out_of_a_list_by_step(load, lines):
    assert load("c", lines).plant.c.tolist() == GUSTS


@pytest.mark.parametrize(
    "lines", ["0,1|0,1|-2.5,3", ",0,1|0,0,1|1,-2.5,3", ",x,v|x,0,1|v,-2.5,3", "0,1|-2.5,3"]
)
def test_the_size_of_a_square_matrix_tells_counted_labels_from_data(load, lines):
    assert load("A", lines).plant.A.tolist() == [[[0, 1], [-2.5, 3]]]


def test_the_other_matrices_are_told_by_their_sizes_too(load):
    for lines in ("0|1", "0|0|1", "0,0|1,1", ",0|0,0|1,1", "a|0|1"):
        assert load("B", lines).plant.B.tolist() == [[[0], [1]]]
    for lines in ("0,1|1,0", "0,1|0,1|1,0"):
        assert load("C", lines).sensor.C.tolist() == [[[0, 1], [1, 0]]]
    for lines, b in (("0,1|1,0", "3|2"), ("0,1|0,1|1,0", "3|2"), ("x,v|0,1|1,0", "0|3|2")):
        shape = load("set", lines, b).avoid[0].shape
        assert (shape.A.tolist(), shape.b.tolist()) == ([[0, 1], [1, 0]], [3, 2])


def test_a_row_that_could_be_a_header_or_data_is_named(load):
    with pytest.raises(InputError, match=r"m\.csv:1: the row 0,1 may be data or a header"):
        load("c", "0,1|0.0,-0.1|0.0,-0.2|0.0,-0.3")
    for head in ("Gusts, May|0,1", "1,2"):
        with pytest.raises(InputError, match="may be data or a header"):
            load("c", f"{head}|0.0,-0.1|0.0,-0.2|0.0,-0.3")
    with pytest.raises(InputError, match="'step' may be data or an index"):
        load("c", "gust,step|-0.1,0|-0.2,1|-0.3,2")
    with pytest.raises(InputError, match="'' may be data or an index"):
        load("c", ",gust|2,-0.1|0,-0.2|1,-0.3")
    assert load("c", "x,v|0,1|0,-0.1|0,-0.2").plant.c[0].tolist() == [0, 1]
    with pytest.raises(InputError, match="may be data or a header"):
        load("set", "0,1|1.0,0.0", "0|5.0")
    assert load("c", "0.0,1|0,-0.1|0,-0.2").plant.c[0].tolist() == [0, 1]


@pytest.mark.parametrize("lines", ["v,x|1,0|0,1", "x2,x1|1,0|0,1", "v,0,1|x,1,0", "V,y|1,0|0,1"])
def test_labels_in_another_order_than_the_states_are_refused(load, lines):
    with pytest.raises(InputError, match="put them in that order"):
        load("A", lines)


@pytest.mark.parametrize(
    "first", ["#DIV/0!,#N/A", "nan,nan", "NA,NA", "O,1", "1m,2m", ",5", "1/2/2024,3", "(1),(2)"]
)
def test_a_damaged_first_row_is_not_taken_for_a_header(load, first):
    with pytest.raises(InputError, match=r"m\.csv:1: "):
        load("c", f"{first}|0,-0.1|0,-0.2|0,-0.3")
