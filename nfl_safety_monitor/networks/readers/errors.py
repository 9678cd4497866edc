"""The refusals of a model that is intact, but whose outputs cannot be bounded."""

from nfl_safety_monitor.errors import InputError


class Unbounded(InputError):
    """No method can bound the policy. The gate can still judge the commands that it sends."""


class Unsupported(Unbounded):
    """The compiled kernels cannot bound an operation. The method `lirpa` may be able to."""
