"""Real scans, maps and moving sets reach the monitor over DDS, and close its gate."""

from ros_support import Peer, require_ros, run_command, started, write_scenario

require_ros()

from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header

from nfl_safety_monitor.msg import MovingSet, MovingSets

SECTIONS = """\
fallback: {command: [0, 0]}
obstacles:
  position: [x, y]
  heading: 0
  footprint: {radius: 0.1}
  max_speed: 0
  sources:
  - {type: grid}
  - {type: moving_sets, latched: true}
  - {type: scan, timeout: 2}
"""
TIMING = ("state_timeout:=0.5", "command_timeout:=0.5", "watch_assumptions:=false")
INPUTS = {"state": [0.0, 0.0], "command": [0.5, 0.0]}
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def room(value):
    message = OccupancyGrid(header=Header(frame_id="map"), data=[value] * 1600)
    message.info.resolution, message.info.width, message.info.height = 0.1, 40, 40
    message.info.origin.position.x = message.info.origin.position.y = -2.0
    return message


def cart(x):
    sets = [MovingSet(name="cart", x=[x], y=[0.0], radius=0.2)]
    return MovingSets(header=Header(frame_id="map"), sets=sets)


def test_each_source_closes_the_gate_and_lets_it_open_again(tmp_path):
    command = run_command(write_scenario(tmp_path, SECTIONS), "obstacles", *TIMING)
    with Peer("obstacles") as peer:
        maps = peer.node.create_publisher(OccupancyGrid, "map", LATCHED)
        sets = peer.node.create_publisher(MovingSets, "moving_sets", LATCHED)
        scans = peer.node.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        maps.publish(room(0))  # Once, before the monitor starts.
        sets.publish(cart(3.0))
        scan = LaserScan(angle_max=6.27, angle_increment=0.01, range_max=9.0, ranges=[3.0] * 628)
        scan.header.frame_id = "base_link"
        timer = peer.node.create_timer(0.05, lambda: scans.publish(scan))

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
            opens()
            timer.cancel()
            closes_for("obstacles from scan: stale")
