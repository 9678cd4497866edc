"""What is known to be free: sensors, the memory of what they saw, and the footprint.

`Surroundings` takes the messages of the scenario's obstacle sources, and says how near a
`SweptPath` comes to anything that is not known to be free. Scans show ground to be free, and
nothing else does. Grids, moving sets, clouds and range sensors add obstacles, and a cloud may act
as a scan too.

Read `surroundings.py` first. The subpackages are:

- `geometry`: poses, the footprint, the ground that it sweeps, and the error of odometry.
- `sources`: one class for each kind of topic, which reads, places and ages its messages.
- `scans`: from a scan's beams to free ground, and the memory of that ground.
- `clouds`: from a point cloud to upright columns, and the memory of those.
"""
