"""The `observation` section: what the controller's network sees."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.plants.observation import (
    ExpressionError,
    ExpressionObservation,
    Observation,
)
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.feeds import Feed
from nfl_safety_monitor.scenario.groups import GroupReader, ObservationContext, is_plain
from nfl_safety_monitor.scenario.plant import Ranges
from nfl_safety_monitor.scenario.schema import (
    ObservationSpec,
)
from nfl_safety_monitor.scenario.values import (
    as_noise,
    as_rows,
    check_covers,
    resolve,
)


def build_observation(
    document: Document,
    spec: ObservationSpec,
    setting: ObservationContext,
    parameters: Ranges,
    controller: Network | None,
) -> tuple[Observation, tuple[Feed, ...]]:
    """Build the observation, and the feeds that it takes from topics. `parameters` are the plant's,
    of which expressions may use the fixed ones.
    """
    plant, horizon, states = setting.plant, setting.horizon, len(setting.plant.states)
    if spec.expressions == []:
        raise document.error(("observation", "expressions"), "give one for each network input")
    is_grouped = not is_plain(spec, plant, setting.parameters)
    if spec.C is not None and (is_grouped or spec.expressions):
        key, cure = (
            ("expressions", "remove one")
            if spec.expressions
            else ("history", "write its rows as `expressions`")
        )
        raise document.error(("observation", "C"), f"does not go with `{key}`; {cure}")
    if is_grouped or spec.expressions:
        reader = GroupReader(document, spec, setting) if is_grouped else None
        try:
            return reader.build() if reader else (_of_expressions(document, spec, setting), ())
        except ExpressionError as error:
            place = reader.blame(error) if reader else ("observation", "expressions", error.index)
            raise document.error(
                place, _cause(error, parameters.keys() - setting.parameters)
            ) from None

    def fits(shape: tuple[int, ...]) -> bool:
        return shape[1] == states and (controller is None or shape[0] == controller.inputs)

    with document.at("observation", "C"):
        C = np.eye(states) if spec.C is None else resolve(document, spec.C, fits)
        C = as_rows(C, states, "state")
        check_covers(C, 2, horizon)
    with document.at("observation", "noise"):
        noise = as_noise(spec.noise, C.shape[-2], "observed value", horizon)
        return Observation(C, noise=noise), ()


def _of_expressions(
    document: Document, spec: ObservationSpec, setting: ObservationContext
) -> Observation:
    texts = list(map(str, spec.expressions or ()))
    with document.at("observation", "noise"):
        noise = as_noise(spec.noise, len(texts), "expression", setting.horizon)
    states, parameters = setting.plant.states, setting.parameters
    return ExpressionObservation(texts, states=states, parameters=parameters, noise=noise)


def _cause(error: ExpressionError, intervals: set[str]) -> str:
    """The error's cause, reworded if the unknown name is a parameter that is an interval."""
    for name in sorted(intervals):
        if f"name {name!r};" in error.cause:
            return (
                f"parameter {name!r} is an interval, and an observation takes fixed ones only; "
                "cover its effect with `noise`"
            )
    return error.cause
