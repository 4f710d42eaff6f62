"""Positions and firing times that come from outside the trace headers."""
