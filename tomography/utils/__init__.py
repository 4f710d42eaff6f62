"""Helpers that know nothing of seismology: arrays, compilation, threads and lazy imports."""
