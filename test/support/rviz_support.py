"""The checks that RViz applies to markers (Jazzy, rviz_default_plugins/displays/marker)."""

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from visualization_msgs.msg import Marker, MarkerArray


def xyz(*vectors):
    return np.array([[vector.x, vector.y, vector.z] for vector in vectors])


def accepted(message):
    """What RViz would show, having applied each of its checks."""
    array = deserialize_message(serialize_message(message), MarkerArray).markers
    # marker_common.cpp: addMessage refuses duplicates, and processMessage other actions.
    assert len({(marker.ns, marker.id) for marker in array}) == len(array)
    for marker in array:
        assert marker.action in (Marker.ADD, Marker.DELETE)
        # marker_common.cpp: validateFloats, even to delete. Ogre then holds them as float32.
        numbers = xyz(marker.pose.position, marker.scale, *marker.points)
        assert np.isfinite(numbers.astype(np.float32)).all()
    shown = [marker for marker in array if marker.action == Marker.ADD]
    for marker in shown:
        assert marker.header.frame_id
        assert marker.frame_locked
        assert marker.pose.orientation.w == 1
        assert 0 < marker.color.a <= 1
        # shape_marker.cpp and triangle_list_marker.cpp: "Scale of 0 in one of x/y/z".
        # ROS 1's RViz warns of a line with any scale but its width.
        has_scale = (xyz(marker.scale)[0].astype(np.float32) > 0).tolist()
        assert has_scale == [True] + [marker.type != Marker.LINE_LIST] * 2
        # triangle_list_marker.cpp: wrongNumberOfPoints. line_list_marker.cpp: an odd number.
        group = {Marker.CUBE: 0, Marker.LINE_LIST: 2, Marker.TRIANGLE_LIST: 3}[marker.type]
        assert bool(marker.points) == bool(group)
        assert len(marker.points) % (group or 1) == 0
    return shown
