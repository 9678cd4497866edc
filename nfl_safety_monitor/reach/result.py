"""What one analysis found."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.sets.shapes import Polytope


class Verdict(str, Enum):
    """`VERIFIED` is proved, `VIOLATED` has a concrete run, and `UNKNOWN` is neither."""

    VERIFIED = "verified"
    UNKNOWN = "unknown"
    VIOLATED = "violated"


@dataclass(frozen=True, slots=True, eq=False)
class Counterexample:
    """A run that the model allows and that breaks the property, confirmed by plain simulation."""

    #: As (horizon + 1, states).
    states: Floats
    #: The noise of each step, as (horizon, states) and (horizon, observations).
    process_noise: Floats
    sensor_noise: Floats
    #: The set that it breaks: its role (`avoid`, `stay_in` or `goal`), its name, and the step.
    role: str
    name: str
    step: int
    #: When it does so, in seconds from the start, and where. On a continuous plant that may be
    #: between `step` and the step before.
    time: float
    state: Floats
    #: The value of each parameter that is given as a range.
    parameters: Floats


@dataclass(slots=True, eq=False)
class Result:
    """The tube and its verdict. Steps count from the start of this analysis."""

    #: About the whole property: `avoid`, `stay_in` and `goal`.
    verdict: Verdict
    #: About `avoid` and `stay_in` alone.
    safety: Verdict
    #: Whether the whole last step is proved to lie in the goal. False without a goal.
    reaches_goal: bool
    #: One sentence that names the set and the step that stopped the proof.
    reason: str
    #: The box round all cells at each step, as (horizon + 1, states). Row 0 is the start.
    #: Bounds on an angle hold up to whole turns.
    lower: Floats
    upper: Floats
    #: The first step at which `avoid` or `stay_in` is not proved, or the bounds are not finite.
    first_unproved_step: int | None
    #: How many cells the start set was split into.
    cells: int
    compute_ms: float
    #: If facets were asked for: for each step with bounds, polytopes whose union holds it.
    polytopes: list[list[Polytope]] | None = None
    #: For each avoid set, a proved least distance from every run, in the units of the states that
    #: it is over. It is 0 if the set is not proved, and infinite if it applies at no step.
    margins: tuple[float, ...] = ()
    #: The run behind `VIOLATED`.
    counterexample: Counterexample | None = None
    #: Whether the first pass alone took longer than the budget.
    overran: bool = False
