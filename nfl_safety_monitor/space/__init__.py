"""What is known to be free: sensors, the memory of what they saw, and the footprint.

`Surroundings` takes the messages of the scenario's obstacle sources, and says how near a
`SweptPath` comes to anything that is not known to be free. Scans add free ground to a `Memory`,
which is tied to the robot by a `Track` of odometry. Grids, moving sets, clouds and range sensors
add obstacles, and a cloud may act as a scan too. `Source` is what all topics have in common.

Read `surroundings.py` first, then `memory.py` and `search.py`.
"""
