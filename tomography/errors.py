"""The error that unusable picks, positions or settings raise."""


class DataError(ValueError):
    """The inputs cannot give a model. The message says why."""
