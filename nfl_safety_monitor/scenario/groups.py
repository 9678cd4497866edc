"""An observation as a policy was trained on it: groups of values, their history, and the goal.

Each input of the network becomes one expression. What the controller remembers becomes variables of
those expressions, and what comes from outside the plant becomes a `Feed`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.observation import ExpressionError, TrainedObservation
from nfl_safety_monitor.plants.plant import Plant, noise_by_step
from nfl_safety_monitor.plants.recall import ANYWHERE, Recall
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.feeds import Feed, Scaling, build_feed, count_of
from nfl_safety_monitor.scenario.numbers import Location
from nfl_safety_monitor.scenario.obstacles import Obstacles
from nfl_safety_monitor.scenario.schema import GroupSpec, ObservationSpec
from nfl_safety_monitor.scenario.topics import Topics
from nfl_safety_monitor.scenario.values import as_box, as_noise, as_vector
from nfl_safety_monitor.sets.region import Region
from nfl_safety_monitor.sets.shapes import Box

MAX_INPUTS = 4096
_WORD = re.compile(r"[^\W\d]\w*")
_SPAN = re.compile(r"([^\W\d]\w*)\s*\.\.\s*([^\W\d]\w*)")
_GOAL_POSITION, _GOAL_TERMS = ("goal_x", "goal_y"), ("goal_distance", "goal_bearing")
#: The keys that each kind of group takes, beside those that all do.
_OWN_KEYS = {
    "values": (),
    "last": (),
    "ranges": ("count", "angles", "least", "invalid", "error", "max_age", "min_gap"),
    "topic": ("type", "fields", "count", "max_rate"),
}
_COMMON_KEYS = ("clip", "subtract", "scale", "noise", "history")


@dataclass(frozen=True, kw_only=True, eq=False)
class ObservationContext:
    """The rest of the scenario, as far as an observation refers to it."""

    plant: Plant
    parameters: Mapping[str, float]
    horizon: int
    topics: Topics
    obstacles: Obstacles | None
    goal: Region | None
    #: The `output_scale` and `output_offset` of each output, as (2, outputs). None where outputs
    #: are not commands, or there is no controller.
    output_scaling: Floats | None


class _Group(NamedTuple):
    location: Location
    spec: GroupSpec
    #: An expression for each value. Those of a feed are 0.
    texts: list[str]
    scaling: Scaling
    noise: Floats


class _Input(NamedTuple):
    """Value `index` of a group, as it was `age` steps ago."""

    group: int
    index: int  # type: ignore[assignment]
    age: int


def is_plain(spec: ObservationSpec, plant: Plant, parameters: Mapping[str, float]) -> bool:
    """Whether the observation is only C or expressions over the present state, and so needs no
    `GroupReader`.
    """
    texts = [each for each in spec.expressions or () if isinstance(each, str)]
    words = {word for text in texts for word in _WORD.findall(text)} - {*plant.states, *parameters}
    return (
        len(texts) == len(spec.expressions or ())
        and not spec.model_fields_set & {"history", "history_order", "history_start"}
        and not words & {*_GOAL_POSITION, *_GOAL_TERMS}
        and not any(_SPAN.fullmatch(text.strip()) for text in texts)
    )


class GroupReader:
    """Builds one observation from its groups."""

    def __init__(
        self, document: Document, spec: ObservationSpec, setting: ObservationContext
    ) -> None:
        self._document, self._spec, self._setting = document, spec, setting
        self._taken = {*setting.plant.states, *setting.parameters}
        # No name of the user's begins with this many underscores.
        self._prefix = "_" * (1 + max(len(x) - len(x.lstrip("_")) for x in self._taken))
        self._last: set[str] = set()
        entries = spec.expressions or [GroupSpec(values=list(setting.plant.states))]
        self._groups = [
            self._group(("observation", "expressions", index), entry)
            for index, entry in enumerate(entries)
        ]
        self._inputs = self._ordered_inputs()
        self._places = {each: place for place, each in enumerate(self._inputs)}

    def build(self) -> tuple[TrainedObservation, tuple[Feed, ...]]:
        feeds = tuple(
            build_feed(
                self._document,
                group.location,
                group.spec,
                group.scaling,
                np.array([self._places[_Input(g, i, 0)] for i in range(len(group.texts))]),
                self._setting.obstacles,
            )
            for g, group in enumerate(self._groups)
            if group.spec.values is group.spec.last is None
        )
        outside = np.zeros((2, len(self._inputs)))
        for feed in feeds:
            outside[:, feed.columns] = feed.scaling.bounds(feed.scaling.clip)
        past = list(dict.fromkeys(each for each in self._inputs if each.age))
        names = {each: f"{self._prefix}past{number}" for number, each in enumerate(past)}
        texts = [names.get(x) or self._groups[x.group].texts[x.index] for x in self._inputs]
        observation = TrainedObservation(
            texts,
            states=self._setting.plant.states,
            parameters=self._setting.parameters,
            noise=self._noise(),
            recall=self._recall(names, texts),
            outside=outside if feeds else None,
            radians_per_noise=np.array(list(map(self._radians_per_noise, self._inputs, texts))),
        )
        return observation, feeds

    def blame(self, error: ExpressionError) -> Location:
        """The entry of the file in which an expression's error lies."""
        return self._groups[self._inputs[error.index].group].location

    def _radians_per_noise(self, place: _Input, text: str) -> float:
        """How far a unit of noise turns an input that is an angle. It is 0 for other inputs."""
        plant, scale = self._setting.plant, self._groups[place.group].scaling.scale[place.index]
        wrapping = {"wrap", *(plant.states[index] for index in plant.angles)}
        return float(1 / abs(scale)) if scale and wrapping & set(_WORD.findall(text)) else 0.0

    def _group(self, location: Location, entry: str | GroupSpec) -> _Group:
        document = self._document
        spec = GroupSpec.model_construct(values=[entry]) if isinstance(entry, str) else entry
        with document.at(*location):
            kind = spec.one_of(*_OWN_KEYS)
        for key in sorted(spec.model_fields_set - {kind, *_OWN_KEYS[kind], *_COMMON_KEYS}):
            raise document.error((*location, key), f"does not go with `{kind}`; remove it")
        with document.at(*location):
            if spec.values is not None:
                texts = [each for text in spec.values for each in self._expand(text)]
            else:
                texts = (
                    self._last_expressions(spec.last)
                    if spec.last
                    else ["0"] * _checked_count(count_of(spec))
                )
            _checked_count(len(texts))
        scaling = self._scaling(location, spec, len(texts))
        with document.at(*location, "noise"):
            noise = _pairs(spec.noise, len(texts), 0.0)
            checked(noise, "it", 2)
        if kind in ("values", "last"):
            texts = [_scaled(text, scaling, index) for index, text in enumerate(texts)]
        return _Group(location, spec, texts, scaling, noise)

    def _scaling(self, location: Location, spec: GroupSpec, count: int) -> Scaling:
        def per_value(key: str, default: float) -> Floats:
            given = getattr(spec, key)
            with self._document.at(*location, key):
                if given is None:
                    return np.full(count, default)
                return np.resize(as_vector(given, 1 if given.size == 1 else count, "value"), count)

        with self._document.at(*location, "clip"):
            clip = _pairs(spec.clip, count, math.inf)
        return Scaling(clip=clip, subtract=per_value("subtract", 0), scale=per_value("scale", 1.0))

    def _expand(self, text: str) -> list[str]:
        """Expand an entry of `values`: a span such as q1..q12 into its states, and the goal's terms
        in an expression into their formulas.
        """
        states = self._setting.plant.states
        if not (span := _SPAN.fullmatch(text.strip())):
            return [_WORD.sub(lambda word: self._formula_for(word[0]), text)]
        first, last = (states.index(x) if x in states else -1 for x in span.groups())
        if not 0 <= first <= last:
            raise InputError(
                f"{text.strip()!r} is no span of states; name two in the order of "
                f"{', '.join(states[:30])}"
            )
        return list(states[first : last + 1])

    def _formula_for(self, word: str) -> str:
        """The formula for `goal_distance` or `goal_bearing`. Any other word is returned
        as it is.
        """
        if word not in _GOAL_TERMS or word in self._taken:
            return word
        states, robot = self._setting.plant.states, self._setting.obstacles
        x, y = (states[index] for index in self._position(word))
        if word == "goal_distance":
            return f"sqrt((goal_x - {x})^2 + (goal_y - {y})^2)"
        names = [states[robot.heading]] if robot and robot.heading is not None else []
        if not (names := names or [name for name in ("heading", "yaw") if name in states]):
            raise InputError(
                f"{word} needs a state named heading or yaw; or write wrap(atan2(goal_y - {y}, "
                f"goal_x - {x}) - ANGLE)"
            )
        return f"wrap(atan2(goal_y - {y}, goal_x - {x}) - {names[0]})"

    def _position(self, word: str) -> Sequence[int]:
        """The indices of the two states that are the position. `word` is the term that
        needs them.
        """
        setting, states = self._setting, self._setting.plant.states
        if setting.topics.goal or setting.obstacles:
            goal, robot = setting.topics.goal, setting.obstacles
            return goal.over if goal else robot.position if robot else ()
        if setting.goal is not None and len(setting.goal.axes) == 2:
            return setting.goal.axes
        for names in (("x", "y"), ("px", "py")):
            if set(names) <= set(states):
                return [states.index(name) for name in names]
        raise InputError(
            f"{word} needs to know which states are the position; name them x and y, or give a "
            "`goal` over those two"
        )

    def _last_expressions(self, last: str) -> list[str]:
        """Expressions for the last command, or for the network's last output. The controller keeps
        its scaled output, so the scaling is undone here.
        """
        self._last.add(last)
        if last == "command":
            return self._names("command", len(self._setting.plant.inputs))
        if (scaling := self._setting.output_scaling) is None or not scaling[0].all():
            raise InputError(
                "`last: output` needs a controller without `actions`, and an output_scale other "
                "than 0; write `last: command`"
            )
        parts = zip(self._names("output", scaling.shape[1]), *scaling.tolist(), strict=True)
        return [f"({name} - ({offset!r})) / ({scale!r})" for name, scale, offset in parts]

    def _names(self, kind: str, count: int) -> list[str]:
        return [f"{self._prefix}{kind}{index}" for index in range(count)]

    def _ordered_inputs(self) -> list[_Input]:
        """The network's inputs in order. A group's own history stays together."""

        def ages(location: Location, length: int) -> range:
            if not 1 <= length <= MAX_INPUTS:
                raise self._document.error((*location, "history"), "give 1 or more steps")
            is_newest_first = self._spec.history_order == "newest_first"
            return range(length) if is_newest_first else range(length - 1, -1, -1)

        frames = ages(("observation",), self._spec.history)
        stacks = [ages(group.location, group.spec.history) for group in self._groups]
        with self._document.at("observation"):
            sizes = (len(x) * len(y.texts) for x, y in zip(stacks, self._groups, strict=True))
            _checked_count(len(frames) * sum(sizes))
        return [
            _Input(g, index, frame + age)
            for frame in frames
            for g, group in enumerate(self._groups)
            for age in stacks[g]
            for index in range(len(group.texts))
        ]

    def _noise(self) -> list[Box]:
        """The noise on the network's inputs, by step. It is added to each value once, when that is
        observed, and stays with it in the history.
        """
        latest = [
            self._places[_Input(g, index, 0)]
            for g, group in enumerate(self._groups)
            for index in range(len(group.texts))
        ]
        bounds = np.hstack([group.noise for group in self._groups])[None]
        if self._spec.noise is not None:
            with self._document.at("observation", "noise"):
                if any(group.spec.noise is not None for group in self._groups):
                    raise InputError("a group has `noise` too; give it in one place")
                horizon, each = self._setting.horizon, "value, without the history"
                boxes = as_noise(self._spec.noise, len(latest), each, horizon)
                bounds = noise_by_step(boxes, len(latest), "it")
        noise = np.zeros((len(bounds), 2, len(self._inputs)))
        noise[:, :, latest] = bounds
        return [Box(*each) for each in noise]

    def _recall(self, past: Mapping[_Input, str], texts: Sequence[str]) -> Recall:
        """What the controller must remember from step to step: its last command and output, earlier
        values, and the goal.
        """
        words = {word for text in texts for word in _WORD.findall(text)} - self._taken
        held = [name for name in _GOAL_POSITION if name in words]
        if not (past or held or self._last):
            return Recall()
        scaling = self._setting.output_scaling
        offsets = scaling[1] if scaling is not None and "output" in self._last else np.zeros(0)
        commands = self._names("command", len(self._setting.plant.inputs))
        repeats = bool(past) and self._spec.history_start == "first"
        firsts = [self._places[each._replace(age=0)] for each in self._inputs] if repeats else []
        earlier = [self._places[each._replace(age=each.age - 1)] for each in past]
        return Recall(
            names=(*commands, *self._names("output", len(offsets)), *past.values(), *held),
            first_outputs=offsets,
            past=np.array(earlier, dtype=np.int64),
            held=np.array([self._goal_along(name) for name in held]).reshape(-1, 2).T,
            goal_axes=tuple(map(_GOAL_POSITION.index, held)),
            firsts=np.array(firsts, dtype=np.int64),
        )

    def _goal_along(self, name: str) -> tuple[float, float]:
        """The middle of the scenario's goal, and how far from that the observed goal may be."""
        goal = self._setting.goal
        with self._document.at("observation", "expressions"):
            state = self._position(name)[_GOAL_POSITION.index(name)]
            if goal is not None and state in goal.axes:
                box, axis = goal.shape.bounds(), goal.axes.index(state)
                if math.isfinite(middle := box.lower[axis] / 2 + box.upper[axis] / 2):
                    return middle, 0.0
            if self._setting.topics.goal is None:
                raise InputError(
                    f"nothing says what {name} is; add a `goal` that bounds the position, or "
                    "`topics.goal`"
                )
        return 0.0, ANYWHERE


def _checked_count(count: int) -> int:
    """Return `count`, which must be a possible number of inputs."""
    if not 1 <= count <= MAX_INPUTS:
        raise InputError(f"it has {count:,} values; give from 1 to {MAX_INPUTS:,}")
    return count


def _pairs(given: Floats | None, count: int, default: float) -> Floats:
    """(2, count) bounds from one [lower, upper] for all values, or one for each."""
    if given is None:
        return np.outer([-default, default], np.ones(count))
    box = as_box(given, 1 if given.size == 2 else count, "value")
    return np.array([np.resize(box.lower, count), np.resize(box.upper, count)])


def _scaled(text: str, scaling: Scaling, index: int) -> str:
    """The expression `text`, wrapped in the clip, offset and scale of value `index`."""
    (low, high), subtract = scaling.clip[:, index].tolist(), float(scaling.subtract[index])
    scale = float(scaling.scale[index])
    if text.count("(") != text.count(")") or _has_outer_comma(text):
        return text  # The parser refuses it as it stands, but might not inside a call.
    text = text if low == -math.inf else f"max({text}, {low!r})"
    text = text if high == math.inf else f"min({text}, {high!r})"
    text = text if subtract == 0 else f"({text}) - ({subtract!r})"
    return text if scale == 1 else f"({text}) * ({scale!r})"


def _has_outer_comma(text: str) -> bool:
    depth = 0
    for mark in text:
        depth += (mark == "(") - (mark == ")")
        if depth < 0 or (mark == "," and depth == 0):
            return True
    return False
