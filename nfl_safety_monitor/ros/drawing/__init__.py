"""Markers for RViz. No verdict depends on them.

Read `markers` first: `Markers` draws the tube and the scenario's sets, with triangles from
`meshes`. `obstacle_markers` draws what the sensors show, and `correction_markers` a corrected
command.
"""
