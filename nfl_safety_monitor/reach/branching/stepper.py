"""Takes one branch through one phase of a step, by loading it into the kernels' zonotope."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.reach.branching.branch import Branch
from nfl_safety_monitor.reach.branching.cutting import where_ahead
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.forward.cell import BEGIN, DECIDE, MOVE
from nfl_safety_monitor.reach.forward.grid import run_grid

#: An action's part of a branch is cut against this many other actions, those with the greatest
#: scores.
_RIVALS = 3


class UnboundedError(Exception):
    """A step has no finite bounds."""


class Stepper:
    """Moves branches with one worker, whose checks add up over all calls since the last `begin`.

    Each method raises `UnboundedError` if the bounds blow up.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker, self._loop = worker, worker.loop
        self._joint, self._tube = worker.loop.joint, worker.grid.work.tube
        n, first = worker.loop.states, worker.loop.command_column
        self._commands = slice(first, first + worker.loop.inputs)
        #: The columns that last from one step to the next: the state and the memory.
        self.columns = np.r_[:n, first : first + worker.loop.memory.size]
        self._is_dropped = ~np.isin(np.arange(self._joint.width), self.columns)

    def begin(self, cell: Floats) -> Branch:
        """The branch of step 0, from a (2, n) box of starts."""
        self._tube[0, :, : cell.shape[1]] = cell
        self._run(BEGIN, 0)
        return self._read_state_and_memory()

    def decide(self, branch: Branch, k: int, *, splits: bool) -> list[Branch]:
        """Adds step k's command to a branch. If it `splits`, it returns one branch for each action
        that may be chosen.
        """
        self._load(branch)
        self._run(DECIDE, k)
        decided, memory = self._read(), self._loop.memory
        possible = np.flatnonzero(memory.possible).tolist()
        if not splits or len(possible) < 2 or (k == 0 and self._loop.commanded):
            return [decided]
        possible.sort(key=lambda action: -decided.rows[0, memory.score_column + action])
        parts = [self._where_chosen(decided, action, possible) for action in possible]
        return [part for part in parts if part is not None] or [decided]

    def move(self, branch: Branch, k: int) -> Branch:
        """Applies the plant to a branch that `decide` gave, and checks step k + 1."""
        self._load(branch)
        self._run(MOVE, k)
        return self._read_state_and_memory()

    def _where_chosen(self, branch: Branch, action: int, possible: list[int]) -> Branch | None:
        """The part of a branch in which `action` may win, with that action as its exact command.
        None if it cannot win.
        """
        memory, commands = self._loop.memory, self._commands
        for other in [each for each in possible if each != action][:_RIVALS]:
            part = where_ahead(branch, memory.score_column + action, memory.score_column + other)
            if part is None:
                return None
            branch = part
        rows, slack, lower, upper = (each.copy() for each in branch)
        rows[1:, commands] = slack[commands] = 0.0
        rows[0, commands] = lower[commands] = upper[commands] = memory.actions[action]
        return Branch(rows, slack, lower, upper)

    def _run(self, phase: int, k: int) -> None:
        grid = self._worker.grid
        grid.phase, grid.step = phase, k
        if run_grid(grid, self._worker.obstacle, 0, 1)[1] != NEVER:
            raise UnboundedError

    def _load(self, branch: Branch) -> None:
        joint, (count, width) = self._joint, branch.rows.shape
        joint.rows[:count, :width], joint.slack[:width] = branch.rows, branch.slack
        joint.lower[:width], joint.upper[:width], joint.count = branch.lower, branch.upper, count

    def _read(self) -> Branch:
        """A copy of the kernels' zonotope, as a branch."""
        joint, width = self._joint, self._joint.width
        vectors = (each[:width].copy() for each in (joint.slack, joint.lower, joint.upper))
        return Branch(joint.rows[: joint.count, :width].copy(), *vectors)

    def _read_state_and_memory(self) -> Branch:
        """As `_read`, with all columns but the state and the memory set to 0."""
        branch = self._read()
        for each in branch:
            each[..., self._is_dropped] = 0.0
        return branch
