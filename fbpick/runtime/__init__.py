"""How long work runs: progress, checkpoints, scratch files and dask clusters."""
