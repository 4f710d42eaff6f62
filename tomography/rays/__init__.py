"""Ray paths and sensitivity kernels: the Fréchet derivatives of first-arrival times."""
