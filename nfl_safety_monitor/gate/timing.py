"""The monitor's periods and time limits."""

from __future__ import annotations

from dataclasses import dataclass

from nfl_safety_monitor.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Timing:
    """`rate` is in Hz, and the rest in seconds."""

    #: How often a cycle runs when no message starts one.
    rate: float
    #: The age at which a state or a command is stale.
    state_timeout: float
    command_timeout: float
    #: How long past `dt` the gate waits for the next proof. Messages sent every `dt` arrive a
    #: little late half of the time, and each of those would otherwise bring in the fallback.
    hold_tolerance: float
    #: A command that is sent takes effect after `actuation_delay`, or up to `delay_jitter` later.
    actuation_delay: float = 0.0
    delay_jitter: float = 0.0
    #: After an intervention, how long commands must stay proved before the gate opens again.
    reopen_after: float = 0.0

    def __post_init__(self) -> None:
        for name in ("rate", "state_timeout", "command_timeout"):
            if not 1e-6 <= getattr(self, name) <= 1e6:
                raise InputError(
                    f"{name} is {getattr(self, name):g}; give a number from 1e-6 to 1e6"
                )
        for name in ("hold_tolerance", "actuation_delay", "delay_jitter", "reopen_after"):
            if not 0 <= getattr(self, name) <= 1e6:
                raise InputError(f"{name} is {getattr(self, name):g}; give 0 or more seconds")

    def default_budget_ms(self, dt: float) -> float:
        """The time for one analysis, of which a period holds up to three: the held command and
        the network on a new state, then the command that answers it. Together they take under a
        third of the period, and fit into the default `hold_tolerance` with room for the messages.
        """
        return min(100 / self.rate, 50 * dt)

    def budget_ms(self, dt: float, method: str, given: float | None) -> float | None:
        """The `Analyzer`'s budget. Other methods refine outside the kernels, too slowly to be
        given one unasked."""
        if method not in ("auto", "affine"):
            return given or None
        return self.default_budget_ms(dt) if given is None else given

    @classmethod
    def for_period(cls, dt: float) -> Timing:
        """The defaults: one lost message is noticed before the one after it is due."""
        return cls(
            rate=1 / dt,
            state_timeout=1.5 * dt,
            command_timeout=1.5 * dt,
            hold_tolerance=dt / 4,
            delay_jitter=min(dt / 4, 0.02),
            reopen_after=min(2 * dt, 0.25),
        )
