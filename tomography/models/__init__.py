"""What a velocity model is. Nothing here knows how one is inverted for."""
