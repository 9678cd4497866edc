"""`nfl-monitor init`: a scenario to fill in for a controller file, or a whole one from a drive."""

from __future__ import annotations

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from nfl_safety_monitor.arrays import checked
from nfl_safety_monitor.cli import options
from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.networks.network import Network
from nfl_safety_monitor.networks.readers.load import load_network
from nfl_safety_monitor.networks.recurrent import RecurrentNetwork
from nfl_safety_monitor.scenario.schema import ControllerSpec
from nfl_safety_monitor.scenario.template import scenario_template


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("controller", type=options.path, nargs="?", metavar="CONTROLLER", help="a model file")
    add(
        "-o",
        "--out",
        type=options.path,
        default=Path("scenario.yaml"),
        metavar="FILE",
        help="the scenario to write, which must not exist (default: %(default)s)",
    )
    add(
        "--input",
        type=options.name_or_index,
        help="the model's input that takes the observation: a name or index",
    )
    add(
        "--output",
        type=options.name_or_index,
        help="the model's output that is the command: a name or index",
    )
    add("--activation", metavar="NAME", help="the activation of a file that holds only weights")
    add("--ignore", metavar="NAME,...", help="a state dict's tensors that do not touch the action")
    add(
        "--constant",
        type=_constant,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="fix another input of the model, as in time_step=0 or 'gains=[1,2]'",
    )
    add = parser.add_argument_group("in place of CONTROLLER, a wheeled robot's drive").add_argument
    add("--bag", type=options.path, help="a minute of its odometry, commands, scans and /tf_static")
    add(
        "--radius",
        type=options.number,
        metavar="R",
        help="of the circle that holds the robot, in metres",
    )
    add("--outline", "--footprint", metavar="'[[X,Y],...]'", help="or its corners, with x forward")
    add(
        "--topic",
        action="append",
        default=[],
        metavar="ROLE=TOPIC",
        help="where the bag has several: state=, command= or scan=; may be repeated",
    )
    add(
        "--mount",
        metavar="X,Y,YAW",
        help=(
            "the scanner's pose in metres and radians, if the bag has no tf; for a negative X "
            "write --mount=-0.1,0,0"
        ),
    )


def execute(args: argparse.Namespace) -> int:
    out = args.out / "scenario.yaml" if os.path.isdir(args.out) else args.out
    _check_one_source(args)
    if args.bag is not None:
        from nfl_safety_monitor.cli import init_bag  # It loads the kernels.

        if os.path.lexists(out):
            raise _exists(out)
        fitted, text = init_bag.fit(args)
        _create(out, text)
        print(init_bag.report(fitted, args.bag, out))
        return 0
    keys = {key: getattr(args, key) for key in ("input", "output", "activation", "ignore")}
    keys["constants"] = dict(args.constant) or None
    choices = {key: value for key, value in keys.items() if value is not None}
    network = load_network(args.controller, **choices)
    controller = {"file": _path_from(out.parent, args.controller), **choices}
    sizes = network.inputs, network.outputs
    _create(out, scenario_template(*sizes, controller, is_discrete=network.is_discrete))
    print(
        f"Wrote {out} for the network (inputs: {network.inputs}, outputs: {network.outputs}).\n"
        f"{_advice(network)}"
        "Its plant is a placeholder. Fill in the file's parts 1 to 5, then run:\n"
        f"  nfl-monitor verify {shlex.quote(os.path.join('.', out))}"
    )
    return 0


def _advice(network: Network) -> str:
    """What is special about the policy, a line for each thing."""
    lines = []
    if network.is_discrete:
        lines.append(
            f"It chooses among {network.outputs} actions. Replace `controller.actions` with the "
            "command of each: a row of the plant's inputs.\n"
        )
    if isinstance(network, RecurrentNetwork):
        lines.append(f"It is recurrent. Its {network.hidden} hidden values start at zero.\n")
    return "".join(lines)


def _check_one_source(args: argparse.Namespace) -> None:
    if (args.controller is None) == (args.bag is None):
        raise InputError("give either a CONTROLLER file, or a recorded drive with --bag")
    if args.controller and (args.radius or args.outline):
        raise InputError(f"if {args.controller} is a recorded drive, write --bag before it")
    of_bag, of_model = (
        ("radius", "outline", "topic", "mount"),
        ("input", "output", "activation", "ignore", "constant"),
    )
    for name in of_model if args.bag else of_bag:
        if getattr(args, name) not in (None, []):
            raise InputError(
                f"--{name} goes with {'a CONTROLLER' if args.bag else '--bag'}; leave it out"
            )


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists and was left alone; name a new file with --out")


def _constant(text: str) -> tuple[str, Any]:
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name, checked(options.nested_numbers(value), name, 0, 1, 2, 3).tolist()
    except (ValueError, RecursionError):
        pass
    raise argparse.ArgumentTypeError(
        f"{text[:60]!r} is not a name with numbers; write it like time_step=0 or 'gains=[1,2]'"
    )


def _path_from(folder: Path, file: Path) -> str:
    """The path of `file` from `folder`, as a scenario writes it.

    Links among the folders are resolved, since `..` leaves a link's target. A link to the file
    itself is kept, since its name tells the format.
    """
    path = os.path.relpath(file.parent.resolve() / file.name, folder.resolve())
    path = os.path.join(".", path) if path[0].isspace() else path  # The loader trims text.
    try:
        ControllerSpec(file=path)
    except ValueError:
        raise InputError(f"{path!a}: the path is not printable text; rename it") from None
    return path


def _create(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another --out") from None
