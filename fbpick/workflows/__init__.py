"""The steps joined up: one function a command."""
