"""The `topics` section: which messages carry the state, the commands and the goal.

It is part of the scenario so that the node and a replay read messages alike.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.plants.plant import Plant
from nfl_safety_monitor.plants.servos import servo_reach
from nfl_safety_monitor.scenario.carriers import SinglePrecision, YawRateSteering, yaw_rate_steering
from nfl_safety_monitor.scenario.document import Document
from nfl_safety_monitor.scenario.schema import (
    CommandTopicSpec,
    GoalTopicSpec,
    StateTopicSpec,
    TopicsSpec,
)
from nfl_safety_monitor.scenario.values import as_vector

STATE_ESTIMATE = "nfl_safety_monitor/msg/StateEstimate"
NOISE_BOUNDS = "nfl_safety_monitor/msg/NoiseBounds"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
JOINT_STATE = "sensor_msgs/msg/JointState"
ARRAY = "std_msgs/msg/Float64MultiArray"
TWIST = "geometry_msgs/msg/Twist"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
ACKERMANN = "ackermann_msgs/msg/AckermannDrive"
ACKERMANN_STAMPED = "ackermann_msgs/msg/AckermannDriveStamped"
POSE_STAMPED = "geometry_msgs/msg/PoseStamped"

#: In the order of a covariance's rows. A twist is in the robot's frame.
POSE_FIELDS = ("x", "y", "z", "roll", "pitch", "yaw")
TWIST_FIELDS = tuple(f"{part}.{axis}" for part in ("linear", "angular") for axis in "xyz")
#: The velocity, turned into the states' frame.
VELOCITY_FIELDS = ("vx", "vy", "vz")
GOAL_FIELDS = ("x", "y", "yaw")
#: Those of an AckermannDrive that an input may have, and those that limit how fast it is followed.
DRIVE_FIELDS = ("speed", "steering_angle")
DRIVE_LIMITS = ("steering_angle_velocity", "acceleration", "jerk")
#: In place of a field: a steering angle that angular.z carries as a yaw rate, and a state that no
#: message carries.
YAW_RATE, UNMEASURED = "yaw_rate", "unmeasured"

_STATE_NAMES = {
    **{name: name for name in (*POSE_FIELDS, *VELOCITY_FIELDS)},
    "px": "x",
    "py": "y",
    "pz": "z",
    "heading": "yaw",
    "speed": "linear.x",
    "turn_rate": "angular.z",
    "p": "angular.x",
    "q": "angular.y",
    "r": "angular.z",
}
_INPUT_NAMES = {
    **dict.fromkeys(("speed", "speed_command"), "linear.x"),
    **dict.fromkeys(("turn_rate", "turn_command"), "angular.z"),
}
_DRIVE_NAMES = {
    **dict.fromkeys(("speed", "speed_command"), "speed"),
    **dict.fromkeys(("steering", "steering_command", "steering_angle"), "steering_angle"),
}
_GOAL_NAMES = {"goal_x": "x", "goal_y": "y", "goal_yaw": "yaw", "goal_heading": "yaw"}
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)

Pose = tuple[float, float, float]
_Value = TypeVar("_Value")


@dataclass(frozen=True, kw_only=True)
class StateTopic:
    topic: str = "state"
    type: str = STATE_ESTIMATE
    #: By state index, where the message holds it: a field, `joint.position`, or an array's index.
    #: Empty where the message is the states in order.
    fields: Mapping[int, str] = field(default_factory=dict)
    #: By state index, a half-width that is added to the message's own.
    radius: Mapping[int, float] = field(default_factory=dict)
    #: The probability that all states lie in the box at once. None ignores the covariance.
    confidence: float | None = None
    #: Seconds by which a state may be older than its stamp.
    stamp_error: float = 0.0
    #: By index of a state that no message carries, the half-width of its whole range round 0.
    unmeasured: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class CommandTopic:
    input: str = "command_in"
    output: str = "command_out"
    type: str = ARRAY
    #: The message's field for each input. Empty for an array.
    fields: tuple[str, ...] = ()
    #: What the message makes of a command, if it cannot carry every command exactly.
    carrier: SinglePrecision | YawRateSteering | None = None


@dataclass(frozen=True, kw_only=True)
class GoalTopic:
    topic: str
    #: The goal is the disc of this radius, over these two states.
    radius: float
    over: tuple[int, ...]
    #: By state index, the part of the goal that the state carries.
    fields: Mapping[int, str]


@dataclass(frozen=True, kw_only=True)
class Topics:
    #: The frame of the states and the sets, and whether the scenario settles it.
    frame: str = "map"
    has_frame: bool = False
    robot_frame: str = "base_link"
    #: For each fixed frame, its parent and its pose there: x, y, z, roll, pitch and yaw.
    frames: Mapping[str, tuple[str, Sequence[float]]] = field(default_factory=dict)
    state: StateTopic = field(default_factory=StateTopic)
    command: CommandTopic = field(default_factory=CommandTopic)
    goal: GoalTopic | None = None


def build_topics(document: Document, spec: TopicsSpec, plant: Plant) -> Topics:
    goal = _goal(document, spec.goal, plant) if spec.goal else None
    state = _state(document, spec.state or StateTopicSpec(), plant, goal.fields if goal else ())
    command = _command(document, spec.command or CommandTopicSpec(), plant)
    topics = Topics(
        frame=(spec.frame or ("odom" if state.type == ODOMETRY else "map")).lstrip("/"),
        has_frame=spec.frame is not None or state.type in (ODOMETRY, POSE_WITH_COVARIANCE),
        robot_frame=spec.robot_frame.lstrip("/"),
        frames=_frames(document, spec),
        state=state,
        command=command,
        goal=goal,
    )
    with document.at("topics"):
        check_apart(topics)
    return topics


def check_apart(topics: Topics, others: Sequence[str] = ()) -> None:
    """Refuse a topic that has two uses, among the scenario's, the node's own and `others`."""
    names = [topics.state.topic, topics.command.input, topics.command.output, *others]
    names += [topics.goal.topic] if topics.goal else []
    names += ["noise_bounds", "status", "markers", "reachable_sets", "start_time"]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]!r} has two uses; give each its own topic")


def short_name(type_name: str) -> str:
    return type_name.rpartition("/")[2]


def _state(
    document: Document, spec: StateTopicSpec, plant: Plant, from_goal: Collection[int]
) -> StateTopic:
    measured = [name for index, name in enumerate(plant.states) if index not in from_goal]
    with document.at("topics", "state", "type"):
        kind = choose_type(
            spec.type, STATE_ESTIMATE, ODOMETRY, POSE_WITH_COVARIANCE, JOINT_STATE, ARRAY
        )
    has_covariance = kind in (ODOMETRY, POSE_WITH_COVARIANCE)
    with document.at("topics", "state", "fields"):
        given = _checked_keys(spec.fields, measured, "state")
        unmeasured = {
            name: _unmeasured_range(plant, name) for name in given if given[name] == UNMEASURED
        }
        measured = [name for name in measured if name not in unmeasured]
        if not measured:
            raise InputError("no state is left for the message to carry; measure one at least")
        given = {name: value for name, value in given.items() if name in measured}
        fields = _state_fields(kind, given, measured)
    with document.at("topics", "state", "confidence"):
        if "confidence" in spec.model_fields_set and not (has_covariance and spec.covariance):
            raise InputError("no covariance is read, so it has no effect; remove it")
        if not 0.5 <= spec.confidence <= 1 - 1e-12:
            raise InputError("must be from 0.5 to just under 1, such as 0.999")
    confidence = spec.confidence if has_covariance and spec.covariance else None
    with document.at("topics", "state", "radius"):
        if named := sorted(unmeasured.keys() & (spec.radius or {})):
            raise InputError(f"{named[0]} is {UNMEASURED}, so the model bounds it; remove it here")
        radius = _checked_keys(spec.radius, measured, "state")
        if not all(0 <= value < math.inf for value in radius.values()):
            raise InputError("give finite half-widths of 0 or more")
        missing = [name for name in measured if name not in radius]
        if missing and confidence is None and kind != STATE_ESTIMATE:
            raise InputError(
                f"nothing says how exact {', '.join(missing[:30])} is; give each a half-width "
                f"under `radius`, such as {{{missing[0]}: 0.01}}, or 0 if it is exact"
            )
    if not 0 <= spec.stamp_error <= 10:
        raise document.error(("topics", "state", "stamp_error"), "give from 0 to 10 seconds")
    usual = {ODOMETRY: "odom", POSE_WITH_COVARIANCE: "pose", JOINT_STATE: "joint_states"}
    return StateTopic(
        topic=_topic(document, ("state", "topic"), spec.topic or usual.get(kind, "state")),
        type=kind,
        fields={plant.states.index(name): value for name, value in fields.items()},
        radius={plant.states.index(name): value for name, value in radius.items()},
        confidence=confidence,
        stamp_error=spec.stamp_error,
        unmeasured={plant.states.index(name): value for name, value in unmeasured.items()},
    )


def _unmeasured_range(plant: Plant, name: str) -> float:
    """The half-width of the whole range of a state that no message carries."""
    if (reach := servo_reach(plant, plant.states.index(name))) is None:
        raise InputError(
            f"{name} cannot be {UNMEASURED}: that needs a continuous plant in which it follows the "
            "commands alone, within limits and without process_noise, as a car's steering does"
        )
    return reach


def _state_fields(kind: str, given: Mapping[str, str], states: Sequence[str]) -> dict[str, str]:
    """For each measured state, where a message of type `kind` holds it."""
    if kind in (ODOMETRY, POSE_WITH_COVARIANCE):
        choices = POSE_FIELDS + (TWIST_FIELDS + VELOCITY_FIELDS if kind == ODOMETRY else ())
        if "steering" in states and "steering" not in given:
            raise InputError(
                f"{short_name(kind)} does not carry steering; write `steering: {UNMEASURED}` under "
                "`fields`, and it is bounded from the commands that are sent"
            )
        return _assign_fields(states, {**_STATE_NAMES, **given}, choices, kind)
    if kind == JOINT_STATE:
        fields = {name: given.get(name) or _joint_field(name) for name in states}
        for name, value in fields.items():
            if not re.fullmatch(r".+\.(position|velocity|effort)", value):
                raise InputError(f"{name} is {value!r}; write JOINT.position, .velocity or .effort")
        return fields
    if given and kind == STATE_ESTIMATE:
        raise InputError("a StateEstimate holds the states in order; remove `fields`")
    if given and not all(re.fullmatch("[0-9]{1,6}", given.get(name, "")) for name in states):
        raise InputError("give every state its index in the array, from 0")
    return {name: given[name] for name in states if given}


def _joint_field(state: str) -> str:
    """The default field for a state: `elbow_velocity` is `elbow.velocity`, and `elbow` is
    `elbow.position`.
    """
    joint, _, part = state.rpartition("_")
    return f"{joint}.{part}" if joint and part in ("position", "velocity") else f"{state}.position"


def _command(document: Document, spec: CommandTopicSpec, plant: Plant) -> CommandTopic:
    with document.at("topics", "command", "type"):
        kind = choose_type(spec.type, ARRAY, TWIST, TWIST_STAMPED, ACKERMANN, ACKERMANN_STAMPED)
    with document.at("topics", "command", "fields"):
        given = _checked_keys(spec.fields, plant.inputs, "input")
        if kind == ARRAY and given:
            raise InputError("an array holds the inputs in order; remove `fields`, or set `type`")
        fields: list[str] = []
        carrier: SinglePrecision | YawRateSteering | None = None
        if kind in (ACKERMANN, ACKERMANN_STAMPED):
            fields += _assign_fields(
                plant.inputs, {**_DRIVE_NAMES, **given}, DRIVE_FIELDS, kind
            ).values()
            carrier = SinglePrecision(plant)
        elif kind != ARRAY:
            fields, carrier = _twist_fields(kind, given, plant)
    return CommandTopic(
        input=_topic(document, ("command", "input"), spec.input),
        output=_topic(document, ("command", "output"), spec.output),
        type=kind,
        fields=tuple(fields),
        carrier=carrier,
    )


def _twist_fields(
    kind: str, given: Mapping[str, str], plant: Plant
) -> tuple[list[str], YawRateSteering | None]:
    if "steering_command" in plant.inputs and "steering_command" not in given:
        raise InputError(
            f"say what angular.z means to the base: under `fields`, write `steering_command: "
            f"{YAW_RATE}` if it is a yaw rate, as from Nav2, or `steering_command: angular.z` if "
            "it is the steering angle itself"
        )
    turned = {name: "angular.z" for name, value in given.items() if value == YAW_RATE}
    known = {**_INPUT_NAMES, **given, **turned}
    fields = list(_assign_fields(plant.inputs, known, TWIST_FIELDS, kind).values())
    if not turned:
        return fields, None
    if "linear.x" not in fields:
        raise InputError(f"{YAW_RATE} needs the speed; give that input the field linear.x")
    return fields, yaw_rate_steering(plant, fields.index("linear.x"), fields.index("angular.z"))


def _goal(document: Document, spec: GoalTopicSpec, plant: Plant) -> GoalTopic:
    states = plant.states
    if not 0 < spec.radius < math.inf:
        raise document.error(("topics", "goal", "radius"), "give a distance above 0")
    over = spec.over or (["px", "py"] if "px" in states else ["x", "y"])
    if not (len(over) == len(set(over) & set(states)) == 2):
        raise document.error(
            ("topics", "goal", "over"),
            f"name the two states that are the position, from {', '.join(states[:30])}",
        )
    with document.at("topics", "goal", "fields"):
        given = _checked_keys(spec.fields, [name for name in states if name not in over], "state")
        given = given or {name: _GOAL_NAMES[name] for name in states if name in _GOAL_NAMES}
        fields = _assign_fields(list(given), given, GOAL_FIELDS, POSE_STAMPED)
    return GoalTopic(
        topic=_topic(document, ("goal", "topic"), spec.topic),
        radius=spec.radius,
        over=tuple(states.index(name) for name in over),
        fields={states.index(name): value for name, value in fields.items()},
    )


def _frames(document: Document, spec: TopicsSpec) -> dict[str, tuple[str, Sequence[float]]]:
    frames: dict[str, tuple[str, Sequence[float]]] = {}
    for name, each in (spec.frames or {}).items():
        with document.at("topics", "frames", name):
            parts = "of x, y and yaw; or give all of x, y, z, roll, pitch and yaw"
            pose = as_vector(each.pose, 6 if each.pose.size == 6 else 3, parts).tolist()
            above = parent = (each.parent or spec.robot_frame).lstrip("/")
            while above in frames:
                above = frames[above][0]
            if name.lstrip("/") in (above, *frames):
                raise InputError("is placed twice, or in itself; give each frame one other parent")
            frames[name.lstrip("/")] = (
                parent,
                pose if len(pose) == 6 else [*pose[:2], 0, 0, 0, pose[2]],
            )
    return frames


def choose_type(given: str | None, *choices: str) -> str:
    """The full name of the message type that `given` names, with or without its package. The first
    choice is the default.
    """
    for choice in choices:
        names = (choice, choice.replace("/msg/", "/"), short_name(choice))
        if given is None or given.lower() in map(str.lower, names):
            return choice
        if choice == ARRAY and given.lower() == "array":
            return choice
    raise InputError(f"is {given!r}; choose from {', '.join(map(short_name, choices))}")


def checked_topic(name: str) -> str:
    if not _TOPIC.fullmatch(name) or len(name) > 200:
        raise InputError("is not a topic's name; use letters, digits, _ and /")
    return name


def _topic(document: Document, location: tuple[str, str], name: str) -> str:
    with document.at("topics", *location):
        return checked_topic(name)


def _checked_keys(
    given: Mapping[str, _Value] | None, names: Sequence[str], each: str
) -> dict[str, _Value]:
    """A copy of `given`, whose keys must all be among `names`."""
    for name in given or ():
        if name not in names:
            raise InputError(f"{name!r} is no {each} here; choose from {', '.join(names[:30])}")
    return dict(given or {})


def _assign_fields(
    names: Sequence[str], known: Mapping[str, str], choices: Sequence[str], kind: str
) -> dict[str, str]:
    """Give each name its field from `known`. It must be one of `choices`, and no two may
    share one.
    """
    fields: dict[str, str] = {}
    for name in names:
        if known.get(name) not in choices:
            raise InputError(
                f"{name} has no place in {short_name(kind)}; write `{name}: FIELD` under "
                f"`fields`, with one of {', '.join(choices)}"
            )
        if known[name] in fields.values():
            raise InputError(f"{known[name]} is used twice; give {name} a field of its own")
        fields[name] = known[name]
    return fields
