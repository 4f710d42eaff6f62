"""The inversion methods. Each is a folder with an operator, a prior and its settings."""
