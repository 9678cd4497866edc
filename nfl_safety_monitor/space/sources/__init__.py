"""The topics that obstacles come from.

A `Source` reads one topic's latest message, places it in the odometry's frame, and reports a fault
once it is stale. `ScanSource` puts scans into the memory of free ground. The kinds of
`AddingSource` add obstacles: `ShapeSource` moving sets, `GridSource` grids, `PointSource` range
sensors and `CloudSource` clouds. `Body` holds the footprint, which may come from a topic too.

Read `source.py` first.
"""
