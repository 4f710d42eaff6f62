"""Layered models: generalised linear inversion, and layers through the eikonal solver."""
