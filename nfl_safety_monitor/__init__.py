"""Reachability analysis and a runtime safety monitor for neural feedback loops.

The public API is the names in `__all__`, and `Shield`, which is left out of that list because it
imports Gymnasium. The modules below this one are private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nfl_safety_monitor.errors import InputError
    from nfl_safety_monitor.gate.cycle import Cycle
    from nfl_safety_monitor.gate.states import GateState
    from nfl_safety_monitor.monitor.monitor import Monitor
    from nfl_safety_monitor.networks.activations import Activation
    from nfl_safety_monitor.networks.network import Layer, Network
    from nfl_safety_monitor.networks.readers.load import load_network
    from nfl_safety_monitor.plants.equations import EquationPlant
    from nfl_safety_monitor.plants.linear import LinearPlant
    from nfl_safety_monitor.plants.models import ready_model
    from nfl_safety_monitor.plants.observation import ExpressionObservation, Observation
    from nfl_safety_monitor.reach.analyzer import Analyzer
    from nfl_safety_monitor.reach.backward.backprojector import Backprojection, Backprojector
    from nfl_safety_monitor.reach.problem import Problem
    from nfl_safety_monitor.reach.result import Counterexample, Result, Verdict
    from nfl_safety_monitor.scenario.load import load_scenario
    from nfl_safety_monitor.sets.region import Region
    from nfl_safety_monitor.sets.shapes import Ball, Box, Polygon, Polytope
    from nfl_safety_monitor.sets.union import PolytopeUnion
    from nfl_safety_monitor.simulation.shield import Shield as Shield

__all__ = [
    "Activation",
    "Analyzer",
    "Backprojection",
    "Backprojector",
    "Ball",
    "Box",
    "Counterexample",
    "Cycle",
    "EquationPlant",
    "ExpressionObservation",
    "GateState",
    "InputError",
    "Layer",
    "LinearPlant",
    "Monitor",
    "Network",
    "Observation",
    "Polygon",
    "Polytope",
    "PolytopeUnion",
    "Problem",
    "Region",
    "Result",
    "Verdict",
    "load_network",
    "load_scenario",
    "ready_model",
]

# Loaded on first use, so that a node which only imports the messages does not wait for numba.
_HOMES = {
    "errors": ("InputError",),
    "gate.cycle": ("Cycle",),
    "gate.states": ("GateState",),
    "monitor.monitor": ("Monitor",),
    "networks.activations": ("Activation",),
    "networks.network": ("Layer", "Network"),
    "networks.readers.load": ("load_network",),
    "plants.equations": ("EquationPlant",),
    "plants.linear": ("LinearPlant",),
    "plants.models": ("ready_model",),
    "plants.observation": ("ExpressionObservation", "Observation"),
    "reach.analyzer": ("Analyzer",),
    "reach.backward.backprojector": ("Backprojection", "Backprojector"),
    "reach.problem": ("Problem",),
    "reach.result": ("Counterexample", "Result", "Verdict"),
    "scenario.load": ("load_scenario",),
    "sets.region": ("Region",),
    "sets.shapes": ("Ball", "Box", "Polygon", "Polytope"),
    "sets.union": ("PolytopeUnion",),
    "simulation.shield": ("Shield",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
