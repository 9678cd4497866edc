"""How a base follows its commands: after a delay, with a lag, a gain, and perhaps limits."""

from __future__ import annotations

from math import exp
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Vector
from nfl_safety_monitor.plants.models import NO_LIMIT
from nfl_safety_monitor.recordings.fit.drive import Drive

#: Seconds: the simulation's step, the delays that are tried, and the range of a lag.
_STEP, _DELAYS, _LAGS = 0.01, np.arange(0.0, 1.001, 0.02), (0.04, 2.0)
#: A limit is fitted only where it takes the error down to this share.
_WORTH_A_LIMIT = 0.9
#: Turn rates under this, in rad/s, say nothing of how the base turns.
LEAST_TURN = 0.05


class Response(NamedTuple):
    """rate' = (gain·clip(command, ±top) - rate) / lag, within ±acceleration."""

    lag: float
    gain: float = 1.0
    top: float = NO_LIMIT
    acceleration: float = NO_LIMIT

    def target(self, commands: Floats) -> Floats:
        return self.gain * commands.clip(-self.top, self.top)

    def advance(self, rates: Floats, targets: Floats, seconds: Floats) -> Floats:
        most = self.acceleration * seconds
        return np.asarray(
            rates + ((targets - rates) * -np.expm1(-seconds / self.lag)).clip(-most, most)
        )


class Base(NamedTuple):
    #: Seconds from a command until the odometry's stamps show the response beginning.
    delay: float
    speed: Response
    turn: Response


def fit_base(drive: Drive, delay: float | None = None) -> Base:
    """Fit the responses of the speed and the turn rate, and unless it is given their common delay.
    The fit is by least squares on a run of the model under the recorded commands.
    """
    turns = bool(np.abs(drive.commands[:, 1]).max() >= LEAST_TURN)
    channels = [_Channel(drive, axis) for axis in range(1 + turns)]

    def at(delay: float) -> tuple[float, float, list[Response]]:
        fits = [channel.fit(delay) for channel in channels]
        return sum(error for error, _ in fits), delay, [response for _, response in fits]

    if delay is None:
        rough = min(map(at, _DELAYS[::4]))[1]
        _, delay, responses = min(map(at, _DELAYS[np.abs(_DELAYS - rough) < 0.07]))
    else:
        responses = at(delay)[2]
    for channel, response, name in zip(channels, responses, ("speed", "turn rate"), strict=False):
        if channel.error(delay, response) > 0.6:
            raise InputError(
                f"the odometry's {name} does not follow the commands; check that they are this "
                "robot's, and that nothing else drove it, or choose others with --topic"
            )
    return Base(float(delay), responses[0], responses[1] if turns else Response(responses[0].lag))


class _Channel:
    """The speed or the turn rate."""

    def __init__(self, drive: Drive, axis: int) -> None:
        self._drive, self._axis = drive, axis
        self._times = drive.times[drive.is_commanded]
        self._rates = drive.twists[drive.is_commanded, axis]
        self._grid = np.arange(drive.times[0], drive.times[-1] + _STEP, _STEP)
        self._asked = float(np.abs(drive.commands[:, axis]).max())
        self._size = float(np.linalg.norm(drive.commands_at(self._times)[:, axis])) + 1e-9

    def fit(self, delay: float) -> tuple[float, Response]:
        """The error and the simplest response that is about as good as any.

        Where every command asks for the same and gets less, that counts as a limit and not as a
        gain, since smaller commands would then be followed.
        """
        commands, reached = self._commands(delay), float(np.quantile(np.abs(self._rates), 0.98))
        top = float(np.clip(reached, 0.06 * self._asked, 0.95 * self._asked))
        best = self._fit(commands, Response(0.2), (0, 1))
        for start, free in (
            (Response(0.2, top=top), (0, 1, 2)),
            (Response(0.1, acceleration=2 * top), (0, 1, 3)),
            (Response(0.1, top=top, acceleration=2 * top), (0, 1, 2, 3)),
        ):
            found = self._fit(commands, start, free)
            best = found if found[0] < _WORTH_A_LIMIT * best[0] else best
        return best

    def error(self, delay: float, response: Response) -> float:
        """The response's error, as a share of what was asked or reached, whichever is less."""
        gaps = self._gaps(self._commands(delay), response)
        return float(np.linalg.norm(gaps) / min(self._size, np.linalg.norm(self._rates) + 1e-9))

    def _commands(self, delay: float) -> Floats:
        return np.ascontiguousarray(self._drive.commands_at(self._grid - delay)[:, self._axis])

    def _gaps(self, commands: Floats, response: Response) -> Floats:
        rates = np.empty_like(commands)
        _follow(rates, commands, float(self._drive.twists[0, self._axis]), *map(float, response))
        return np.asarray(np.interp(self._times, self._grid, rates) - self._rates)

    def _fit(
        self, commands: Floats, start: Response, free: tuple[int, ...]
    ) -> tuple[float, Response]:
        """Fit the fields `free` of a response, by their logarithms. A gain away from 1 counts as a
        small error of its own.
        """
        chosen, values = list(free), np.array(start)
        lower = np.log([_LAGS[0], 0.2, 0.05 * self._asked, 0.05 * self._asked])[chosen]
        upper = np.log([_LAGS[1], 3.0, self._asked, 100 * self._asked])[chosen]

        def gaps(logarithms: Floats) -> Floats:
            values[chosen] = np.exp(logarithms)
            return np.append(
                self._gaps(commands, Response(*values)) / self._size, 0.15 * logarithms[1]
            )

        found = least_squares(
            gaps, np.log(values[chosen]), bounds=(lower, upper), diff_step=1e-3, ftol=1e-4
        )
        error = float(np.linalg.norm(gaps(found.x)))
        return error, Response(*(float(f"{each:.3g}") for each in values))


@entry
def _follow(
    rates: Vector, commands: Vector, rate: float, lag: float, gain: float, top: float, most: float
) -> None:
    """Fill `rates` with the response to `commands`, from the first `rate`, in steps of `_STEP`."""
    share = 1.0 - exp(-_STEP / lag)
    for index in range(len(commands)):
        rates[index] = rate
        change = share * (gain * min(max(commands[index], -top), top) - rate)
        rate += min(max(change, -most * _STEP), most * _STEP)
