"""Checks of picks against one another: clustering, reciprocity and trigger errors."""
