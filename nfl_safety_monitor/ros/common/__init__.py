"""What several nodes do alike, so that they agree on topics, parameters and frames.

Read `topics` first: it has the quality of service of every input. The monitor also uses
`transforms`, `parameters` and `adaptors`. The other nodes copy the monitor's settings through
`twin`, and build on `ScenarioNode` and `command_topics`.
"""
