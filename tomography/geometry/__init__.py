"""Where things are: stations, topography, meshes, and the traveltimes between stations."""
