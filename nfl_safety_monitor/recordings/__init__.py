"""Recorded bags, read without ROS: `nfl-monitor replay`, and the fit of `init --bag`.

Read `player` first. A `Player` feeds a `Bag` to a `Monitor`, on the clock of `clock` and the topics
that `topics` finds. It keeps a bounded `History` of the cycles and a `NoiseSurvey` of the model's
errors. `summary` and `page` make the report from those. `fit/` writes a whole scenario for the
robot that made a bag. Nothing here sends a command.
"""
