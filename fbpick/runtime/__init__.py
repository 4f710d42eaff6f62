"""How long work runs: progress, checkpoints, scratch files and dask clusters."""

from contextvars import ContextVar

# Whether a command returns its tables. The command line leaves them on disk, as they may be huge.
LOAD_TABLES = ContextVar("load_tables", default=True)
