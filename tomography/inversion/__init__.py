"""The one inversion engine. A method brings a forward operator and a prior."""
