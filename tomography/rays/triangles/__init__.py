"""Analytic ray tracing through layers that are meshed with triangles (Trinks)."""
