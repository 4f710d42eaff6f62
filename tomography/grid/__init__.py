"""Turning-ray tomography on a grid that follows the ground."""
