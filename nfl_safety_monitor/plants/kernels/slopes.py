"""A plant's equations over a box, as a matrix and a residual."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.plants.kernels.forms import evaluate_forms, load_inputs
from nfl_safety_monitor.plants.kernels.tape import CENTRE, SLACK, Tape
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope, set_box


class Linearizer:
    """The tape needs room for as many symbols as it has inputs."""

    def __init__(self, tape: Tape) -> None:
        self._tape, self._box = tape, new_zonotope(tape.inputs, 1 + tape.inputs)
        self.over(np.zeros(tape.inputs), np.zeros(tape.inputs))  # Compiles the kernel.

    def over(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats] | None:
        """(F, M, e), such that the outputs at z are F + M·(z - centre) ± e. None if the box leaves
        the equations' domain."""
        tape, failed = self._tape, self._tape.failed
        is_bounded = _evaluate(tape, self._box, lower, upper)
        tape.failed = failed
        if not is_bounded:
            return None
        size = tape.inputs
        slopes = tape.forms[tape.outputs, :size] / tape.forms[:size, :size].diagonal()
        return tape.facts[tape.outputs, CENTRE], slopes, tape.facts[tape.outputs, SLACK]


@entry
def _evaluate(tape: Tape, box: Zonotope, lower: Floats, upper: Floats) -> bool:
    set_box(box, lower, upper, box.width)
    load_inputs(tape, box)
    return evaluate_forms(tape)
