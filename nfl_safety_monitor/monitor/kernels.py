"""Which kernels a monitor can reach. They are prepared together as it starts, so that the cores
share the work and no message waits for one."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from nfl_safety_monitor.gate.correction import gaps, search
from nfl_safety_monitor.gate.estimation import inputs, pinning, prediction, watch
from nfl_safety_monitor.gate.fallback import nominal
from nfl_safety_monitor.gate.proof import velocity
from nfl_safety_monitor.gate.proof.fallback_rollout import under_fallback
from nfl_safety_monitor.gate.tails import stopping
from nfl_safety_monitor.gate.timeline import command_log, noise_log
from nfl_safety_monitor.networks import relaxation
from nfl_safety_monitor.networks.graphs.graph import Graph
from nfl_safety_monitor.plants.kernels import forms, runs, slopes
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.reach import kernels
from nfl_safety_monitor.reach.backward.backprojector import for_backprojection
from nfl_safety_monitor.reach.compiled import COMPILED_METHODS
from nfl_safety_monitor.reach.forward import affine, lag, saturation, tube_kernels
from nfl_safety_monitor.scenario.feeds import RangeFeed
from nfl_safety_monitor.scenario.load import Scenario
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.space.clouds import column_memory, columns
from nfl_safety_monitor.space.geometry import chains, distances, sweep, track
from nfl_safety_monitor.space.scans import beams, free_ground, rays, returns, wedges


def for_monitor(scenario: Scenario, parameters: Parameters) -> Iterator[object]:
    """Give the kernels and modules of kernels that a monitor with these settings can call."""
    yield from (command_log, noise_log, inputs, watch, tube_kernels, affine.follow_plan)
    if scenario.plant.time != "continuous":
        yield prediction
    yield from kernels.for_plant(scenario.plant)
    if scenario.controller and not isinstance(scenario.controller, Graph):
        yield from _for_controller(scenario, parameters)
    if scenario.fallback and not isinstance(scenario.fallback.policy, Graph):
        yield from _for_fallback(scenario, parameters)
    if scenario.obstacles:
        yield from _for_obstacles(scenario.obstacles)
        if any(isinstance(each, RangeFeed) for each in scenario.feeds):
            yield rays


def _for_controller(scenario: Scenario, parameters: Parameters) -> Iterator[object]:
    """Give those of the network's tube. A method that is not compiled prepares its few kernels
    itself.
    """
    if scenario.feeds or scenario.actions is not None:
        yield from kernels.for_passes(scenario, "affine", any_start=False)
    elif parameters.method in COMPILED_METHODS:
        yield from kernels.for_passes(scenario, parameters.method)
        if parameters.method != "reach-lp":
            yield from kernels.for_search(
                scenario, refines=parameters.budget_ms > 0, tightens=False
            )


def _for_fallback(scenario: Scenario, parameters: Parameters) -> Iterator[object]:
    assert scenario.fallback is not None
    yield from kernels.for_passes(under_fallback(scenario), "affine", any_start=False)
    yield nominal
    if not isinstance(scenario.plant, LinearPlant):
        yield slopes
    if not scenario.fallback.is_feedback:
        yield stopping
    else:
        yield from (lag, saturation, affine.follow_lag)
        if scenario.plant.time == "continuous":
            yield runs
    if parameters.correct:
        yield from (gaps, search)


def _for_obstacles(obstacles: Obstacles) -> Iterator[object]:
    yield from (sweep, track, pinning)
    if obstacles.may_move:
        yield from (velocity, forms.evaluate_forms, relaxation)
    for source in obstacles.sources:
        if source.clears_ground:
            yield from (beams, wedges, returns, free_ground)
        if source.settings.type in ("cloud", "range"):
            yield from (columns, column_memory)
        elif source.settings.type != "scan":
            yield from (chains, distances)


def for_any_use(scenario: Scenario) -> Iterator[object]:
    """Give those of the monitor under any parameters, and of analyses by the compiled methods."""
    yield from for_monitor(scenario, scenario.parameters(method="auto", budget_ms=1, correct=True))
    if scenario.controller and not isinstance(scenario.controller, Graph):
        yield from kernels.for_passes(scenario, "auto")
        yield from kernels.for_search(scenario, refines=True)
        yield from for_backprojection(scenario)


def every_kernel() -> list[object]:
    """List each module of the package that defines a kernel which Python calls."""
    package, marks = Path(__file__).parents[1], (b"\n@entry\n", b"\n@optional_part\n")
    files = [x for x in package.rglob("*.py") if any(map(x.read_bytes().__contains__, marks))]
    names = [".".join(x.relative_to(package.parent).with_suffix("").parts) for x in sorted(files)]
    return list(map(import_module, names))
