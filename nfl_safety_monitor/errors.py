"""The one exception that users are meant to catch, and the wording of faults."""

from functools import lru_cache

#: What reading a message raises if it lacks a field, or holds something else than numbers there.
MALFORMED = (AttributeError, TypeError, ValueError, LookupError, ArithmeticError)


class InputError(ValueError):
    """A file, argument or message cannot be used. The text names the cause and the cure."""


def describe_failure(error: Exception) -> str:
    """The status text for an error that nobody foresaw, which must close the gate and not end the
    monitor.
    """
    return f"the analysis failed: {type(error).__name__}: {error}"


@lru_cache(maxsize=64)
def joined(*warnings: str) -> str:
    """Join the warnings that are not empty. It is cached, because each cycle asks and they seldom
    change.
    """
    return "; ".join(filter(None, warnings))
