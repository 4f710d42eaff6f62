"""Whether the tables of a partitioned survey are wanted in memory once they have been written."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

LOAD_TABLES = ContextVar("load_tables", default=True)


@contextmanager
def tables_left_on_disk() -> Iterator[None]:
    """Within this, `pick`, `invert` and `run` return a partitioned survey's tables with no rows."""
    token = LOAD_TABLES.set(False)
    try:
        yield
    finally:
        LOAD_TABLES.reset(token)
