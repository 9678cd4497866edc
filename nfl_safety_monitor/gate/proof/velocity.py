"""Bounds the footprint's speed along a tube. Beside things that move, the robot must be proved to
be at rest before they can reach it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, at_step
from nfl_safety_monitor.gate.estimation.pinning import Pinning
from nfl_safety_monitor.gate.tails.tail import Tail
from nfl_safety_monitor.jit.compiler import entry
from nfl_safety_monitor.jit.record import Stack
from nfl_safety_monitor.plants.equations import EquationPlant
from nfl_safety_monitor.plants.kernels.dynamics import write_equations
from nfl_safety_monitor.plants.kernels.forms import evaluate_forms, load_inputs
from nfl_safety_monitor.plants.kernels.tape import LOWER, UPPER, Tape, TapeWriter, Term
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.reach.rollout import Plan, Tube
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.sets.zonotope import Zonotope, new_zonotope, set_box


class Motion(NamedTuple):
    """How the robot moves along one tube."""

    #: Seconds from the tube's start after which the robot is at rest, or inf.
    rests_after: float
    #: (count, 2): the middle of its centre's velocity, forward and to the left, at each step from
    #: when the command has acted until then.
    velocities: Floats


class Velocity:
    """Bounds the rates of the pose. The plant must not vary by step. The rate of a sampled plant is
    its change in one step, over `dt`.
    """

    def __init__(self, plant: Plant, robot: Obstacles, pinning: Pinning) -> None:
        self._plant, self._robot, self._pose = plant, robot, pinning.pose
        self._is_turned = len(pinning.pinned) == 3
        self._tape = _rates_of_pose(plant, pinning.pose.indices)
        self._box = new_zonotope(self._tape.inputs, 1 + self._tape.inputs)
        self._rates(np.zeros((0, 2, len(plant.states))), np.zeros((0, 2, len(plant.inputs))))

    def along(
        self,
        tube: Tube,
        plan: Plan,
        commands: Floats,
        tail: Tail | None,
        command: Floats,
        acted: float,
        radius: float,
    ) -> Motion:
        """Find when the robot is surely at rest, and which way it drives until then.

        `commands` are the (segments, 2, inputs) boxes round those in force. The new `command` has
        had its effect `acted` seconds after the tube's start. The footprint is within `radius` of
        the robot's centre.
        """
        states = tube.periods
        if tail is not None:
            states = np.concatenate([states, tail.states[None]])
            commands = np.concatenate([commands, tail.commands[None]])
        rates = self._rates(states, commands)
        pushes = self._pose.of(np.abs(plan.noise).max(axis=(0, 1)), 0.0) / self._plant.dt
        x, y, turn = (np.abs(rates).max(axis=1) + pushes).T
        is_moving = ~(np.hypot(x, y) + radius * turn < self._robot.rest_speed)
        count = int(np.flatnonzero(is_moving).max(initial=-1)) + 1
        rests_after = math.inf if is_moving[-1] else float(tube.times[count])
        first = min(int(tube.times.searchsorted(acted)), len(tube.times) - 1)
        steps = slice(first, max(first, count) + 1)
        middles = tube.lower[steps] / 2 + tube.upper[steps] / 2
        return Motion(rests_after, self._in_robot_frame(middles, command))

    def _rates(self, states: Floats, commands: Floats) -> Floats:
        """Bound the rates of x, y and the heading over each box, as (boxes, 2, 3). A plant that
        moves alike whichever way it faces is evaluated at a heading of 0, which gives the rates in
        the robot's frame.
        """
        unknowns = np.broadcast_to(self._plant.unknowns, (len(states), *self._plant.unknowns.shape))
        boxes, rates = (
            np.concatenate([states, unknowns, commands], 2),
            np.zeros((len(states), 2, 3)),
        )
        if self._is_turned:
            boxes[:, :, self._pose.indices] = 0.0
        _bound_outputs(self._tape, self._box, boxes, rates)
        return rates

    def _in_robot_frame(self, states: Floats, command: Floats) -> Floats:
        """The centre's velocity at each of the states, as (forward, to the left)."""
        commands = np.broadcast_to(command, (len(states), 2, len(command)))
        with np.errstate(invalid="ignore"):
            rates = self._rates(np.stack([states, states], axis=1), commands).mean(axis=1)
        headings = 0.0 if self._is_turned else self._pose.of(states, self._pose.fixed_heading)[:, 2]
        turned = (rates[:, 0] + 1j * rates[:, 1]) * np.exp(-1j * np.asarray(headings))
        return np.column_stack([turned.real, turned.imag])


def _rates_of_pose(plant: Plant, pose: list[int]) -> Tape:
    """Write the pose's rates as a tape over the states, the unknown parameters and the inputs."""
    n = len(plant.states) + plant.unknowns.shape[1]
    entries = n + len(plant.inputs)
    writer = TapeWriter(entries)
    if isinstance(plant, EquationPlant):
        exact, up_to_turns = write_equations(writer, plant, n)
        is_angle = [plant.time == "discrete" and each in plant.angles for each in range(n)]
        terms = [up_to_turns[each] if is_angle[each] else exact[each] for each in pose]
    else:
        assert isinstance(plant, LinearPlant)
        A, B, c = (at_step(each, 0)[pose] for each in (plant.A, plant.B, plant.c))
        terms = writer.matrix(np.hstack([A, B]), c, range(entries))
    if plant.time == "discrete":
        changes = (writer.combine(1.0, a, -1.0, b) for a, b in zip(terms, pose, strict=True))
        terms = list[Term](writer.apply("divide", each, plant.dt) for each in changes)
    return writer.tape(terms, entries)


@entry
def _bound_outputs(tape: Tape, box: Zonotope, boxes: Stack, bounds: Stack) -> None:
    """Write bounds[k], the (2, outputs) range of the tape over boxes[k], by affine arithmetic. It
    is infinite where the tape has no bounds.
    """
    for k in range(len(boxes)):
        set_box(box, boxes[k, 0], boxes[k, 1], box.width)
        load_inputs(tape, box)
        is_bounded = evaluate_forms(tape)
        for i, node in enumerate(tape.outputs):
            bounds[k, 0, i] = tape.facts[node, LOWER] if is_bounded else -math.inf
            bounds[k, 1, i] = tape.facts[node, UPPER] if is_bounded else math.inf
