"""Turns point clouds and range readings into obstacles.

Points are thinned into upright *columns*, which are discs in the plane. A `Survey` holds those of
the latest cloud, and learns where the sensor can see. `ColumnMemory` keeps columns that have left
the view. `CloudBeams` lets a cloud clear ground as a scan does.

Read `columns.py` first.
"""
