"""The JSON Schema of scenario files, made from the models that check them.

It gives editors the keys, their meanings and their types. Sizes are left to the loader.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from nfl_safety_monitor.plants.expressions import FUNCTIONS
from nfl_safety_monitor.plants.models import MODELS
from nfl_safety_monitor.reach.problem import MAX_HORIZON
from nfl_safety_monitor.scenario.parameters import DESCRIPTIONS
from nfl_safety_monitor.scenario.schema import FileSpec, FootprintSpec, GroupSpec, ScenarioSpec

#: The copy that editors read. `nfl-monitor schema` prints what it must hold.
SCHEMA_FILE = Path(__file__).with_name("scenario.schema.json")

_Json = dict[str, Any]
#: The words and marks of a number, or of an expression of constants.
_CONSTANT = rf"([0-9. ()*/^+−π-]|[0-9.][eE]|, |[pP][iI]|({'|'.join(FUNCTIONS)})\()+"
_INFINITY = r"\.?[iI][nN][fF]([iI][nN][iI][tT][yY])?"


def _ref(name: str) -> _Json:
    return {"$ref": f"#/$defs/{name}"}


#: An editor's YAML reader may take `inf` or `1e-3` for text, and a name such as `on` for a boolean.
FORMS: dict[str, _Json] = {
    "text": {"type": ["string", "number", "boolean"]},
    "flag": {"type": "boolean"},
    "number": {"type": ["number", "string"], "pattern": f"^([+−-]?{_INFINITY}|{_CONSTANT})$"},
    "integer": {"type": ["integer", "string"], "pattern": f"^{_CONSTANT}$"},
    "array": {"anyOf": [_ref("number"), {"type": "array", "minItems": 1, "items": _ref("array")}]},
    "matrix": {"anyOf": [_ref("array"), _ref("FileSpec")]},
    "footprint": {"anyOf": [_ref("FootprintSpec"), {"type": ["array", "string"]}]},
    "observed": {"anyOf": [_ref("text"), _ref("GroupSpec")]},
    "equations": {
        "type": ["object", "array"],
        "items": _ref("text"),
        "additionalProperties": _ref("text"),
    },
    "entry": {
        "anyOf": [
            {"type": ["number", "string"]},
            {"type": "array", "minItems": 1, "items": _ref("entry")},
        ]
    },
    "entries": {"anyOf": [_ref("entry"), _ref("FileSpec")]},
}

#: The description of each key. `Model.key` is used where the meaning depends on the section.
_MEANINGS = {
    "version": "The format's version: 1.",
    "plant": "The robot's model. Every proof is about this model.",
    "observation": "What the network sees: C·x or expressions, plus noise. Default: the state.",
    "controller": "The network, if any. Command = clip(output_scale · output + output_offset).",
    "initial_set": "Where `verify` and the simulator start. The node starts from each estimate.",
    "horizon": f"The number of steps, from 1 to {MAX_HORIZON:,}.",
    "goal": "A set that must hold the whole last step.",
    "avoid": "Sets that no run may touch.",
    "stay_in": "Sets that no run may leave.",
    "fallback": "What the closed gate sends: command, hold, gain or file. Else nothing is gated.",
    "topics": "The messages that carry the state, the commands and the goal, and their frames.",
    "TopicsSpec.frame": "The frame of the states and the sets. Default: map; odom for Odometry.",
    "TopicsSpec.robot_frame": "The frame whose pose the states give. Default: base_link.",
    "TopicsSpec.frames": "Frames that are fixed in another, by name, such as a laser's.",
    "TopicsSpec.state": "Where the state comes from.",
    "TopicsSpec.command": "The gate's input and output.",
    "TopicsSpec.goal": "Takes the goal from a PoseStamped.",
    "FrameSpec.parent": "The frame that it is fixed in. Default: robot_frame.",
    "FrameSpec.pose": "[x, y, yaw] or [x, y, z, roll, pitch, yaw] in the parent.",
    "StateTopicSpec.type": "StateEstimate, Odometry, PoseWithCovarianceStamped, JointState, array.",
    "StateTopicSpec.topic": "Default, by type: state, odom, pose or joint_states.",
    "StateTopicSpec.fields": "By state: a field such as yaw, JOINT.position, an index, unmeasured.",
    "StateTopicSpec.covariance": "false ignores the covariance, and leaves the error to radius.",
    "StateTopicSpec.confidence": "The probability that all states are in the set. Default: 0.999.",
    "StateTopicSpec.radius": "By state, a half-width that is added to the message's own.",
    "CommandTopicSpec.type": "array (the default), Twist(Stamped) or AckermannDrive(Stamped).",
    "CommandTopicSpec.input": "The controller's topic. Default: command_in.",
    "CommandTopicSpec.output": "The robot's topic. Default: command_out.",
    "CommandTopicSpec.fields": "By input, a field such as linear.x, or yaw_rate. The rest are 0.",
    "GoalTopicSpec.topic": "Default: goal_pose.",
    "GoalTopicSpec.radius": "The goal is the disc of this radius round the pose.",
    "GoalTopicSpec.over": "The two states that are the position. Default: x and y, or px and py.",
    "GoalTopicSpec.fields": "By state, the part of the goal that it carries: x, y or yaw.",
    "obstacles": "Live obstacles from sensors, grids and moving sets. The node avoids them.",
    "position": "The two states that are the robot's x and y.",
    "heading": "The state that is the robot's heading, or an angle if it never turns.",
    "footprint": "The robot's shape about its position: keys, or Nav2's list of vertices.",
    "robot_radius": "Nav2's name for the footprint's radius. A polygon wins over it.",
    "footprint_padding": "Nav2's name for the footprint's padding.",
    "padding": "Metres that are added to the radius, or to each vertex along both axes.",
    "FootprintSpec.topic": "Takes the footprint from there, as Nav2's published_footprint.",
    "FootprintSpec.type": "Of the topic: PolygonStamped (the default) or Polygon.",
    "FootprintSpec.radius": "Of a circle that holds the robot, in metres.",
    "FootprintSpec.polygon": "Vertices in the robot's frame. They turn with the heading.",
    "max_speed": "Bounds the motion between a state's stamp and a scan's, in m/s.",
    "max_turn_rate": "Bounds the turn between a state's stamp and a scan's, in rad/s.",
    "sources": "The topics that carry obstacles.",
    "ObstacleSourceSpec.type": "scan, cloud (PointCloud2), range, grid or moving_sets.",
    "ObstacleSourceSpec.topic": "Default, by type: scan, points, range, map or moving_sets.",
    "ObstacleSourceSpec.file": "A map's YAML file, in place of a grid's topic.",
    "ObstacleSourceSpec.frame": "The frame of the map in `file`. Default: map.",
    "heights": "[lowest, highest] above the robot's frame. A cloud's points there are obstacles.",
    "clears": "Assumes that ground is free up to a cloud's points. Else it only adds obstacles.",
    "remember": "Keeps a cloud's obstacles once they have left its view. Default: true.",
    "min_range": "Assumes that a cloud shows all in its view beyond this. Default: 0.5 m.",
    "sweep_time": "Seconds after its stamp within which a cloud's points were measured.",
    "ObstacleSourceSpec.timeout": "In seconds. Default: 0.5; inf for a latched map or zone.",
    "latched": "Hears a message that was published before the start. Default: true for a grid.",
    "on_robot": "The message's frame moves with the robot. Default: true for a sensor.",
    "obstacle_speed": "The top speed of what a sensor or grid shows, in m/s. Default: 0.",
    "outside": "free assumes nothing is outside a scan's field of view, or beyond a grid's edge.",
    "unknown": "free assumes that a grid's unknown cells are empty.",
    "threshold": "A cell is occupied from this value up. Default: 25.",
    "min_width": "Assumes that no obstacle is thinner, in metres. Default: 0.05.",
    "range_error": "The most by which a range may be too long, in metres.",
    "no_return": "free assumes a beam with no return is empty to range_max. See `masked` too.",
    "clear_radius": "Assumes that what a scan cannot see is always empty this near the centre.",
    "skip_invalid": "Takes invalid beams as never cast, so that min_width decides the wider gap.",
    "zero_is_no_return": "A range of 0 means no return, and not an invalid beam.",
    "masked": "Sectors [from, to] of the scan, in radians, whose beams say nothing.",
    "specks": "A lone return of up to this many beams, too thin for min_width, is dust.",
    "own_body": "Returns inside the footprint are the robot itself, and hide what is behind.",
    "stamp_error": "Seconds by which a message may be older than its stamp.",
    "clear_at_start": "At a start or reset, what no sensor sees this near the centre is empty.",
    "odometry_drift": "The share of the way and the turn by which odometry errs. Default: 0.02.",
    "standoff": "Metres left to what the robot approaches, so that it can leave. Default: 0.015.",
    "rest_speed": "No point of a robot at rest moves faster, in m/s. Default: 0.01.",
    "blind_sectors": "excused promises nothing about what walks out of one. guarded does.",
    "monitor": "Defaults for the node's parameters. One that is set explicitly wins.",
    **{f"MonitorSpec.{name}": text for name, text in DESCRIPTIONS.items()},
    "placeholder": "Marks a made-up plant, with which no property or fallback is accepted.",
    "model": f"A ready model, in place of equations or matrices: {', '.join(MODELS)}.",
    "angles": "The states that are angles in radians. The network sees them wrapped to ±pi.",
    "equations": "An expression for each state, in place of A, B and c.",
    "parameters": "Constants of the model: a number, or [lower, upper] if it is unknown.",
    "states": "The states' names. Default: x1, x2...",
    "inputs": "The inputs' names. Default: u1, u2...",
    "dt": "The control period in seconds. The input is held over it.",
    "time": "discrete: the model gives the next state. continuous, euler: it gives a rate.",
    "PlantSpec.A": "A in A·x + B·u + c: rows, a list of matrices by step, or {file, key}.",
    "B": "B in A·x + B·u + c: a row for each state, and a column for each input.",
    "c": "The constant term of A·x + B·u + c, such as gravity.",
    "input_limits": "[lower, upper] for each input. Commands are clipped to them.",
    "process_noise": "[lower, upper] for each state, added once a step.",
    "expressions": "An expression of the states for each input of the network, in place of C.",
    "C": "A row for each input of the network, and a column for each state.",
    "noise": "[lower, upper] for each input of the network.",
    "file": "A path from this file's folder. It may use ~, $NAME or package://PACKAGE/.",
    "key": "The array's name, where the file holds several.",
    "input": "The model's input that takes the observation, by name or index.",
    "output": "The model's output that is the command, by name or index.",
    "activation": "The activation of a file that holds only weights, such as tanh.",
    "ignore": "Tensors of a state dict that do not touch the action, with commas.",
    "constants": "Fixed values for the model's other inputs, by name.",
    "output_scale": "Multiplies the network's output: one number, or one for each output.",
    "output_offset": "Is added after output_scale: one number, or one for each output.",
    "precision": "float32 makes the bounds cover the rounding of a network run in float32.",
    "actions": "A command for each output of a discrete policy. The greatest output chooses.",
    "hidden_topic": "Carries a recurrent policy's hidden state. Default: the monitor tracks it.",
    "hidden_error": "Assumes that the monitor knows each hidden value to within this. Default: 0.",
    "ObservationSpec.history": "The network sees so many whole observations. Default: 1.",
    "history_order": "oldest_first (the default) or newest_first.",
    "history_start": "A new history repeats the first observation (the default), or holds zeros.",
    "values": "Expressions, and spans of states such as q1..q12.",
    "last": "The network's own last output, or the last command after scaling and clipping.",
    "ranges": "The topic of a LaserScan.",
    "GroupSpec.topic": "A topic whose fields are observed.",
    "count": "How many ranges, or how many entries of an array's data.",
    "GroupSpec.angles": "[first, last] in the scan's frame. Default: evenly over all its beams.",
    "least": "Each value is the least range of a sector, and not one beam.",
    "invalid": "The range that stands for NaN or 0. Default: the upper end of clip.",
    "error": "Assumes that later ranges are right to within this. Default: range_error.",
    "max_age": "Assumes that no scan is older when the policy acts on it. Default: its timeout.",
    "min_gap": "Assumes that no gap between obstacles is narrower, to bound ranges from above.",
    "GroupSpec.type": "Twist (the default), another common type, or any as package/Name.",
    "GroupSpec.fields": "Such as linear.x or axes.1.",
    "max_rate": "Assumes that no value changes faster, per second. Default: at any rate.",
    "clip": "[lower, upper] for all raw values, or for each.",
    "subtract": "Is taken off each value after clip, and before scale.",
    "scale": "Multiplies each value last.",
    "GroupSpec.noise": "[lower, upper] for all scaled values, or for each.",
    "GroupSpec.history": "The network sees so many steps of this group together. Default: 1.",
    "box": "[lower, upper] on each axis; inf for no bound.",
    "ball": "The points within radius of center.",
    "center": "A number for each axis.",
    "radius": "One number, or one for each axis.",
    "norm": "1 or more, or inf.",
    "halfspaces": "The points with A·x <= b.",
    "HalfspacesSpec.A": "A row for each half-space.",
    "b": "A number for each row of A.",
    "polygon": "Vertices in order, convex or not.",
    "over": "The states that the axes stand for. Default: all, in order.",
    "name": "Shown in the status and in plots.",
    "steps": "Of a set: [first, last], inclusive. Of the fallback: how many it is proved for.",
    "command": "A constant command.",
    "keep": "Inputs that the command leaves as they were, such as a car's steering.",
    "hold": "Brake, and then keep these states where they came to rest.",
    "gain": "K in the command K·x + offset: a row for each input.",
    "offset": "Is added to gain·x.",
    "state_error": "Half-widths of the error in the state that the fallback acts on.",
    "invariant_set": "A set that the fallback must reach, and provably keeps returning to.",
    "without_state": "The command for when no usable state is known.",
}


def json_schema() -> _Json:
    root = ScenarioSpec.model_json_schema()
    models = root.pop("$defs")
    models |= {
        each.__name__: each.model_json_schema() for each in (FileSpec, FootprintSpec, GroupSpec)
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "nfl_safety_monitor scenario",
        **_section("ScenarioSpec", root),
        "$defs": {**{name: _section(name, models[name]) for name in sorted(models)}, **FORMS},
    }


def schema_text() -> str:
    return json.dumps(json_schema(), indent=2) + "\n"


def _section(name: str, model: _Json) -> _Json:
    properties = {
        key: {"description": _MEANINGS.get(f"{name}.{key}") or _MEANINGS[key], **_value(value)}
        for key, value in model["properties"].items()
    }
    return {
        "type": "object",
        "properties": properties,
        "required": model.get("required", []),
        "additionalProperties": False,
    }


def _value(schema: _Json) -> _Json:
    """The schema of one value, without the null that pydantic allows. A key may be left out, but
    the loader refuses one that has no value.
    """
    if "anyOf" in schema:
        (only,) = (each for each in schema["anyOf"] if each.get("type") != "null")
        return _value(only)
    if "form" in schema:
        return _ref(schema["form"])
    return {
        key: _value(value) if isinstance(value, dict) else value
        for key, value in sorted(schema.items())
        if key != "title"
    }
