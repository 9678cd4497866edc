"""Takes the messages of what the controller observes, and of its hidden state, to the follower."""

from __future__ import annotations

from typing import Any

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import MALFORMED, InputError
from nfl_safety_monitor.gate.situation import Situation
from nfl_safety_monitor.monitor.feeds import read_feed
from nfl_safety_monitor.scenario.load import Scenario


class ObservedInput:
    """Reads feeds for the follower. A message that cannot be used is passed over with a warning, as
    the bundled controller does. The gate's own proof needs none of them.
    """

    def __init__(self, scenario: Scenario, situation: Situation) -> None:
        self._scenario, self._situation = scenario, situation
        self._topics = {scenario.hidden_state.topic, *(feed.topic for feed in scenario.feeds)}

    def take(self, topic: str, message: Any) -> None:
        situation, follower = self._situation, self._situation.follower
        if follower is None or topic not in self._topics:
            return
        radius = situation.surroundings.footprint.outer_radius if situation.surroundings else 0.0
        follower.faults.pop(topic, None)
        try:
            if topic == self._scenario.hidden_state.topic:
                follower.on_hidden(self._hidden(topic, message))
            for index, feed in enumerate(self._scenario.feeds):
                if feed.topic == topic:
                    now = situation.timeline.now
                    follower.on_reading(index, read_feed(feed, message, now, radius))
        except InputError as error:
            follower.faults[topic] = str(error)

    def _hidden(self, topic: str, message: Any) -> Floats:
        part = self._scenario.law.hidden
        try:
            hidden = checked(message.data, "it", 1)
            if len(hidden) != part.stop - part.start:
                raise InputError(f"it has {len(hidden)} values; give {part.stop - part.start}")
        except MALFORMED as error:
            raise InputError(f"the hidden state on {topic} cannot be used: {error}") from None
        return hidden
