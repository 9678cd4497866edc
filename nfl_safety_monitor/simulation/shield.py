"""The gate as a Gymnasium wrapper."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

try:
    import gymnasium
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "Shield needs Gymnasium; run `pip install gymnasium`, or install the extra [gym]"
    ) from error

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.gate.cycle import Cycle
from nfl_safety_monitor.gate.states import GateState
from nfl_safety_monitor.monitor.stepped import SteppedMonitor, with_stepped_timing
from nfl_safety_monitor.scenario.load import Scenario, load_scenario
from nfl_safety_monitor.scenario.parameters import Parameters
from nfl_safety_monitor.simulation.action_spaces import BoxActions, DiscreteActions
from nfl_safety_monitor.simulation.observed_state import ObservedState, StateFunction

_LOG = logging.getLogger(__name__)
#: The names under which Gymnasium's own environments keep their period.
_PERIOD_NAMES = ("dt", "tau")
#: Added to the reason under `round_fallback`, by whether an action has passed.
_ROUNDED = {
    True: "but the fallback is no action, so only this step is proved",
    False: "the action nearest to the fallback is applied, without a proof",
}


class Shield(
    gymnasium.Wrapper[Any, Any, Any, Any],
    gymnasium.utils.RecordConstructorArgs,
):
    """Applies an action only if the scenario's fallback is proved to be safe after it, and else a
    correction or the fallback. `info["shield"]` says what it did in each step.

    `state(observation, env)` gives the plant's states in order, by default the observation itself,
    and `radius` is their error as half-widths. `messages(observation, env)` gives what else the
    scenario reads, such as a scan, by topic. `dt` is the period of one step, where the environment
    does not say it. Other keywords are the monitor's parameters, such as `correct`.

    A Box action is the plant's inputs in order. A Discrete one is that row of `actions`, by default
    the scenario's `controller.actions`. `round_fallback` lets the nearest action stand in for a
    fallback that is not one of them, and then only each passed step is proved.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        scenario: Scenario | str | os.PathLike[str],
        *,
        state: StateFunction | None = None,
        radius: ArrayLike | None = None,
        messages: Callable[[Any, Any], Mapping[str, Any]] | None = None,
        actions: ArrayLike | None = None,
        round_fallback: bool = False,
        dt: float | None = None,
        **parameters: object,
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self,
            _disable_deepcopy=True,
            scenario=scenario if isinstance(scenario, Scenario) else os.fspath(scenario),
            state=state,
            radius=radius,
            messages=messages,
            actions=actions,
            round_fallback=round_fallback,
            dt=dt,
            **parameters,
        )
        gymnasium.Wrapper.__init__(self, env)
        if not isinstance(scenario, Scenario):
            scenario = load_scenario(scenario)
        if scenario.fallback is None:
            raise InputError(f"{scenario.path} has no `fallback`; add what a closed gate applies")
        _check_period(env, scenario.plant.dt, dt)
        self._state = ObservedState(env, scenario, state, radius)
        self._actions = _actions_of(env.action_space, scenario, actions, round_fallback)
        scenario = with_stepped_timing(self._actions.scenario, parameters)
        self._tries_other_actions = False
        if isinstance(self._actions, DiscreteActions) and scenario.parameters().correct:
            _check_discrete_correction(scenario.parameters())
            scenario = replace(scenario, monitor={**scenario.monitor, "correct": False})
            self._tries_other_actions = True
        self._monitor, self._messages = SteppedMonitor(scenario), messages
        if (
            messages is None
            and scenario.obstacles
            and any(source.topic for source in scenario.obstacles.sources)
        ):
            raise InputError("the scenario has live obstacles; pass `messages`, which gives them")
        #: What the next action is judged on, as `Monitor.step` takes it. None until a reset.
        self._present: dict[str, Any] | None = None
        #: The step up to which the last proof keeps the plant safe, and its assumptions.
        self._proved_until, self._proved_under = 0.0, 0
        self._warned: set[str] = set()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Reset the environment. Each episode gets a new monitor, so that nothing in it depends on
        earlier ones.
        """
        self._present = None  # If anything below raises, no old state is left to be judged.
        observation, info = self.env.reset(seed=seed, options=options)
        if self._monitor.steps:
            self._monitor = SteppedMonitor(self._monitor.scenario)
        self._proved_until = 0.0
        self._observe(observation)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._present is None:
            raise gymnasium.error.ResetNeeded("call reset before step")
        asked, command = self._actions.read(action)
        cycle = self._monitor.step(command=command, **self._present)
        if self._tries_other_actions and not self._monitor.mismatch:
            cycle = self._with_other_action(cycle)
        cycle, applied = self._applied(cycle, asked)
        report = {
            "intervened": cycle.corrected or not cycle.gate_open,
            "corrected": cycle.corrected,
            "reason": cycle.reason,
            "asked": asked,
            "applied": applied.copy(),
            "proved_for": self._proved_for(cycle),
        }
        self._warn_once("mismatch", self._monitor.mismatch)
        self._warn_once("warning", cycle.warning)
        self._monitor.advance(np.array(self._actions.read(applied)[1], dtype=np.float64))
        self._present = None
        observation, reward, terminated, truncated, info = self.env.step(applied)
        self._observe(observation)
        return observation, reward, terminated, truncated, {**info, "shield": report}

    def _observe(self, observation: Any) -> None:
        state, radius = self._state.read(observation)
        messages = self._messages(observation, self.env) if self._messages else None
        self._present = {"state": state, "radius": radius, "messages": messages}

    def _with_other_action(self, refused: Cycle) -> Cycle:
        """The cycle of the nearest discrete action that is proved, or else the one given. The
        search ends at a fallback that is itself an action."""
        actions, monitor = self._actions, self._monitor
        assert isinstance(actions, DiscreteActions)
        if refused.state is not GateState.REFUSING or refused.asked is None:
            return refused
        assert refused.output is not None
        fallback = refused.output.tolist() if actions.holds_fallback else None
        if refused.asked.tolist() == fallback:
            return refused
        for command in actions.others_near(refused.asked, monitor.parameters.correction_weights):
            if command.tolist() == fallback:
                break
            cycle = monitor.on_command(command)
            if cycle.gate_open:
                reason = f"corrected, as {refused.reason}; now {cycle.reason}"
                return replace(cycle, corrected=True, reason=reason)
        return refused

    def _applied(self, cycle: Cycle, asked: Any) -> tuple[Cycle, Any]:
        """The cycle as it is reported, and the action for its output. An action that the input
        limits have cut is reported as a correction.
        """
        actions, is_passed = self._actions, cycle.gate_open and not cycle.corrected
        output = cycle.output
        assert output is not None
        if isinstance(actions, DiscreteActions):
            if not actions.holds_fallback:
                cycle = replace(cycle, reason=f"{cycle.reason}; {_ROUNDED[cycle.gate_open]}")
            # Two actions may stand for one command.
            return cycle, asked if is_passed else actions.action(output)
        applied = actions.action(output)
        if is_passed and actions.is_cut(asked, applied):
            reason = f"corrected, as it lies beyond plant.input_limits; now {cycle.reason}"
            cycle = replace(cycle, corrected=True, reason=reason)
        return cycle, applied

    def _proved_for(self, cycle: Cycle) -> float:
        """Seconds from this step's start for which the plant is proved safe, whatever is asked."""
        monitor, actions, dt = self._monitor, self._actions, self._monitor.scenario.plant.dt
        if isinstance(actions, DiscreteActions) and not actions.holds_fallback:
            return dt if cycle.gate_open else 0.0
        if cycle.gate_open:
            self._proved_until = monitor.steps + 1 + cycle.proved_for / dt
            self._proved_under = monitor.assumptions
        elif (
            monitor.mismatch
            or monitor.estimate is None
            or monitor.assumptions != self._proved_under
        ):
            self._proved_until = 0.0
        return max(self._proved_until - monitor.steps, 0.0) * dt

    def _warn_once(self, kind: str, text: str | None) -> None:
        if text and kind not in self._warned:
            self._warned.add(kind)
            _LOG.warning("%s: %s", self._monitor.scenario.path, text)


def _actions_of(
    space: gymnasium.Space[Any], scenario: Scenario, actions: ArrayLike | None, round_fallback: bool
) -> BoxActions | DiscreteActions:
    if isinstance(space, gymnasium.spaces.Discrete):
        return DiscreteActions(space, scenario, actions, round_fallback=round_fallback)
    if not isinstance(space, gymnasium.spaces.Box):
        raise InputError(
            f"the action space is a {type(space).__name__}; wrap the environment so that it is a "
            "Box or a Discrete"
        )
    if actions is not None or round_fallback:
        raise InputError("`actions` and `round_fallback` are for a Discrete space; leave them out")
    return BoxActions(space, scenario)


def _check_discrete_correction(parameters: Parameters) -> None:
    """Refuse parameters under which the other actions cannot be tried as further commands of the
    same step.
    """
    for is_set, cure in (
        (parameters.correct_by != "any", "set correct_by to 'any'"),
        (parameters.closes == "early", "set closes to 'late'"),
        (parameters.latch, "turn latch off"),
        (parameters.reopen_after > 0, "set reopen_after to 0"),
    ):
        if is_set:
            raise InputError(f"discrete actions cannot be corrected like that; {cure}")


def _check_period(env: gymnasium.Env[Any, Any], modelled: float, given: float | None) -> None:
    """Refuse an environment whose period is not the plant's. Where nothing says the period, only
    the watch on the model can notice a wrong one.
    """
    known = (getattr(env.unwrapped, name, None) for name in _PERIOD_NAMES)
    period = given if given is not None else next((x for x in known if x is not None), modelled)
    if not (isinstance(period, Real) and math.isclose(period, modelled, rel_tol=1e-6)):
        raise InputError(
            f"the environment's step takes {period} s, and plant.dt is {modelled:g}; make them "
            "the same, or pass `dt` if a step really takes another time"
        )
