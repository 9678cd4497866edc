"""Fit the rover's model to MuJoCo, and measure what the model leaves out.

Run `python -m training.rover_model [rover|turtlebot]`. It prints the numbers in that scenario.
"""

from __future__ import annotations

import sys

import numpy as np
from scipy.optimize import least_squares

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.plants.models import ready_model
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.scenario.load import load_scenario
from nfl_safety_monitor.simulation.rover import Rover, demo_world

_LAGS = ("speed_lag", "turn_lag")
_HEADING = 2
#: By example, a place with room round it.
_OPEN_GROUND = {"rover": (3.0, 0.0), "turtlebot": (0.0, 0.0)}
_RUN_STEPS = 30


def drive(
    plant: Plant, count: int, seed: int, room: str = "rover"
) -> tuple[Floats, Floats, Floats]:
    """(before, command, after) of `count` periods without a contact.

    The commands jump at random between any values, the corners of the limits, and a stop: a gate
    that opens and closes is rougher on the base than any policy.
    """
    rng, limits = np.random.default_rng(seed), plant.input_limits
    rover = Rover(plant.dt, world=demo_world(room))
    assert limits is not None
    rows: list[tuple[Floats, Floats, Floats]] = []
    while len(rows) < count:
        rover.place(*_OPEN_GROUND[room], rng.uniform(-np.pi, np.pi))
        for step in range(_RUN_STEPS):
            if step == 0 or rng.random() < 0.3:
                corner = np.where(rng.random(2) < 0.5, limits.lower, limits.upper)
                command = rng.choice([rng.uniform(limits.lower, limits.upper), corner, np.zeros(2)])
            before = rover.state
            rover.advance(command)
            if rover.touching:
                break
            rows.append((before, command, rover.state))
    before, commands, after = map(np.array, zip(*rows[:count], strict=True))
    return before, commands, after


def residuals(plant: Plant, before: Floats, commands: Floats, after: Floats) -> Floats:
    """The process noise that each period would need."""
    errors = after - plant.step(before, commands)
    errors[:, _HEADING] = (errors[:, _HEADING] + np.pi) % (2 * np.pi) - np.pi
    return errors


def fit_lags(dt: float, periods: tuple[Floats, Floats, Floats]) -> dict[str, float]:
    def errors(lags: Floats) -> Floats:
        parameters = dict(zip(_LAGS, lags, strict=True))
        model = ready_model("differential_drive_lag", dt=dt, parameters=parameters)
        return residuals(model, *periods).ravel()

    lags = least_squares(errors, [0.2, 0.2], bounds=(0.02, 2), diff_step=1e-3).x
    return dict(zip(_LAGS, lags.round(3).tolist(), strict=True))


def main(room: str = "rover") -> None:
    plant = load_scenario(example_path(room)).plant
    print("lags that fit 2,000 periods best:", fit_lags(plant.dt, drive(plant, 2000, 0, room)))
    worst = np.abs(residuals(plant, *drive(plant, 10000, 1, room))).max(axis=0)
    print("the scenario's model over 10,000 other periods:")
    for name, error, bound in zip(plant.states, worst, plant.process_noise[0][1], strict=True):
        print(f"  {name:<10} largest residual {error:.4f}, process_noise {bound:g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
