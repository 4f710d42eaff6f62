"""Experiments from a file: every network, fold and seed that it names, trained and scored."""
