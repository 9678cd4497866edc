"""Kernels for the tests of the compiler. Its workers import them from here."""

from nfl_safety_monitor.jit.compiler import entry, optional_part
from nfl_safety_monitor.jit.record import Matrix, Record, Vector


class Counter(Record):
    count: int


class Other(Record):
    count: int


@optional_part
def halved(x: float) -> float:
    return x / 2


@entry
def mixed(
    counter: Counter, rows: Matrix, pair: tuple[float, int], halves: bool, out: Vector
) -> tuple[int, float]:
    counter.count += pair[1]
    for i in range(len(out)):
        out[i] = halved(rows[i, 1]) if halves else rows[i, 1] / pair[0]
    if counter.count < 0:
        raise ValueError
    return counter.count, out[0]
