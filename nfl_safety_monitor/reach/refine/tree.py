"""The cells of a refinement, as the leaves of a binary tree.

Every node holds what is true of all the cells below it. The root is therefore always a sound
answer, and the cell that is responsible for any part of it is found by walking down.
"""

from __future__ import annotations

import math

import numpy as np

from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.lanes import LANES, larger, load, smaller, store
from nfl_safety_monitor.jit.record import Indices, Matrix, Record, Stack, Vector, zeros
from nfl_safety_monitor.reach.engine import NEVER
from nfl_safety_monitor.reach.forward.cell import Pass

#: Stands in for a node or an axis where there is none.
NO = -1
ROOT = 0


class Tree(Record):
    #: By node: rows 2k and 2k + 1 are the padded lower and upper bounds of step k.
    tubes: Stack
    #: By node: `Checks.unproved`, and then the first step with no finite bounds. The steps are
    #: stored as floats, which hold them exactly. `cleared` is `Checks.cleared`.
    unproved: Matrix
    cleared: Matrix
    #: By node: how badly the proof fails, or 0 if it holds or no split is left to try.
    urgency: Vector
    parents: Indices
    left: Indices
    right: Indices
    #: By leaf: the axis to split it along.
    axes: Indices
    used: int
    #: The first `free_count` entries are nodes below `used` that can be used again.
    free: Indices
    free_count: int


def node_bytes(work: Pass) -> int:
    return int(work.tube.nbytes) + 16 * len(work.checks.roles) + 64


def new_tree(work: Pass, nodes: int) -> Tree:
    steps, _, width = work.tube.shape
    links = ("parents", "left", "right", "axes", "free")
    return Tree(
        tubes=zeros(nodes, 2 * steps, width),
        unproved=zeros(nodes, len(work.checks.roles) + 1),
        cleared=zeros(nodes, len(work.checks.roles)),
        urgency=zeros(nodes),
        **{name: np.zeros(nodes, dtype=np.int64) for name in links},
    )


@kernel
def spare_nodes(tree: Tree) -> int:
    return len(tree.urgency) - tree.used + tree.free_count


@kernel
def release(tree: Tree, node: int) -> None:
    tree.free[tree.free_count] = node
    tree.free_count += 1


@kernel
def _new_node(tree: Tree) -> int:
    if tree.free_count:
        tree.free_count -= 1
        node = tree.free[tree.free_count]
    else:
        node, tree.used = tree.used, tree.used + 1
    tree.parents[node] = tree.left[node] = tree.right[node] = tree.axes[node] = NO
    return int(node)


@kernel
def add_leaf(tree: Tree, work: Pass, blow_up: int, urgency: float, axis: int) -> int:
    """A node for the cell that `work` has just run."""
    node, checks, tube = _new_node(tree), work.checks, work.tube
    for k in range(len(tube)):
        for j in range(0, tube.shape[2], LANES):
            store(tree.tubes, (node, 2 * k, j), load(tube, (k, 0, j)))
            store(tree.tubes, (node, 2 * k + 1, j), load(tube, (k, 1, j)))
    for r in range(len(checks.roles)):
        tree.unproved[node, r], tree.cleared[node, r] = checks.unproved[r], checks.cleared[r]
    tree.unproved[node, len(checks.roles)] = blow_up
    tree.urgency[node], tree.axes[node] = urgency if axis != NO else 0.0, axis
    return node


@kernel
def inherit(tree: Tree, node: int, work: Pass) -> int:
    """Copies the node's tube and proofs into `work`, as the start for a part of its cell. Returns
    the node's first step with no finite bounds.
    """
    checks, tube = work.checks, work.tube
    for k in range(len(tube)):
        for j in range(0, tube.shape[2], LANES):
            store(tube, (k, 0, j), load(tree.tubes, (node, 2 * k, j)))
            store(tube, (k, 1, j), load(tree.tubes, (node, 2 * k + 1, j)))
    for r in range(len(checks.roles)):
        checks.known[r], checks.known_cleared[r] = tree.unproved[node, r], tree.cleared[node, r]
        checks.unproved[r], checks.cleared[r] = NEVER, math.inf
    return int(tree.unproved[node, len(checks.roles)])


@kernel
def adopt(tree: Tree, node: int, left: int, right: int) -> None:
    """Gives the node two children that together cover its cell. They may be the same node."""
    tree.left[node], tree.right[node] = left, right
    tree.parents[left] = tree.parents[right] = node
    refresh(tree, node)


@kernel
def refresh(tree: Tree, node: int) -> None:
    """Recomputes a node from its children, as the weaker of their claims, and then every node above
    it.
    """
    tubes = tree.tubes
    while node != NO:
        a, b = tree.left[node], tree.right[node]
        for row in range(0, tubes.shape[1], 2):
            for j in range(0, tubes.shape[2], LANES):
                lower = smaller(load(tubes, (a, row, j)), load(tubes, (b, row, j)))
                upper = larger(load(tubes, (a, row + 1, j)), load(tubes, (b, row + 1, j)))
                store(tubes, (node, row, j), lower)
                store(tubes, (node, row + 1, j), upper)
        for r in range(tree.unproved.shape[1]):
            tree.unproved[node, r] = min(tree.unproved[a, r], tree.unproved[b, r])
        for r in range(tree.cleared.shape[1]):
            tree.cleared[node, r] = min(tree.cleared[a, r], tree.cleared[b, r])
        tree.urgency[node] = max(tree.urgency[a], tree.urgency[b])
        node = tree.parents[node]


@kernel
def prune(tree: Tree, node: int) -> None:
    """Frees the leaves below nodes that need no more work, from this one up."""
    while node != NO and tree.urgency[node] == 0.0:
        a, b = tree.left[node], tree.right[node]
        if tree.left[a] != NO or tree.left[b] != NO:
            return
        release(tree, a)
        if b != a:
            release(tree, b)
        tree.left[node] = tree.right[node] = tree.axes[node] = NO
        node = tree.parents[node]


@kernel
def most_urgent_leaf(tree: Tree) -> int:
    node = ROOT
    while tree.left[node] != NO:
        a, b = tree.left[node], tree.right[node]
        node = a if tree.urgency[a] >= tree.urgency[b] else b
    return node


@kernel
def outermost_leaf(tree: Tree, row: int, axis: int) -> int:
    """The leaf that sets one bound of the root's tube."""
    node, sign = ROOT, 1.0 if row % 2 else -1.0
    while tree.left[node] != NO:
        a, b = tree.left[node], tree.right[node]
        node = a if sign * tree.tubes[a, row, axis] >= sign * tree.tubes[b, row, axis] else b
    return node
