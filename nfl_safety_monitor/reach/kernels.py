"""Lists the kernels that the analysis of a problem can reach, so that no others are compiled.

No proof rests on these lists: a kernel that one misses is loaded by its first call.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from nfl_safety_monitor.networks import forward, joins, ranges, relaxation, sparse, swamping
from nfl_safety_monitor.networks.activations import Join
from nfl_safety_monitor.networks.curves import CLIP, encode
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.plants.kernels import forms
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.forward import (
    affine,
    cell,
    closed_form,
    continuous,
    controller_memory,
    grid,
    remainders,
)
from nfl_safety_monitor.reach.forward.loop import has_large_network
from nfl_safety_monitor.reach.problem import Problem
from nfl_safety_monitor.reach.refine import (
    falsifier,
    gradient,
    kinks,
    refiner,
    sharpen,
    substitution,
    unrolled,
)
from nfl_safety_monitor.sets import comparison, ellipsoid
from nfl_safety_monitor.sets.shapes import Box

#: The kernels by which a pass says which axis of its start is best split.
FOR_BLAME = (forward.assign_blame, forms.blame_symbols)
_EQUATIONS = (forms.evaluate_forms, relaxation)


def for_passes(problem: Problem, method: str, *, any_start: bool = True) -> Iterator[object]:
    """The kernels of a pass by one of the compiled methods. Without `any_start`, every start set is
    a box.
    """
    yield from for_plant(problem.plant)
    yield from for_network(problem.policy)
    if method != "affine" and problem.is_linear:
        yield closed_form
    if has_large_network(problem):
        yield from (swamping, remainders, ellipsoid, ranges)
    if any_start or problem.avoid:
        yield comparison.clearance
    if any(role != "avoid" and not isinstance(x.shape, Box) for role, _, x in problem.regions):
        yield comparison.is_within
    if not (problem.sensor.is_linear and problem.law.is_plain):
        yield from (affine.observe_equations, affine.apply_equations, *_EQUATIONS)
    if not problem.law.is_plain or problem.sensor.outside is not None:
        yield from (controller_memory, affine.finish_outputs, affine.take_state_and_memory)
        yield cell.run_phase


def for_search(problem: Problem, *, refines: bool, tightens: bool = True) -> Iterator[object]:
    """The kernels of the search for a counterexample and, if it `refines`, of the splitting of
    cells.

    Without `tightens`, refinement ends as soon as the verdict is decided.
    """
    yield falsifier.falsify
    if refines:
        yield refiner
    if refines and problem.is_linear:
        yield forward.record
    if refines and tightens and problem.is_linear:
        yield from (sharpen, kinks, unrolled, forward.list_relaxed)
    if refines and not problem.is_linear:
        yield from FOR_BLAME
    if not problem.is_linear or problem.plant.time == "continuous":
        yield from (gradient, substitution)
    if problem.plant.time == "continuous":
        yield falsifier.judge_path


def for_plant(plant: Plant) -> Iterator[object]:
    """The kernels that move this plant under given commands."""
    yield grid
    if plant.time == "continuous":
        yield from (continuous, *_EQUATIONS)
    elif not isinstance(plant, LinearPlant):
        yield from (affine.apply_equations, *_EQUATIONS)


def for_network(network: Network) -> Iterator[object]:
    """The optional kernels that this network's layers need."""
    for layer in network.layers:
        if not isinstance(layer.matrix, np.ndarray):
            yield sparse
        if any(encode(each)[0] != CLIP for each in set(layer.activations)):
            yield relaxation
        if any(isinstance(each, Join) for each in layer.activations):
            yield joins
