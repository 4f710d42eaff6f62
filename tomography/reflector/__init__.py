"""A grid with a floating reflector, after Soupios and others."""
