"""Tails: bounds on where the robot is from the end of a tube on, for all time.

A tube covers a finite time. If its `Tail` is bounded and safe too, the proof lasts for ever. Each
`TailFinder` serves one kind of fallback: `Stopping` a robot that coasts to rest, `SteeredStop` a
car that also keeps its steering, and `FoundSet` and `GivenSet` a feedback that keeps returning to a
set.

Read `tail.py` first, then `selection.py`.
"""
