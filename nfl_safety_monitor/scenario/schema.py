"""The keys of a scenario file and the type of each. Sizes are checked as the objects are built."""

from __future__ import annotations

import difflib
import re
from typing import Annotated, Any, Literal, TypeVar

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.scenario.document import Document, Quoted
from nfl_safety_monitor.scenario.entries import Entries
from nfl_safety_monitor.scenario.numbers import (
    NestedError,
    check_brackets,
    to_array,
    to_integer,
    to_number,
)

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_LIST = re.compile(r"[\s\[\],0-9.eE+-]{0,100000}")
_Spec = TypeVar("_Spec", bound="Section")
_MESSAGES = {
    "missing": "missing; add this key",
    "list_type": "must be a list; write [a, b], or start each entry on its own line with `- `",
    "dict_type": "must hold keys; write each as `name: value`, with a space after the colon",
    "string_type": "must be one name, not a list or keys; quote it if it holds brackets or a colon",
    "model_type": "must hold keys; write each as `key: value`, with a space after the colon",
}


def _printable(text: str) -> str:
    """Refuse control characters. Names reach terminals, plots and messages, where those
    would act.
    """
    if not text.strip() or _CONTROL.search(text):
        raise InputError("must be one line of printable text; retype it")
    return text.strip()


def _flag(value: object) -> bool:
    if not isinstance(value, str) or value.lower() not in ("true", "false"):
        raise InputError("must be true or false")
    return value.lower() == "true"


def _port(value: object) -> str | int:
    """A model's input or output, by name or index. Exporters name tensors with digits too, so
    quotes tell such a name from an index.
    """
    if not isinstance(value, str):
        raise InputError("must be one name, or an index from 0")
    is_index = not isinstance(value, Quoted) and re.fullmatch(r"[0-9]{1,9}", value)
    return int(value) if is_index else str(_printable(value))


def _form(name: str) -> WithJsonSchema:
    """Names the entry of `json_schema.FORMS` that tells editors what a validator takes."""
    return WithJsonSchema({"form": name})


Text = Annotated[str, AfterValidator(_printable), _form("text")]
Port = Annotated[str | int, PlainValidator(_port), _form("text")]
Flag = Annotated[bool, PlainValidator(_flag), _form("flag")]
Number = Annotated[float, PlainValidator(to_number), _form("number")]
Integer = Annotated[int, PlainValidator(to_integer), _form("integer")]
Array = Annotated[Floats, PlainValidator(lambda value: to_array(value)), _form("array")]


class Section(BaseModel):
    """A group of keys. An unknown one is reported first, since it may explain a missing one."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise NestedError((key,), f"unknown key; {cls._cure_for(key)}")
        return data

    @classmethod
    def _cure_for(cls, key: str) -> str:
        if key in ScenarioSpec.model_fields:
            return "it belongs at the top level, so remove its indentation"
        known = {name.lower(): name for name in cls.model_fields}
        close = difflib.get_close_matches(key.lower()[:60], known, n=1)
        hint = f"did you mean `{known[close[0]]}`? The" if close else "the"
        return f"{hint} keys here are {', '.join(cls.model_fields)}"

    def one_of(self, *keys: str) -> str:
        """The only one of `keys` that was given."""
        given = [key for key in keys if key in self.model_fields_set]
        if len(given) != 1:
            raise InputError(
                f"has {' and '.join(given) or 'none'} of the keys {', '.join(keys)}; "
                "give exactly one"
            )
        return given[0]


class FileSpec(Section):
    file: Text
    key: Text | None = None


def _matrix(value: object) -> Floats | FileSpec:
    return FileSpec.model_validate(value) if isinstance(value, dict) else to_array(value)


def _plant_matrix(value: object, info: ValidationInfo) -> Floats | FileSpec | Entries:
    """Read A, B or c. A matrix that is not plain numbers is kept as `Entries`, to be read once the
    parameters are known.
    """
    if isinstance(value, dict):
        return _matrix(value)
    try:
        array = to_array(value)
    except NestedError as fault:
        return Entries(value, fault)
    if "pi" in (info.data.get("parameters") or ()):  # The parameter hides the constant.
        return Entries(value, NestedError((), "must be rows of numbers"))
    return array


def _expression(text: str) -> str:
    check_brackets(text)
    return text


def _equations(value: object) -> dict[str, str] | list[str]:
    if not isinstance(value, dict | list) or not value:
        raise InputError("give one line for each state, as `name: expression`")
    for key, text in value.items() if isinstance(value, dict) else enumerate(value):
        if not isinstance(text, str):
            raise NestedError((key,), "must be one expression; put it in quotes")
        try:
            check_brackets(text)
        except InputError as error:
            raise NestedError((key,), str(error)) from None
    return value


def keyword(value: object) -> object:
    """A keyword as it is compared: trimmed, and in lower case."""
    return value.strip().lower() if isinstance(value, str) else value


def _first_version(version: int) -> int:
    if version != 1:
        raise InputError(f"only version 1 is read, not {version}; write 1, or upgrade the package")
    return version


Matrix = Annotated[Floats | FileSpec, PlainValidator(_matrix), _form("matrix")]
Equations = Annotated[dict[str, str] | list[str], PlainValidator(_equations), _form("equations")]
Precision = Annotated[Literal["float64", "float32"], BeforeValidator(keyword)]
PlantMatrix = Annotated[
    Floats | FileSpec | Entries, PlainValidator(_plant_matrix), _form("entries")
]
Expression = Annotated[str, AfterValidator(_expression), _form("text")]


class PlantSpec(Section):
    placeholder: Flag = False
    model: Text | None = None
    equations: Equations | None = None
    parameters: dict[str, Array] | None = None
    states: list[Text] | None = None
    inputs: list[Text] | None = None
    angles: list[Text] | None = None
    dt: Number
    time: Annotated[Literal["discrete", "euler", "continuous"], BeforeValidator(keyword)]
    A: PlantMatrix | None = None
    B: PlantMatrix | None = None
    c: PlantMatrix | None = None
    input_limits: Array | None = None
    process_noise: Array | None = None


class GroupSpec(Section):
    values: list[Expression] | None = None
    last: Annotated[Literal["output", "command"], BeforeValidator(keyword)] | None = None
    ranges: Text | None = None
    topic: Text | None = None
    count: Integer | None = None
    angles: Array | None = None
    least: Flag = False
    invalid: Number | None = None
    error: Number | None = None
    max_age: Number | None = None
    min_gap: Number | None = None
    type: Text | None = None
    fields: list[Text] | None = None
    max_rate: Array | None = None
    clip: Array | None = None
    subtract: Array | None = None
    scale: Array | None = None
    noise: Array | None = None
    history: Integer = 1


def _observed(value: object) -> str | GroupSpec:
    if isinstance(value, dict):
        return GroupSpec.model_validate(value)
    if not isinstance(value, str):
        raise InputError("must be one expression, or a group such as {values: [x, y]}")
    return _expression(value)


class ObservationSpec(Section):
    expressions: (
        list[Annotated[str | GroupSpec, PlainValidator(_observed), _form("observed")]] | None
    ) = None
    C: Matrix | None = None
    noise: Array | None = None
    history: Integer = 1
    history_order: Annotated[Literal["oldest_first", "newest_first"], BeforeValidator(keyword)] = (
        "oldest_first"
    )
    history_start: Annotated[Literal["first", "zeros"], BeforeValidator(keyword)] = "first"


class NetworkSpec(Section):
    """How to read a network's file, and what to do with its output."""

    input: Port | None = None
    output: Port | None = None
    activation: Text | None = None
    ignore: Text | None = None
    constants: dict[str, Array] | None = None
    output_scale: Array | None = None
    output_offset: Array | None = None
    precision: Precision = "float64"


class ControllerSpec(NetworkSpec):
    file: Text
    actions: Array | None = None
    hidden_topic: Text | None = None
    hidden_error: Number = 0.0


class BallSpec(Section):
    center: Array
    radius: Array
    norm: Number = 2.0


class HalfspacesSpec(Section):
    A: Matrix
    b: Matrix


class SetSpec(Section):
    box: Array | None = None
    ball: BallSpec | None = None
    halfspaces: HalfspacesSpec | None = None
    polygon: Array | None = None
    over: list[Text] | None = None
    name: Text | None = None


class TimedSetSpec(SetSpec):
    steps: list[Integer] | None = None


class FallbackSpec(NetworkSpec):
    command: Array | None = None
    keep: list[Text] | None = None
    gain: Matrix | None = None
    hold: list[Text] | None = None
    offset: Array | None = None
    file: Text | None = None
    without_state: Array | None = None
    state_error: Array | None = None
    steps: Integer | None = None
    invariant_set: SetSpec | None = None


class StateTopicSpec(Section):
    type: Text | None = None
    topic: Text | None = None
    fields: dict[str, Text] | None = None
    covariance: Flag = True
    confidence: Number = 0.999
    radius: dict[str, Number] | None = None
    stamp_error: Number = 0.0


class CommandTopicSpec(Section):
    type: Text | None = None
    input: Text = "command_in"
    output: Text = "command_out"
    fields: dict[str, Text] | None = None


class GoalTopicSpec(Section):
    topic: Text = "goal_pose"
    radius: Number
    over: list[Text] | None = None
    fields: dict[str, Text] | None = None


class FrameSpec(Section):
    parent: Text | None = None
    pose: Array


class TopicsSpec(Section):
    frame: Text | None = None
    robot_frame: Text = "base_link"
    frames: dict[str, FrameSpec] | None = None
    state: StateTopicSpec | None = None
    command: CommandTopicSpec | None = None
    goal: GoalTopicSpec | None = None


Occupancy = Annotated[Literal["occupied", "free"], BeforeValidator(keyword)]


class FootprintSpec(Section):
    radius: Number | None = None
    polygon: Array | None = None
    padding: Number = 0.0
    topic: Text | None = None
    type: Text | None = None


def _footprint(value: object) -> FootprintSpec:
    """Read our keys, or the vertices alone, which Nav2 writes as a list in quotes. An empty list
    leaves the shape to the radius.
    """
    if isinstance(value, str):
        check_brackets(value.replace("[", "(").replace("]", ")"))
        try:
            value = (
                yaml.load(value or "[]", Loader=yaml.BaseLoader) if _LIST.fullmatch(value) else 0
            )
        except yaml.YAMLError:
            value = None
        if not isinstance(value, list):
            raise InputError("give keys such as {radius: 0.2}, or vertices as [[x, y], ...]")
    if isinstance(value, list):
        return FootprintSpec.model_construct(polygon=to_array(value)) if value else FootprintSpec()
    return FootprintSpec.model_validate(value)


class ObstacleSourceSpec(Section):
    type: Annotated[
        Literal["scan", "cloud", "range", "grid", "moving_sets"], BeforeValidator(keyword)
    ]
    file: Text | None = None
    frame: Text = "map"
    topic: Text | None = None
    name: Text | None = None
    timeout: Number | None = None
    latched: Flag | None = None
    on_robot: Flag | None = None
    obstacle_speed: Number = 0.0
    outside: Occupancy = "occupied"
    unknown: Occupancy = "occupied"
    threshold: Integer = 25
    min_width: Number = 0.05
    range_error: Number = 0.0
    no_return: Occupancy = "occupied"
    clear_radius: Number = 0.0
    skip_invalid: Flag | None = None
    zero_is_no_return: Flag = False
    masked: Array | None = None
    specks: Integer = 0
    own_body: Flag = False
    heights: Array | None = None
    clears: Flag = False
    remember: Flag = True
    min_range: Number = 0.5
    sweep_time: Number = 0.0
    stamp_error: Number = 0.0


class ObstaclesSpec(Section):
    position: list[Text]
    heading: Text | None = None
    footprint: Annotated[FootprintSpec, PlainValidator(_footprint), _form("footprint")] | None = (
        None
    )
    robot_radius: Number | None = None
    footprint_padding: Number | None = None
    max_speed: Number | None = None
    max_turn_rate: Number | None = None
    clear_at_start: Number = 0.0
    odometry_drift: Number = 0.02
    standoff: Number = 0.015
    rest_speed: Number = 0.01
    blind_sectors: Annotated[Literal["excused", "guarded"], BeforeValidator(keyword)] = "excused"
    sources: list[ObstacleSourceSpec]


class MonitorSpec(Section):
    """The values are checked by `scenario.parameters`, as those from any other source are."""

    method: Text | None = None
    cells: list[Integer] | None = None
    budget_ms: Number | None = None
    safety_only: Flag | None = None
    threads: Integer | None = None
    start_time: Text | None = None
    rate: Number | None = None
    state_timeout: Number | None = None
    command_timeout: Number | None = None
    hold_tolerance: Number | None = None
    actuation_delay: Number | None = None
    delay_jitter: Number | None = None
    transform_tolerance: Number | None = None
    frame_drift: Number | None = None
    frame_turn_drift: Number | None = None
    reopen_after: Number | None = None
    closes: Text | None = None
    correct: Flag | None = None
    correct_by: Text | None = None
    correction_weights: list[Number] | None = None
    repeat_stop: Flag | None = None
    latch: Flag | None = None
    watch_only: Flag | None = None
    watch_assumptions: Flag | None = None
    autostart: Flag | None = None
    frame_id: Text | None = None
    marker_rate: Number | None = None
    marker_states: Text | None = None


class ScenarioSpec(Section):
    version: Annotated[Integer, AfterValidator(_first_version)] = 1
    plant: PlantSpec
    observation: ObservationSpec | None = None
    controller: ControllerSpec | None = None
    initial_set: SetSpec | None = None
    horizon: Integer
    goal: SetSpec | None = None
    avoid: list[TimedSetSpec] | None = None
    stay_in: list[TimedSetSpec] | None = None
    fallback: FallbackSpec | None = None
    topics: TopicsSpec | None = None
    obstacles: ObstaclesSpec | None = None
    monitor: MonitorSpec | None = None


def validate(document: Document, spec: type[_Spec]) -> _Spec:
    """The typed content of `document`, or its first error."""
    try:
        return spec.model_validate(document.data)
    except ValidationError as errors:
        first = errors.errors(include_url=False, include_input=False)[0]
    cause = first.get("ctx", {}).get("error")
    below = cause.location if isinstance(cause, NestedError) else ()
    message = str(cause) if cause else _MESSAGES.get(first["type"], first["msg"])
    raise document.error((*first["loc"], *below), message.replace("Input should", "must"))
