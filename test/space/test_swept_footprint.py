"""The swept footprint holds every corner of every run of a base with noise in its own frame."""

import numpy as np
import pytest
from wheeled_support import Rig, Scanner, twist

from nfl_safety_monitor.reach.forward import segments
from nfl_safety_monitor.space.geometry.footprint import Footprint
from nfl_safety_monitor.space.geometry.sweep import BEGINS, COS, ENDS, SUPPORTS, X, sweep

SHAPES = (
    [[0.5, 0.2], [-0.3, 0.2], [-0.3, -0.2], [0.5, -0.2]],
    [[0.4, 0.3], [0.0, 0.1], [-0.3, 0.3], [-0.3, -0.3], [0.4, -0.3]],
)


def rates(state, command, signs, p):
    """`signs` chooses each of the five noises, from -1 to 1."""
    _, _, heading, speed, turn = state
    wanted = p["speed_gain"] * np.clip(command[0], -p["top_speed"], p["top_speed"])
    velocity = speed * (1 + signs[0] * p["slip_noise"] + 1j * signs[1] * p["side_noise"])
    push = p["speed_noise"] * (abs(wanted) + abs(speed)) / 2 + p["surge"] * abs(turn)
    twitch = p["turn_noise"] * (abs(command[1]) + abs(turn)) / 2 + p["veer"] * abs(speed)
    most = p["max_acceleration"]
    return np.array(
        [
            (velocity * np.exp(1j * heading)).real,
            (velocity * np.exp(1j * heading)).imag,
            turn * (1 + signs[2] * p["turn_slip_noise"]),
            np.clip((wanted - speed) / p["speed_lag"], -most, most)
            + signs[3] * push / p["speed_lag"],
            (command[1] - turn + signs[4] * twitch) / p["turn_lag"],
        ]
    )


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 9, 10])
def test_no_corner_leaves_the_swept_ground_whenever_the_fallback_takes_over(tmp_path, seed):
    rng = np.random.default_rng(seed)
    shares = (
        "speed_noise",
        "turn_noise",
        "surge",
        "veer",
        "slip_noise",
        "side_noise",
        "turn_slip_noise",
    )
    parameters = {name: float(rng.choice([0, 0.05, 0.2])) for name in shares}
    parameters |= {"speed_lag": 0.2, "turn_lag": 0.12, "speed_gain": 0.9, "top_speed": 0.8}
    parameters["max_acceleration"] = float(rng.choice([1.5, 1e4]))
    rig = Rig(np.array([[7, 0.1]]), (Scanner(view=2 * np.pi),), SHAPES[seed % 2])
    document = rig.document()
    document["plant"]["parameters"] = parameters
    document["monitor"]["watch_assumptions"] = False
    rig.guarded(tmp_path, document)
    held, command = rng.uniform([-0.6, -1.5], [1, 1.5], (2, 2))
    rig.drive(0.51, tuple(held))
    cycle, delay = rig.tell("cmd_vel_in", twist(*command)), 0.03
    (path,), estimate = cycle.envelope.paths, cycle.envelope.estimate
    corners, sent = np.array(rig.outline) @ [1, 1j], rig.now - estimate.time
    assert cycle.gate_open
    runs, spread = 24, estimate.radius * [0, 0, 0, 1, 1]
    state = (estimate.center + spread * rng.choice([-1, 1], (runs, 5))).T
    begins = sent + delay + 0.02 * rng.integers(2, size=runs)
    ends = np.maximum(sent + delay + 0.145 * rng.uniform(-0.5, 2, runs).clip(0, 1), begins)
    signs, flips = rng.choice([-1, 1], (5, runs)), rng.choice([0, 0.02], runs)
    for step in range(1000):
        time = step * 1e-3
        if step % 25 == 0:
            patches = path.patches[
                (path.patches[:, BEGINS] <= time) & (time <= path.patches[:, ENDS])
            ]
            points = state[0] + 1j * state[1] + np.outer(corners, np.exp(1j * state[2]))
            assert gap_to(patches, path.directions, points) <= 2e-4
        signs = np.where(rng.random((5, runs)) < flips, -signs, signs)
        now = np.where(time + 5e-4 < begins, held[:, None], np.outer(command, time + 5e-4 < ends))
        state = state + 1e-3 * rates(
            state + 5e-4 * rates(state, now, signs, parameters), now, signs, parameters
        )


@pytest.mark.parametrize("turn", [0.1, 0.4, 0.79, 1.5])
def test_a_patch_holds_every_corner_when_the_heading_is_tied_to_the_position(turn):
    """On a curve, the heading and the place share one unknown. The part lies ahead of the centre,
    as a fork does, so its rear corners swing inward."""
    rng, part = np.random.default_rng(0), np.add(SHAPES[0], [1, 0])
    corners = part @ [1, 1j]
    footprint = Footprint(np.abs(corners).max(), part)
    for shift in rng.uniform(-0.5, 0.5, (10, 2)) * turn:
        piece = np.zeros((1, segments.COLUMNS))
        piece[0, segments.GENERATORS : segments.GENERATORS + 3] = *shift, turn
        patches = sweep(footprint, piece)
        for share in np.linspace(-1, 1, 9):
            for point in share * complex(*shift) + corners * np.exp(1j * share * turn):
                assert gap_to(patches, footprint.directions, point) <= 0


def gap_to(patches, directions, points):
    """The farthest that any of the points lies outside all the patches."""
    offsets = np.reshape(points, (-1, 1)) - patches[:, X : X + 2] @ [1, 1j]
    local = offsets / (patches[:, COS : COS + 2] @ [1, 1j])
    along = np.stack([local.real, local.imag], axis=-1) @ directions.T
    return (along - patches[:, SUPPORTS:]).max(axis=2).min(axis=1).max()
