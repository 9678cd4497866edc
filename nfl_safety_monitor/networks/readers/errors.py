"""The refusal that another way of bounding may still overcome."""

from nfl_safety_monitor.errors import InputError


class Unsupported(InputError):
    """The model is intact, but has an operation that the compiled kernels cannot bound."""
