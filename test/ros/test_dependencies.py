"""pyproject.toml lists the Python libraries. The code, package.xml and the docs agree with it."""

import re
import shlex
import sys
from xml.etree import ElementTree

import pytest
from ros_support import ROOT

from nfl_safety_monitor.cli.main import main

toml = pytest.importorskip("tomllib" if sys.version_info >= (3, 11) else "tomli")

PROJECT = toml.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGE = ElementTree.parse(ROOT / "package.xml").getroot()
ROSDEP_KEYS = {each.text for tag in ("depend", "exec_depend") for each in PACKAGE.iter(tag)}
#: The library on PyPI that brings a module, where the names differ.
LIBRARIES = {"pil": "pillow", "yaml": "pyyaml", "llvmlite": "numba", "google": "onnx"}


def names(requirements):
    return {re.match(r"[\w-]+", each)[0].lower() for each in requirements}


def library(module):
    return LIBRARIES.get(module.lower(), module.lower())


def used_packages():
    """Those that the code imports, and those whose messages it names."""
    for path in [*ROOT.glob("nfl_safety_monitor/**/*.py"), *ROOT.glob("launch/*.py")]:
        text = path.read_text()
        yield from re.findall(r'"(\w+_msgs)/msg/\w+"', text)
        yield from re.findall(r"^ *from (\w+)[\w.]* import ", text, re.MULTILINE)
        yield from re.findall(r"^ *import (\w+)[\w.]*(?: as \w+)?(?:$|  #)", text, re.MULTILINE)


def test_all_that_the_code_uses_is_declared():
    extras = PROJECT["optional-dependencies"]
    optional = names([*extras["gym"], *extras["rover"], *extras["torch"], "auto_LiRPA"])
    declared = names(PROJECT["dependencies"]) | optional | ROSDEP_KEYS | {PROJECT["name"]}
    used = {library(each) for each in set(used_packages()) - sys.stdlib_module_names}
    assert used - declared == set()


def test_the_colcon_route_installs_every_library_at_its_version():
    page = (ROOT / "docs/how-to/install.md").read_text().replace("\\\n", "")
    script = re.search(r"```sh\n(source /opt/ros.*?)```", page, re.DOTALL)[1]
    (line,) = re.findall(r"^pip install (.*)", script, re.MULTILINE)
    # NumPy is held at the major version that ROS was built with.
    assert [each.removesuffix(",<2") for each in shlex.split(line)] == PROJECT["dependencies"]


def test_package_xml_agrees_with_pyproject():
    from_rosdep = {library(key[8:]) for key in ROSDEP_KEYS if key.startswith("python3-")}
    assert from_rosdep <= names(PROJECT["dependencies"])
    assert PACKAGE.findtext("version") == PROJECT["version"]
    assert PACKAGE.findtext("license") == PROJECT["license"]["text"]


def test_the_maintainers_address_is_plainly_reserved():
    assert PACKAGE.find("maintainer").get("email").endswith("@example.invalid")


def test_a_command_names_the_library_that_it_lacks(monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "nfl_safety_monitor.cli.replay", raising=False)
    monkeypatch.setitem(sys.modules, "tqdm", None)
    assert main(["replay", "--help"]) == 2
    assert "the Python module tqdm is not installed" in capsys.readouterr().err
