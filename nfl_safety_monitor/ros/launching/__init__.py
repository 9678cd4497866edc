"""What the files in launch/ are made from.

Read `launch_arguments` first: it lists the arguments and checks their values. `launch_actions`
makes the nodes from them, and `nav2` adds Nav2's remappings. These run in ROS's own Python, so they
import no library that pip installs.
"""
