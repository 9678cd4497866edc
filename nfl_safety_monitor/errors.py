"""The one exception that users are meant to catch."""

#: What reading a message raises if it lacks a field, or holds something else than numbers there.
MALFORMED = (AttributeError, TypeError, ValueError, LookupError, ArithmeticError)


class InputError(ValueError):
    """A file, argument or message cannot be used. The text names the cause and the cure."""


def describe_failure(error: Exception) -> str:
    """For an error that nobody foresaw, which must close the gate and not end the monitor."""
    return f"the analysis failed: {type(error).__name__}: {error}"
