"""A commented scenario for a network whose plant is not yet known."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping

import numpy as np
import yaml

from nfl_safety_monitor.plants.models import MODELS
from nfl_safety_monitor.scenario.json_schema import SCHEMA_FILE

#: Above this, a square matrix is more than anyone would edit in place.
_MOST_STATES = 128

_TEMPLATE = """\
# yaml-language-server: $schema={schema}
#
# A scenario to fill in. The sizes fit the network (inputs: {observed}, outputs: {outputs}).
# EVERY OTHER NUMBER IS MADE UP. Work through the parts 1 to 5.
version: 1

controller:
{controller}
{outputs_become}
  # precision: float32  # also cover the rounding of a network that runs in float32

# 1. Your robot's model. This one never moves, whatever the command.
plant:
  placeholder: true  # remove once the model is yours; until then parts 4 and 5 are refused
  states: {states}
  inputs: {inputs}
  dt: 0.1  # the control period in seconds
  time: discrete  # A*x + B*u is the next state; with continuous or euler it is a rate
  # In place of A and B you may give `equations`, one for each state, or name a ready `model`.
  # The models are {models}.
  # Their constants go in `parameters`, each a number or [lower, upper] if it is not known.
  # List the states that are angles in `angles`.
  # A matrix may also come from a file, as in {{file: model.mat, key: A}}.
  A: {A}
  B: {B}
  # [lower, upper] for each input; commands are clipped to them.
  # input_limits: {limits}
  # [lower, upper] for each state: all that the model may be wrong by in one step.
  # process_noise: {process_noise}

# 2. What the network sees: C*x plus noise, with a row of C for each of its inputs.
# In place of C you may list `expressions` of the states, and groups such as laser ranges, the last
# action or a topic's values, each with a `history`.
observation:
  C: {C}
  # [lower, upper] for each input of the network.
  # noise: {sensor_noise}

# 3. Where `verify` starts (the node starts from each estimate), and the steps to look ahead.
initial_set:
  box: {start}
horizon: 10  # make it longer than the robot takes to stop

# 4. What to prove. A set is a box, a ball, halfspaces or a polygon, over the states named.
# avoid:
# - {{name: obstacle, over: [x1], box: [[1, 2]]}}
# stay_in:
# - {{name: room, over: [x1], box: [[-5, 5]]}}
# goal: {{over: [x1], box: [[-0.5, 0.5]]}}

# 5. What the closed gate sends: a command, a hold, a gain or a file. Else nothing is gated.
# fallback:
#   command: {stop}
"""
_SCALING = """\
  # What your robot does to the network's output: command = output_scale * output + output_offset.
  output_scale: 1
  output_offset: 0"""
_ACTIONS = """\
  # Each action's command, as a row of the plant's inputs. The greatest output chooses.
  actions: {}"""


def scenario_template(
    observed: int, outputs: int, controller: Mapping[str, object], *, is_discrete: bool = False
) -> str:
    """The text of a scenario for a network of these sizes. `controller` holds the keys that read
    its file. A discrete policy gets a plant of one input.
    """
    commands, actions = 1 if is_discrete else outputs, np.linspace([-1], [1], outputs).round(3)
    states = observed if observed <= _MOST_STATES else 1
    identity = [[int(row == column) for column in range(states)] for row in range(states)]
    return _TEMPLATE.format(
        schema=SCHEMA_FILE.absolute().as_uri(),
        models="\n  # ".join(textwrap.wrap(", ".join(MODELS), 80)),
        observed=observed,
        outputs=outputs,
        outputs_become=_ACTIONS.format(actions.tolist()) if is_discrete else _SCALING,
        controller=textwrap.indent(_as_yaml(controller), "  ").rstrip("\n"),
        states=_list(f"x{index + 1}" for index in range(states)),
        inputs=_list(f"u{index + 1}" for index in range(commands)),
        A=_rows(identity),
        B=_rows([[0] * commands] * states),
        limits=[[-1, 1]] * commands,
        process_noise=[[-0.001, 0.001]] * states,
        C=_rows(identity if states == observed else [[1]] * observed),
        sensor_noise=[[-0.01, 0.01]] * observed,
        start=[[-0.1, 0.1]] * states,
        stop=[0] * commands,
    )


def _as_yaml(keys: Mapping[str, object]) -> str:
    """The keys as YAML. PyYAML quotes and escapes them, so a name cannot become a key, a comment or
    a null.
    """
    return "".join(
        yaml.safe_dump(
            {key: value},
            allow_unicode=True,
            default_flow_style=None if isinstance(value, dict) else False,
            width=math.inf,
        )
        for key, value in keys.items()
    )


def _list(words: Iterable[str]) -> str:
    return f"[{', '.join(words)}]"


def _rows(matrix: list[list[int]]) -> str:
    return "[" + ",\n      ".join(map(str, matrix)) + "]"
