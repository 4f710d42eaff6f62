"""Synthetic shots with exact first breaks."""
