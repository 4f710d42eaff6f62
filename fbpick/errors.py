"""The error that bad input raises."""


class InputError(ValueError):
    """A file or setting that cannot be used. The message names it, the cause and any cure."""
