"""The `.nnet` and `.mat` formats."""

import numpy as np
import pytest
import scipy.io

from nfl_safety_monitor import load_network
from nfl_safety_monitor.errors import InputError

NNET = """\
// A comment
2,2,1,2,
2,2,1,
0,
-1,-2,
1,2,
0.5,0,10,
2,4,3,
1,2,
-3,4,
0.25,
0.5,
1,-1,
0.125,
"""
X = np.random.default_rng(0).normal(size=(50, 2)) * 3
W, B = [np.array([[1.0, 2], [-3, 4]]), np.array([[1.0, -1]])], [[0.25, 0.5], [0.125]]


def test_an_nnet_header_clips_and_normalises(tmp_path):
    (tmp_path / "m.nnet").write_text(NNET, newline="\r\n")
    x = (np.clip(X, [-1, -2], [1, 2]) - [0.5, 0]) / [2, 4]
    expected = (np.maximum(x @ W[0].T + B[0], 0) @ W[1].T + B[1]) * 3 + 10
    np.testing.assert_allclose(load_network(tmp_path / "m.nnet")(X), expected)


def test_a_damaged_nnet_file_is_refused(tmp_path):
    cut = [NNET[:length] for length in range(len(NNET) - 1)]
    edits = [("0.25", "nan"), ("-3,4", "-3"), ("2,4,3", "2,0,3"), ("0.25", "x")]
    for text in [*cut, NNET + "1,\n", *(NNET.replace(*edit) for edit in edits)]:
        (tmp_path / "m.nnet").write_text(text)
        with pytest.raises(InputError, match=r"m\.nnet"):
            load_network(tmp_path / "m.nnet")


def with_header(*lines):
    return "\n".join([*lines, *NNET.splitlines()[8:], ""])


@pytest.mark.parametrize(
    "header",
    [
        "2, 2, 1, 2,|2, 2, 1,|Not used|-6.55e4,-6.55e4,|6.55e4,6.55e4,|0.0,0.0,0.0,|1.0,1.0,1.0,",
        "2, 1, 1, 2,|1, 2, 1,|Not used|-6.55e4,|6.55e4,|0.0,0.0,|1.0,1.0,",
        "2, 2, 1, 2,|2, 2, 1,|Not used|-1.0f10|1.0e10|0|1",
        "2 |2 , 2 , 1 |0|0|0|0|0",
        "2,2,1,2,|2,2,1,|0,|0,0,|0,0,|0.0,0.0,0.0,|1.0,1.0,1.0,",
        "2,2,1,2,|2,2,1,|0,|0,0,|0,0,|0,0,0,|0,0,0,",
    ],
)
def test_nnet_headers_that_scale_nothing_leave_the_plain_network(tmp_path, header, caplog):
    (tmp_path / "m.nnet").write_text(with_header(*header.split("|")))
    expected = np.maximum(X @ W[0].T + B[0], 0) @ W[1].T + B[1]
    np.testing.assert_allclose(load_network(tmp_path / "m.nnet")(X), expected)
    assert not caplog.text


def test_one_limit_mean_and_range_serve_all_inputs(tmp_path, caplog):
    (tmp_path / "m.nnet").write_text(with_header("2", "2,2,1", "0", "-1", "2", "0.5", "4"))
    x = (np.clip(X, -1, 2) - 0.5) / 4
    expected = np.maximum(x @ W[0].T + B[0], 0) @ W[1].T + B[1]
    np.testing.assert_allclose(load_network(tmp_path / "m.nnet")(X), expected)
    assert "the output is not scaled" in caplog.text


def test_a_mat_file_says_that_one_activation_skips_the_last_layer(tmp_path, caplog):
    network = load_network(write_mat(tmp_path), activation="relu, tanh")
    np.testing.assert_allclose(
        network(X), np.tanh(np.maximum(X @ W[0].T + B[0], 0) @ W[1].T + B[1])
    )
    assert not caplog.text
    load_network(write_mat(tmp_path), activation="tanh")
    assert "tanh follows every layer but the last" in caplog.text


def write_mat(folder, **variables):
    cells = {"W": np.empty(2, object), "b": np.empty(2, object)}
    for i in range(2):
        cells["W"][i], cells["b"][i] = W[i], np.array(B[i])
    scipy.io.savemat(folder / "m.mat", cells | variables)
    return folder / "m.mat"


@pytest.mark.parametrize(
    ("variables", "choices"),
    [
        ({"act_fcns": ["tanh", "linear"]}, {}),
        ({"act_fcns": np.array(["tansig", "purelin"], object)}, {}),
        ({}, {"activation": "tanh"}),
    ],
)
def test_a_mat_file_or_the_user_names_the_activations(tmp_path, variables, choices):
    network = load_network(write_mat(tmp_path, **variables), **choices)
    np.testing.assert_allclose(network(X), np.tanh(X @ W[0].T + B[0]) @ W[1].T + B[1])


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({}, "no act_fcns"),
        ({"act_fcns": ["relu"]}, "1 activations"),
        ({"act_fcns": ["relu", "softmax"]}, "softmax"),
        ({"act_fcns": ["relu", "linear"], "means": [1, 2]}, "means"),
        ({"act_fcns": ["relu"], "W": [[np.nan]], "b": 0}, "NaN"),
    ],
)
def test_an_incomplete_mat_file_is_refused(tmp_path, variables, words):
    with pytest.raises(InputError, match=words):
        load_network(write_mat(tmp_path, **variables))
