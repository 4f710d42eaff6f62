"""Where things are, and the models that give each place a velocity."""
