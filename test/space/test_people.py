"""Among things that move at `obstacle_speed`, the robot is at rest at any contact."""

import numpy as np
import pytest
from wheeled_support import LAGS, Rig, Scanner, blocked, room, twist

from benchmarks.people import CASES, run_episode
from nfl_safety_monitor import InputError
from nfl_safety_monitor.space.scans.blind_sectors import blind_bins, heads_into

SPEED, HALL = 1.0, {"back": -4.0, "front": 7.0, "side": 4.0}
FRONT = Scanner(view=np.radians(200), mount=(0.24, 0.0, 0.0))
BACK = Scanner("rear", (-0.24, 0.0, np.pi), np.radians(200))


def among_people(folder, scanners=None, source=(), **obstacles):
    rig = Rig(room(**HALL), scanners or (Scanner(),))
    return rig.guarded(
        folder, source={"obstacle_speed": SPEED, **dict(source)}, obstacles=obstacles
    )


def test_a_robot_with_a_blind_sector_drives_and_turns_but_does_not_back(tmp_path):
    rig = among_people(tmp_path)
    rig.drive(0.5)
    answers = rig.drive(2, (0.6, 0.3)) + rig.drive(1.5, (0.0, -1.0))
    assert not blocked(answers)
    assert answers[-1].proved_for == np.inf and "at rest at any contact" in answers[-1].reason
    place = rig.drive(1, (0, 0)) and rig.place
    assert blocked(rig.drive(1, (-0.3, 0.0))) == 1 and abs(rig.place - place) < 0.001


def test_a_guarded_blind_sector_keeps_it_standing(tmp_path):
    rig = among_people(tmp_path, blind_sectors="guarded")
    rig.drive(0.5)
    answers = rig.drive(1, (0.6, 0.0))
    assert blocked(answers) == 1 and "may come at obstacle_speed" in answers[-1].reason


@pytest.mark.parametrize("scanners", [(Scanner(view=2 * np.pi),), (FRONT, BACK)])
def test_a_robot_that_sees_behind_may_back(tmp_path, scanners):
    rig = among_people(tmp_path, scanners)
    rig.drive(0.5)
    assert not blocked(rig.drive(1.5, (-0.4, 0.0)))


def test_a_masked_sector_is_blind_too(tmp_path):
    rig = among_people(tmp_path, (Scanner(view=2 * np.pi),), {"masked": [[2.4, 3.9]]})
    rig.drive(0.5)
    assert not blocked(rig.drive(1.5, (0.5, 0.0)))


@pytest.mark.parametrize("seed", range(8))
def test_somebody_who_runs_at_it_from_in_view_finds_it_at_rest(tmp_path, seed):
    """They stand still until a random moment, so each distance of braking is tried."""
    rng = np.random.default_rng(seed)
    rig = among_people(tmp_path, (FRONT, BACK) if seed % 2 else None)
    walls, person = rig.posts, 2.2 + 1j * rng.uniform(-1, 1)
    command, starts, fastest = (rng.uniform(0.4, 1), rng.uniform(-0.1, 0.1)), rng.uniform(0, 1.5), 0
    for tick in range(600):
        if tick / 100 > starts:
            person += 0.01 * SPEED * (rig.place - person) / abs(rig.place - person)
        rig.posts = np.vstack([walls, [person, 0.2]])
        rig.drive(0.01, command)
        speed = abs(rig.rates[0]) + 0.31 * abs(rig.rates[1])
        fastest = max(fastest, speed)
        if rig.gap() <= 0:
            break
    assert rig.gap() <= 0 and speed <= 0.01 and fastest > 0.2


@pytest.mark.parametrize("seed", [*range(5), "on the spot"])
def test_it_is_at_rest_by_the_time_that_the_proof_says(tmp_path, seed):
    rig, held, command = among_people(tmp_path), np.array([0, 1.5]), np.array([0, 1.5])
    if seed != "on the spot":
        held, command = np.random.default_rng(seed).uniform([0, -1.5], [1, 1.5], (2, 2))
    rig.drive(0.81, tuple(held))
    cycle = rig.tell("cmd_vel_in", twist(*command))
    (path,), estimate = cycle.envelope.paths, cycle.envelope.estimate
    begins = rig.now - estimate.time + 0.03
    rates, rests = np.abs(estimate.center[3:]) + estimate.radius[3:], 0.0
    rates *= np.sign(estimate.center[3:])
    for time in np.arange(0, 2, 0.001):
        target = held if time < begins else command if time < begins + 0.145 else 0
        rates = rates + 0.001 * (0.99 * (target - rates)) / LAGS
        rests = time if abs(rates[0] + 1j * rates[1] * (0.25 + 0.18j)) > 0.01 else rests
    assert rests <= path.rests_after < rests + 0.3


def test_somebody_who_has_passed_through_the_blind_sector_does_not_strand_it(tmp_path):
    rig = among_people(tmp_path)
    walls = rig.posts
    rig.drive(1.5, (0.5, 0.0))
    rig.drive(1.5, (0.0, 0.0))
    for along in np.arange(1.0, -3.0, -0.05):
        rig.posts = np.vstack([walls, [rig.place + along + 0.383j, 0.2]])
        rig.drive(0.1, (0.0, 0.0))
    assert blocked(rig.drive(1.5, (0.5, 0.0))) < 0.2


def test_what_stands_still_in_the_blind_sector_is_still_never_touched(tmp_path):
    rig = among_people(tmp_path)
    rig.posts = np.vstack([rig.posts, [-0.22 + 0.29j, 0.08]])
    rig.place = rig.odometry_place = -1.0 + 0j
    rig.guarded(tmp_path, source={"obstacle_speed": 0.05})
    while rig.place.real < -0.05 and rig.tick < 1500:
        rig.drive(0.1, (0.1, 0.0))
    rig.drive(4, (0.0, -1.0))
    assert rig.least_gap > 0


def test_a_rest_speed_of_zero_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"rest_speed.*give a small speed"):
        among_people(tmp_path, rest_speed=0)


@pytest.mark.parametrize("seed", range(20))
def test_no_velocity_well_inside_a_blind_sector_is_missed(seed):
    rng = np.random.default_rng(seed)
    first, width = rng.uniform(-7, 7), rng.uniform(0.05, 5)
    edges = first + np.array([0, width, 2 * np.pi])
    bins = [blind_bins(edges, np.array([True, False]))]
    for share, is_blind in ((rng.uniform(0.2, 0.8), True), (1 + 0.1 / width, False)):
        velocity = 0.3 * np.exp(1j * (first + share * width))
        velocities = np.array([[velocity.real, velocity.imag]])
        assert heads_into(bins, velocities, 0.01) == is_blind
        assert not heads_into(bins, 0.02 * velocities, 0.01)


@pytest.mark.parametrize("seed", range(2))
def test_it_crosses_a_crowd_that_an_unguarded_robot_runs_into(seed):
    gated, bare = (run_episode(case, 2 * seed) for case in (CASES[0], CASES[2]))
    assert gated["arrived"] and not gated["moving"] and bare["moving"]


def test_a_post_in_the_granted_disc_counts_after_it_has_passed_out_of_view(tmp_path):
    outline = [[0.2, 0.15], [-0.5, 0.15], [-0.5, -0.15], [0.2, -0.15]]
    rig = Rig(np.vstack([room(**HALL), [-0.05 + 0.4j, 0.1]]), (Scanner(view=4.2),), outline)
    rig.guarded(tmp_path, source={"obstacle_speed": 0.1}, obstacles={"clear_at_start": 0.9})
    rig.drive(0.5)
    rig.drive(6, (0.0, -0.5))
    assert rig.heading < -0.4 and rig.least_gap > 0


def test_a_model_s_noise_excuses_no_backing_and_hinders_no_turn(tmp_path):
    rig = Rig(room(**HALL))
    document = rig.document(source={"obstacle_speed": SPEED})
    document["plant"]["parameters"]["surge"] = 0.1
    rig.guarded(tmp_path, document).drive(0.5)
    assert not blocked(rig.drive(1, (0.0, 0.8)))
    assert blocked(rig.drive(2, (-0.06, 0.8))) > 0.9
