"""What the PyTorch formats share: choosing inputs and outputs, and the checked network."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.choices import Choices, choose
from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.policies import parts_of, policy_of, traced_inputs
from nfl_safety_monitor.networks.readers.self_check import self_check
from nfl_safety_monitor.networks.readers.torch.machines import (
    Machine,
    Program,
    RecurrentProgram,
    Replay,
    Tracing,
    has_torch,
)
from nfl_safety_monitor.networks.readers.torch.pickles import Unreadable
from nfl_safety_monitor.networks.readers.tracer import Tensor

Shape = tuple[int, ...]

#: The search for the size of the observation ends at either of these.
_LARGEST_TRIED, _SEARCH_SECONDS = 4096, 30


def traced(program: Program, shape: Shape) -> Network:
    """The network of a program without a hidden state. The caller must check it."""
    return _traced(_without_state(program), [shape])


def checked_network(program: Program, shape: Shape) -> Network:
    """As `checked_policy`, for a program without a hidden state."""
    return checked_policy(_without_state(program), [shape])


def checked_policy(program: RecurrentProgram, shapes: Sequence[Shape]) -> Network:
    """The program's network, checked against running its operators one by one, in torch if that is
    installed.

    `shapes` are those of the observation and of each part of the hidden state.
    """
    network = _traced(program, shapes)
    machine: Machine = Replay() if has_torch() else Tracing()

    def reference(x: Any) -> Any:
        results = _run(program, machine, parts_of(x, shapes))
        return np.concatenate([np.ravel(np.asarray(each)) for each in results])

    self_check(network, reference, "torch" if has_torch() else "NumPy")
    return network


def _without_state(program: Program) -> RecurrentProgram:
    return lambda machine, x, hidden: [program(machine, x)]


def _traced(program: RecurrentProgram, shapes: Sequence[Shape]) -> Network:
    inputs = traced_inputs(shapes)
    action, *following = _run(program, Tracing(), inputs)
    return policy_of(action, inputs[1:], following)


def _run(program: RecurrentProgram, machine: Machine, inputs: Sequence[Tensor]) -> list[Tensor]:
    x, *hidden = map(machine.tensor, inputs)
    return [machine.value(each) for each in program(machine, x, hidden)]


def split_shape(choices: Choices) -> tuple[str | int | None, Shape | None]:
    """Splits the choice of input into a name and a shape, either of which may be missing:
    `obs[48]`, `[48]` or `obs[1, 4, 12]`.
    """
    if not isinstance(choices.input, str) or not choices.input.endswith("]"):
        return choices.input, None
    name, _, sizes = choices.input[:-1].partition("[")
    if not all(size.strip().isdecimal() for size in sizes.split(",")):
        raise InputError(f"the input {choices.input!r} has no valid shape; write it as 'obs[48]'")
    return name.strip() or None, tuple(map(int, sizes.split(",")))


def observed(names: Sequence[str], optional: Sequence[str], choices: Choices) -> str:
    """The name of the input that takes the observation. Every other input must have a constant or a
    default.
    """
    for name in choices.constants:
        choose(names, name, "input")
    choice = split_shape(choices)[0]
    free = [name for name in names if name not in choices.constants]
    needed = [name for name in free if name not in optional] or free[:1]
    if choice is not None:
        needed = list(dict.fromkeys([names[choose(names, choice, "input")], *needed]))
    if len(needed) != 1 or needed[0] in choices.constants:
        raise InputError(
            f"its inputs are {list(names)}; leave one for the observation, and give each of the "
            "others a value in `constants`"
        )
    return needed[0]


def action_of(result: Any, choices: Choices) -> Any:
    """The chosen tensor of a result that may be a tuple or a dict, however nested."""
    outputs = leaves(result)
    if choices.output is None and len(outputs) > 1:
        raise InputError(
            f"its outputs are {list(outputs)}; name the action with `output`, or give its index"
        )
    action = list(outputs.values())[choose(list(outputs), choices.output or 0, "output")]
    if not hasattr(action, "shape"):
        raise InputError("its output is not a tensor; export a policy that returns the action")
    return action


def leaves(value: Any, name: str = "") -> dict[str, Any]:
    """What nested tuples and dicts hold, each by its dotted path."""
    if not isinstance(value, dict | list | tuple):
        return {name or "0": value}
    found: dict[str, Any] = {}
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        found |= leaves(each, f"{name}.{key}" if name else str(key))
    return found


def input_shape(
    attempt: Callable[[Shape], object], choices: Choices, misfits: tuple[type[Exception], ...]
) -> Shape:
    """The observation's shape, which neither a module nor TorchScript records.

    It is the smallest size at which `attempt` raises none of `misfits`. Size 1 comes last, since
    it broadcasts against any normaliser.
    """
    errors: list[Exception] = []

    def fitting(size: int) -> Shape | None:
        for shape in ((1, size), (size,)):
            try:
                attempt(shape)
            except (Unreadable, Unbounded):
                raise
            except misfits as error:
                errors.append(error.with_traceback(None))
            else:
                return shape
        return None

    given = split_shape(choices)[1]
    if given is not None and len(given) > 1:
        return given
    deadline = time.monotonic() + _SEARCH_SECONDS
    for size in given or (*range(2, _LARGEST_TRIED + 1), 1):
        if errors and time.monotonic() > deadline:
            raise InputError("the size of its input was not found in time; give `input` as '[48]'")
        if shape := fitting(size):
            if not given and size > 1 and fitting(size + 1):
                raise InputError(
                    f"it takes observations of {size}, {size + 1} or maybe more values; give the "
                    f"size as `input`, such as '[{size}]'"
                )
            return shape
    raise InputError(
        f"no flat observation fits it ({str(errors[0])[:200]}); give the shape as `input`, such "
        "as '[1, 4, 12]'"
    )
