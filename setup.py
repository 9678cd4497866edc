"""Puts the interface sources in the wheel, which generates its messages on first use.

The metadata is in pyproject.toml. colcon builds with CMakeLists.txt and does not run this file.
"""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

SOURCES = ("CMakeLists.txt", "package.xml", "msg/*.msg", "srv/*.srv")


class BuildWithInterfaces(build_py):
    def run(self) -> None:
        super().run()
        target = Path(self.build_lib, "nfl_safety_monitor", "ros", "interface_sources")
        shutil.rmtree(target, ignore_errors=True)
        for pattern in SOURCES:
            for source in Path().glob(pattern):
                (target / source).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target / source)


setup(cmdclass={"build_py": BuildWithInterfaces})
