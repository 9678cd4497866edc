"""A monitor for one episode of a simulator that waits for each command, and applies it at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.timeline.schedule import RESOLUTION
from nfl_safety_monitor.monitor.monitor import Monitor
from nfl_safety_monitor.scenario.load import Scenario


def with_stepped_timing(scenario: Scenario, given: Mapping[str, object]) -> Scenario:
    """The scenario with the `given` parameters, and with the timing that such a simulator fixes.

    Unless the gate is to close early, the scenario's network is left out, as another policy is
    being gated.
    """
    dt = scenario.plant.dt
    settled = {
        "rate": 1 / dt,
        "state_timeout": dt + RESOLUTION / 2,
        "command_timeout": dt,
        "hold_tolerance": 0.0,
        "delay_jitter": 0.0,
        "budget_ms": 0.0,  # It would make results depend on the machine's speed.
        "start_time": None,
        "repeat_stop": True,
        "watch_only": False,
    }
    if fixed := given.keys() & settled.keys():
        raise InputError(f"{min(fixed)} is settled by the environment's steps; leave it out")
    chosen = {"closes": "late", "reopen_after": 0.0, **scenario.monitor, **given}
    if chosen.get("watch_only") is True:
        raise InputError("a shield does not only watch; remove monitor.watch_only")
    scenario = replace(scenario, monitor={**chosen, **settled})
    parameters = scenario.parameters()
    if parameters.actuation_delay:
        raise InputError(
            f"actuation_delay is {parameters.actuation_delay:g} s, but an action is taken to act "
            "at once; pass actuation_delay=0, and give the plant states for any delay that the "
            "environment has"
        )
    if parameters.closes == "early":
        return scenario
    return replace(
        scenario,
        controller=None,
        observation=None,
        actions=None,
        feeds=(),
        hidden_state=scenario.hidden_state._replace(topic=None),
    )


class SteppedMonitor(Monitor):
    """A monitor whose clock stands still between two calls of `advance`, so that no proof takes any
    time.
    """

    _IS_STEPPED = True

    def __init__(self, scenario: Scenario) -> None:
        self.steps = 0
        super().__init__(scenario, lambda: self.steps * scenario.plant.dt)

    @property
    def mismatch(self) -> str | None:
        """How the latest state broke the model's prediction, if it did."""
        return self._situation.mismatch

    @property
    def assumptions(self) -> int:
        """A count that rises whenever earlier proofs may no longer apply, as under new noise
        bounds.
        """
        return self._situation.versions.assumptions

    def advance(self, applied: Floats) -> None:
        """Ends a step over which the plant got `applied`."""
        self._note_applied(applied)
        self.steps += 1

    def _announce_finite_proof(self) -> None:
        """There is one of these for each episode, so the shield does that."""
