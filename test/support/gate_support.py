"""A `Monitor` on the default topics, a clock that the test moves, and shorthand for its
messages."""

from types import SimpleNamespace

from benchmarks.messages import estimate, gated, numbers
from nfl_safety_monitor import Monitor


class Talker:
    """Whatever it does not define is the monitor's. Analyses are one pass, so nothing is timed."""

    def __init__(self, problem, fallback, clock, **parameters):
        parameters = {"budget_ms": 0} | parameters
        self.monitor = Monitor(gated(problem, fallback), lambda: clock.now, **parameters)

    def __getattr__(self, name):
        return getattr(self.monitor, name)

    def on_state(self, state, radius, stamp=0.0):
        return self.on_message("state", estimate(state, radius, stamp))

    def on_command(self, values):
        return self.on_message("command_in", numbers(values))

    def on_noise(self, process, sensor):
        names = ("process_lower", "process_upper", "sensor_lower", "sensor_upper")
        bounds = dict(zip(names, (*process, *sensor), strict=True))
        return self.on_message("noise_bounds", SimpleNamespace(**bounds))
