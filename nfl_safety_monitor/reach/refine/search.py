"""One thread's refinement: it allocates the tree, runs the kernel, and reads the findings out."""

from __future__ import annotations

import math
from time import monotonic

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.record import zeros
from nfl_safety_monitor.plants.kernels.dynamics import fault_of
from nfl_safety_monitor.reach.compiled import Worker
from nfl_safety_monitor.reach.engine import NEVER, Findings
from nfl_safety_monitor.reach.refine.counterexamples import CounterexampleSearch
from nfl_safety_monitor.reach.refine.kinks import new_brancher
from nfl_safety_monitor.reach.refine.refiner import UNSHARPENED, Refiner, refine
from nfl_safety_monitor.reach.refine.sharpen import Sharpener
from nfl_safety_monitor.reach.refine.tree import NO, ROOT, new_tree


class Search:
    """Refines what a first pass found, in a tree of up to `nodes` cells. `inner` is the box round
    the simulated runs, and may be shared with other threads.
    """

    def __init__(
        self, worker: Worker, seeker: CounterexampleSearch, nodes: int, tighten: bool, inner: Floats
    ) -> None:
        work, n = worker.grid.work, worker.loop.states
        self._worker, self._seeker, self._tree = worker, seeker, new_tree(work, nodes)
        self._sharpener = Sharpener(
            work=work,
            falsifier=seeker.falsifier,
            brancher=new_brancher(worker.loop),
            inner=inner,
            worth=zeros(len(work.tube), inner.shape[1]),
            tried=zeros(*inner.shape),
            rows=work.tube.reshape(inner.shape),
            direction=zeros(n),
            votes=zeros(n),
        )
        self._refiner = Refiner(
            grid=worker.grid,
            tree=self._tree,
            sharpener=self._sharpener,
            tighten=tighten,
            stuck=zeros(*inner.shape),
        )
        self._hull = self._tree.tubes[ROOT].reshape(work.tube.shape)[:, :, :n].transpose(1, 0, 2)

    def begin(self, known: Findings, cleared: Floats, pass_time: float) -> None:
        """Makes the root of the tree from `known`, whose box at step 0 is the cell to refine.
        `cleared` is as in `Checks`, and `pass_time` is the seconds that one pass takes.
        """
        tree, refiner = self._tree, self._refiner
        self._hull[:] = known.hull
        tree.unproved[ROOT], tree.cleared[ROOT] = [*known.unproved, known.blow_up], cleared
        tree.parents[ROOT] = tree.left[ROOT] = tree.right[ROOT] = NO
        tree.axes[ROOT], tree.urgency[ROOT], tree.used, tree.free_count = UNSHARPENED, 1.0, 1, 0
        refiner.stuck[:], refiner.cells, refiner.splits, refiner.reserve = 0, 1, 0, pass_time / 3
        self._sharpener.closest = math.inf
        self._sharpener.brancher.pause = self._sharpener.brancher.pause_left = 0

    def run(self, deadline: float) -> bool:
        """Refines until the deadline. Returns whether it ended earlier, with nothing left to do."""
        seeker, refiner = self._seeker, self._refiner
        self._sharpener.search_deadline = deadline - seeker.cost
        while refiner.tighten or not seeker.is_unsafe:
            refine(refiner, self._worker.obstacle, deadline)
            if not seeker.falsifier.found:
                return monotonic() < deadline
            seeker.take_candidate()
        return True

    def findings(self) -> Findings:
        """What is proved of the whole cell so far."""
        *unproved, blow_up = map(int, self._tree.unproved[ROOT].tolist())
        fault = "" if blow_up == NEVER else fault_of(self._worker.loop.dynamics)
        pairs = zip(self.cleared.tolist(), unproved, strict=True)
        margins = [cleared if step == NEVER else 0.0 for cleared, step in pairs]
        return Findings(self._hull.copy(), unproved, margins, blow_up, self._refiner.cells, fault)

    @property
    def cleared(self) -> Floats:
        cleared: Floats = self._tree.cleared[ROOT]
        return cleared

    def first_axis(self) -> int:
        """The axis along which the whole start set was split, or NO."""
        return int(max(self._tree.axes[max(self._tree.left[ROOT], ROOT)], NO))
