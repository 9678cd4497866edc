"""Expands paths as users of a shell and of ROS write them."""

from __future__ import annotations

import os
import re
from pathlib import Path

from nfl_safety_monitor.errors import InputError

#: `Path` merges the two slashes, so one is enough.
_PACKAGE_URL = re.compile(r"package:/+([^/]+)")
_FILE_URL = re.compile(r"file:/+")
_SUBSTITUTION = re.compile(r"\$\((?P<call>[^()]*)\)|\$\{(?P<braced>\w+)\}|\$(?P<bare>[^\W\d]\w*)")


def expanded(path: str | os.PathLike[str], folder: Path = Path()) -> Path:
    """`path` from `folder`, with `~`, environment variables and ROS packages filled in.

    A file that exists under the name as it is written is taken first. Nothing is run.
    """
    written = os.fspath(path)
    if os.path.lexists(folder / written):
        return folder / written
    try:
        text = _SUBSTITUTION.sub(_substitute, written)
        if url := _PACKAGE_URL.match(text):
            text = f"{_share_of(url[1])}{text[url.end() :]}"
    except InputError as error:
        raise InputError(f"{written}: {error}") from None
    if url := _FILE_URL.match(text):
        text = f"/{text[url.end() :]}"
    return folder / os.path.expanduser(text)


def _substitute(match: re.Match[str]) -> str:
    if match["call"] is None:
        return _variable(match["braced"] or match["bare"])
    match match["call"].split():
        case ["find-pkg-share" | "find", package]:
            return str(_share_of(package))
        case ["env", name]:
            return _variable(name)
        case ["env", name, default]:
            return os.environ.get(name, default)
    raise InputError(f"{match[0]} is not read; use $(find-pkg-share PACKAGE) or $(env NAME)")


def _variable(name: str) -> str:
    """The value of an environment variable. An empty one is refused, as it would quietly turn the
    path into another.
    """
    if not os.environ.get(name):
        raise InputError(f"the environment variable {name} is not set; set it, or write the path")
    return os.environ[name]


def _share_of(package: str) -> Path:
    """A ROS package's share folder. It is looked up in ament's index as ROS does it, so that no
    part of ROS need be imported.
    """
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if os.path.isfile(Path(prefix, "share/ament_index/resource_index/packages", package)):
            return Path(prefix, "share", package).absolute()
    raise InputError(
        f"no ROS package named {package!r} is on AMENT_PREFIX_PATH; build it, and source the "
        "workspace's install/setup.bash"
    )
