"""Tomography without rays: traveltime as a series that obeys the eikonal equation (Ecoublet)."""
