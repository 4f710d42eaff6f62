"""The error that bad input raises."""

from collections.abc import Iterator
from contextlib import contextmanager

from tomography.errors import DataError


class InputError(ValueError):
    """A file or setting that cannot be used. The message names it, the cause and any cure."""


@contextmanager
def blamed_on(name: object) -> Iterator[None]:
    """Name the input in errors from `tomography`, which knows no files."""
    try:
        yield
    except DataError as error:
        raise InputError(f"{name}: {error}") from error
