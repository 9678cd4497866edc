"""Each kind of obstacle message reaches the monitor over DDS, and closes its gate."""

from ros_support import Peer, require_ros, run_command, started, write_scenario

require_ros()

from importlib.util import find_spec

import numpy as np
from geometry_msgs.msg import Point32, Polygon
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range
from std_msgs.msg import Empty, Header

from nfl_safety_monitor.msg import MovingSet, MovingSets

SECTIONS = """\
fallback: {command: [0, 0]}
obstacles:
  position: [x, y]
  heading: 0
  footprint: {radius: 0.1, topic: footprint, type: Polygon}
  max_speed: 0
  sources:
  - {type: grid}
  - {type: moving_sets, latched: true}
  - {type: scan, timeout: 2}
  - {type: cloud, heights: [0.1, 1], timeout: 2}
  - {type: range, timeout: 2}
"""
TIMING = ("state_timeout:=0.5", "command_timeout:=0.5", "watch_assumptions:=false")
INPUTS = {"state": [0.0, 0.0], "command": [0.5, 0.0]}
UPDATES = "global/costmap_updates"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def room(value):
    message = OccupancyGrid(header=Header(frame_id="map"), data=[value] * 1600)
    message.info.resolution, message.info.width, message.info.height = 0.1, 40, 40
    message.info.origin.position.x = message.info.origin.position.y = -2.0
    return message


def cart(x):
    sets = [MovingSet(name="cart", x=[x], y=[0.0], radius=0.2)]
    return MovingSets(header=Header(frame_id="map"), sets=sets)


def cloud(*point):
    fields = [PointField(name=x, offset=4 * i, datatype=7, count=1) for i, x in enumerate("xyz")]
    message = PointCloud2(header=Header(frame_id="base_link"), height=1, width=1, fields=fields)
    message.point_step, message.data = 12, np.float32(point).tobytes()
    return message


def square(half):
    corners = [(half, half), (-half, half), (-half, -half), (half, -half)]
    return Polygon(points=[Point32(x=x, y=y) for x, y in corners])


def test_each_source_closes_the_gate_and_lets_it_open_again(tmp_path):
    command = run_command(write_scenario(tmp_path, SECTIONS), "obstacles", *TIMING)
    command += ["-p", "repeat_stop:=false", "-r", "map:=global/costmap"]
    with Peer("obstacles") as peer:
        maps = peer.node.create_publisher(OccupancyGrid, "global/costmap", LATCHED)
        sets = peer.node.create_publisher(MovingSets, "moving_sets", LATCHED)
        scans = peer.node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        maps.publish(room(0))  # Once, before the monitor starts.
        sets.publish(cart(3.0))
        scan = LaserScan(angle_max=6.27, angle_increment=0.01, range_max=9.0, ranges=[3.0] * 628)
        scan.header.frame_id = "base_link"
        clouds = peer.node.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
        ranges = peer.node.create_publisher(Range, "range", qos_profile_sensor_data)
        shapes = peer.node.create_publisher(Polygon, "footprint", LATCHED)
        point, echo = [0.14, 0.0, 2.0], Range(header=scan.header, max_range=4.0, range=3.0)
        timer = peer.node.create_timer(0.05, lambda: scans.publish(scan))
        peer.node.create_timer(0.05, lambda: (clouds.publish(cloud(*point)), ranges.publish(echo)))

        def closes_for(words):
            status = peer.status(lambda status: words in status.reason, **INPUTS)
            assert not status.gate_open

        def opens():
            peer.status(lambda status: status.gate_open, **INPUTS)

        with started(command) as peer.process:
            opens()
            maps.publish(room(-1))
            closes_for("touch map")
            maps.publish(room(0))
            sets.publish(cart(0.3))
            closes_for("touch moving_sets (cart)")
            sets.publish(cart(3.0))
            scan.ranges[0] = 0.14
            closes_for("touch scan")
            scan.ranges[0] = 3.0
            point[2] = 0.5
            closes_for("touch points")
            point[2], echo.range = 2.0, 0.14
            closes_for("touch range")
            echo.range = 3.0
            shapes.publish(square(1.99))
            closes_for("touch map (edge)")
            shapes.publish(square(0.1))
            opens()

            peer.status(lambda status: "handed it over" in status.reason, state=[0.0, 0.0])
            peer.until(lambda: len(peer.statuses) > 10, state=[0.0, 0.0])
            peer.until(lambda: len(peer.statuses) > 10, state=[0.0, 0.0])
            assert not peer.outputs
            opens()

            kind = Empty  # The wheels have no map_msgs.
            if find_spec("map_msgs"):
                from map_msgs.msg import OccupancyGridUpdate as kind

                updates = peer.node.create_publisher(kind, UPDATES, 10)
                peer.until(updates.get_subscription_count)
                updates.publish(kind(x=21, y=20, width=1, height=1, data=[100]))
                closes_for("touch map:")
                updates.publish(kind(x=21, y=20, width=1, height=1, data=[0]))
                opens()
                peer.node.destroy_publisher(updates)
            timer.cancel()
            closes_for("obstacles from scan: stale")
            peer.node.create_publisher(kind, UPDATES, qos_profile_sensor_data)
            closes_for("costmap_updates are not heard")
