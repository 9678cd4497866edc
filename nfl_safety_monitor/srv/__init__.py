"""The package's ROS services, where colcon did not install it.

They are generated on first import. colcon installs the generated package in place of this one.
"""

from typing import TYPE_CHECKING, Any

from nfl_safety_monitor.ros.interfaces import adopt_generated

if TYPE_CHECKING:

    def __getattr__(name: str) -> Any: ...


adopt_generated(__name__)
