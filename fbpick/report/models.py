"""Pictures of resolution tests."""

from __future__ import annotations

from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from tomography.methods.grid.checkerboard import Checkerboard
from tomography.models import plotting
from tomography.models.grid import GridModel


def checkerboard_figure(model: GridModel, found: Checkerboard) -> Figure:
    """The input checkerboard above the recovered one."""
    figure, size = Figure(), 100 * abs(found.pattern).max()
    parts = {"Put in (%)": found.pattern, "Recovered (%)": found.recovered}
    for panel, (label, values) in zip(
        figure.subfigures(2, squeeze=False).flat, parts.items(), strict=True
    ):
        quantity = plotting.Quantity(100 * values, label, "RdBu", Normalize(-size, size))
        width, height = plotting.fill(panel, model, quantity)
    figure.set_size_inches(width, 2 * height)
    return figure
