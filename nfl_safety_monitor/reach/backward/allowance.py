"""How the steps of one query share its time, and the size of its answer. No proof rests on it."""

from __future__ import annotations

from time import monotonic
from typing import NamedTuple


class Share(NamedTuple):
    """When a step must end, and the half-spaces that its search may make."""

    deadline: float
    rows: int


class Allowance:
    """Shares out the time until `deadline`, and `rows` half-spaces, among the steps of a query.

    The last step, which is the one asked for and the hardest, weighs as much as all the others
    together. Each of those weighs its number of steps. What a step leaves unused goes to the later
    ones.

    Every step's search gets at least `least_rows`, and each step may add `extra_rows` to what its
    search makes.
    """

    def __init__(
        self, steps: int, *, deadline: float, rows: int, least_rows: int, extra_rows: int
    ) -> None:
        self._weights = [*range(1, steps), max(steps, sum(range(steps)))]
        self._deadline, self._rows = deadline, rows
        self._least_rows, self._extra_rows = least_rows, extra_rows

    def share(self, k: int) -> Share:
        """Step k's share of what is left."""
        weights, now = self._weights[k - 1 :], monotonic()
        spare = self._rows - (self._least_rows + self._extra_rows) * len(weights)
        rows = self._least_rows + spare * weights[0] // sum(weights)
        return Share(now + (self._deadline - now) * weights[0] / sum(weights), rows)

    def spend(self, rows: int) -> None:
        self._rows -= rows
