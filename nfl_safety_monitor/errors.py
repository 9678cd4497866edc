"""The one exception that users are meant to catch."""


class InputError(ValueError):
    """A file, argument or message cannot be used. The text names the cause and the cure."""
