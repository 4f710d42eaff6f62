"""Layers of triangles between curved interfaces, after Trinks and others."""
