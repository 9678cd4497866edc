"""What a state dict or a checkpoint holds beside the layers that were read.

A file of weights does not say how each is used. So a tensor that is left over is refused, unless
its name shows that it does not touch the action, or the user vouches for it.
"""

from __future__ import annotations

import logging
import re
import reprlib
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.readers.choices import Choices
from nfl_safety_monitor.networks.readers.torch.checkpoints import Checkpoint, is_within, matching

_LOG = logging.getLogger(__name__)


def _words(*patterns: str) -> re.Pattern[str]:
    """Finds any of the patterns as whole words of a name that `_spelled` wrote."""
    return re.compile(rf"(?<![a-z])({'|'.join(patterns)})(?![a-z])")


#: Whatever has one of these in its name serves training only.
_TRAINING = _words(
    r"(?<!actor_)critics?|privileged|optimi[sz]ers?|optims?|opt_state|schedulers?|rng|rnd",
    r"random_state|rewards?|returns?|loss(es)?|scores?|epochs?|entropy|ent_coef|log_alpha",
    r"discriminator|value_(mean_std|norm[a-z]*|preprocessor)|replay_buffer|log_?stds?",
)
_COUNTER = re.compile(r"((global|total|num|n)_)?((time)?step|iter|iteration|episode|update|seed)s?")
#: These count only as the names of networks: `q_default` and `target_speed` do touch the action.
_CRITIC = _words(r"(?<!actor_)critics?|values?|vf?|qf?s?")
_OTHER_NETWORK = _words(_CRITIC.pattern, r"targ(et)?|teacher|old|std|sigma|log_?var")
_ENCODER = _words(r"enc(oder)?|embed(ding)?|proj(ection)?")
_SPREAD = re.compile(r"((action|noise|policy)_)?(std|sigma)(_param)?")
_LOG_SPREAD = _words(r"log_?(stds?|var)|sigma")
_SCALE = _words(r"scales?|max_action|action_(max|high|bound|range)|act(ion)?_limit")
_OFFSET = _words(r"offsets?|bias|shift")
_ACTION = _words(r"act|actions?|outputs?|out|commands?|distribution")
_STATISTIC = re.compile(r"(obs|observation|state|input)s?_(mean|std|var|scale|offset)s?")
_MOST_NAMED = 5


def check_leftovers(
    checkpoint: Checkpoint, layers: Sequence[str], used: Collection[str], choices: Choices
) -> None:
    """Raises if the checkpoint holds a tensor that may touch the action and was not read. It warns
    of what is less likely to.

    `used` names what was read beside the dense `layers`, such as a normaliser.
    """
    accounted = [*used, *_ignored(checkpoint, choices)]
    modules: dict[str, list[str]] = {}
    for name in checkpoint.arrays:
        owner, _, last = name.rpartition(".")
        needs_all_ranges = (
            owner in layers and last in ("weight", "bias") and name in checkpoint.tensors
        )
        if not needs_all_ranges and not any(is_within(name, each) for each in accounted):
            modules.setdefault(_module_of(name, layers), []).append(name)
    doubtful, passed_over = [], []
    for module, names in modules.items():
        if _dense_among(checkpoint, names) and _is_other_network(_own_name(module, layers)):
            continue
        networks = [
            n for n in _dense_among(checkpoint, names) if _is_other_network(_own_name(n, layers))
        ]
        rest = [name for name in names if name.rpartition(".")[0] not in networks]
        if not (dense := _dense_among(checkpoint, rest)):
            doubtful += [n for n in rest if not _is_harmless(checkpoint, n, layers, choices)]
        elif _could_join(checkpoint, dense, layers):
            doubtful += [f"{each}.weight" for each in dense]
        else:
            passed_over.append(module)
    if doubtful:
        raise _refusal(doubtful)
    if passed_over:
        _LOG.warning(
            "%s: the layers of %s are left out; if they do not touch the action, say so with "
            "`ignore`, and otherwise export the model",
            choices.label,
            _listed(passed_over),
        )
    _warn_of_settings(checkpoint, accounted, choices)


def check_head(checkpoint: Checkpoint, layers: Sequence[str], label: str) -> None:
    """Warns if the rest of the checkpoint suggests that the last layer also gives a spread."""
    inputs, outputs = checkpoint.sizes(layers[0])[0], checkpoint.sizes(layers[-1])[1]
    names = {name: _own_name(name, layers) for name in checkpoint.tensors}
    if outputs % 2 or any(_is_spread(own) or _LOG_SPREAD.search(own) for own in names.values()):
        return
    critics = [each for each in checkpoint.dense if _CRITIC.search(_own_name(each, layers))]
    # A critic that takes the observation and all of the outputs shows that they are all actions.
    if critics and all(checkpoint.sizes(each)[0] != inputs + outputs for each in critics):
        _LOG.warning(
            "%s: it has a critic but no standard deviation, so the %d outputs of %s may be %d "
            "actions and their spread; end `output` with [:%d] for those, or with [:] for all",
            *(label, outputs, layers[-1], outputs // 2, outputs // 2),
        )


def is_input_statistic(checkpoint: Checkpoint, name: str) -> bool:
    """Whether a normaliser may be that of the observation: it is not a layer, nor the action's."""
    is_layer = name.rpartition(".")[2].isdecimal() or any(
        f"{name}.{last}" in checkpoint.tensors for last in ("weight", "num_batches_tracked")
    )
    return not is_layer and not _ACTION.search(_spelled(name))


def _dense_among(checkpoint: Checkpoint, names: Collection[str]) -> list[str]:
    return [layer for layer in checkpoint.dense if f"{layer}.weight" in names]


def _ignored(checkpoint: Checkpoint, choices: Choices) -> list[str]:
    if choices.ignore is None:
        return []
    paths = (name.split(".") for name in (*checkpoint.arrays, *checkpoint.numbers))
    prefixes = list({".".join(path[: n + 1]) for path in paths for n in range(len(path))})
    found = {part: matching(prefixes, part) for part in choices.ignore.split(",")}
    for part in (part for part, names in found.items() if not names):
        raise InputError(f"`ignore` names {part.strip()!r}, which it does not hold; remove that")
    return [name for names in found.values() for name in names]


def _shared_parts(name: str, layers: Sequence[str]) -> int:
    """How many parts of the dotted `name` it has in common with a layer. The last is its own."""
    parts = name.split(".")[:-1]
    return max(n for n in range(len(parts) + 1) if not n or _holds(".".join(parts[:n]), layers))


def _holds(module: str, layers: Sequence[str]) -> bool:
    return any(is_within(layer, module) for layer in layers)


def _module_of(name: str, layers: Sequence[str]) -> str:
    """The outermost module that holds `name` and none of the layers."""
    return ".".join(name.split(".")[: _shared_parts(name, layers) + 1])


def _own_name(name: str, layers: Sequence[str]) -> str:
    """The name without the prefix that it shares with the layers. If the layers are in `target`,
    `target.scale` gives `scale`.
    """
    return _spelled(".".join(name.split(".")[_shared_parts(name, layers) :]))


def _spelled(name: str) -> str:
    """The name in lower case, with an underscore between the words of camel case."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _is_other_network(own: str) -> bool:
    return bool(_TRAINING.search(own) or (_OTHER_NETWORK.search(own) and not _ENCODER.search(own)))


def _is_spread(own: str) -> bool:
    return bool(_SPREAD.fullmatch(own.removeprefix("distribution.")))


def _is_harmless(
    checkpoint: Checkpoint, name: str, layers: Sequence[str], choices: Choices
) -> bool:
    """Whether a tensor serves training only, or is a scale or an offset that is already accounted
    for.
    """
    own = _own_name(name, layers)
    if _TRAINING.search(own) or _COUNTER.fullmatch(own):
        return True
    values = checkpoint.values(name)
    if values is None:
        return False
    if _is_spread(own):  # One of another size may be what the observation is divided by.
        return values.size in (1, checkpoint.sizes(layers[-1])[1])
    return _is_applied(own, values, choices)


def _is_applied(own: str, values: ArrayLike, choices: Choices) -> bool:
    """Whether it is a scale or an offset that changes nothing, or that the caller applies."""
    is_of_output = _ACTION.search(own) or own in ("scale", "offset", "bias", "shift")
    for pattern, neutral, applied in ((_SCALE, 1, choices.scale), (_OFFSET, 0, choices.offset)):
        if pattern.search(own):
            is_given = applied is not None and bool(is_of_output) and _agree(values, applied)
            return is_given or _agree(values, neutral)
    return False


def _agree(stored: ArrayLike, typed: ArrayLike) -> bool:
    """Whether two values are equal to within float32's rounding. A single number stands for all
    entries.
    """
    a, b = np.ravel(stored), np.ravel(typed)
    return (a.size == b.size or 1 in (a.size, b.size)) and np.allclose(a, b, rtol=1e-6, atol=0)


def _could_join(checkpoint: Checkpoint, others: Sequence[str], layers: Sequence[str]) -> bool:
    """Whether the sizes let the `others` stand before, between or after the layers."""
    first, last = checkpoint.sizes(others[0])[0], checkpoint.sizes(others[-1])[1]
    inputs, outputs = checkpoint.sizes(layers[0])[0], checkpoint.sizes(layers[-1])[1]
    hidden = {checkpoint.sizes(before)[1] for before, _ in pairwise(layers)}
    is_copy = (first, last) == (inputs, outputs) and len(others) == len(layers) > 1
    return not is_copy and (last == inputs or first == outputs or {first, last} <= hidden)


def _warn_of_settings(checkpoint: Checkpoint, accounted: Sequence[str], choices: Choices) -> None:
    """Warns of a plain number that looks like a scale or a statistic. It is not refused, since it
    is as often a setting of the environment, which the plant may model.
    """
    for name, values in checkpoint.numbers.items():
        own = _spelled(name.rpartition(".")[2])
        is_scaling = _ACTION.search(own) and (_SCALE.search(own) or _OFFSET.search(own))
        is_statistic = _STATISTIC.fullmatch(own) and choices.input != "raw"
        if (
            (is_scaling or is_statistic)
            and not _is_applied(own, values, choices)
            and not any(is_within(name, each) for each in accounted)
        ):
            _LOG.warning(
                "%s: it records %s = %s, which is not applied; write it into the scenario, or "
                "name it in `ignore` if the scenario includes it",
                *(choices.label, name, reprlib.repr(np.asarray(values).tolist())),
            )


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _refusal(names: Sequence[str]) -> InputError:
    others = f" (nor {_listed(names[1:])})" if names[1:] else ""
    return InputError(
        f"{names[0]} is not part of a dense layer that was chosen{others}, and a state dict does "
        "not say how it is used; export the model with torch.export.save or torch.jit.save. Or, if "
        "it scales the action, give its values as `output_scale` or `output_offset`; if it is a "
        "layer of the actor, add it to `output`; if it does not touch the action, name it in "
        "`ignore`"
    )
