"""Pictures of a model with what is known of it, of its depths, and of resolution tests."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from fbpick.io.models.depths import contour_depths, interfaces_of
from tomography.methods.grid.checkerboard import Checkerboard
from tomography.models import plotting, quantities
from tomography.models.grid import GridModel


def velocity_figure(
    model: GridModel, stations: np.ndarray, contours: list[float], ties: list[dict[str, Any]]
) -> Figure:
    """The velocity. On a line it has the range of each contour, and the boreholes."""
    quantity = quantities.velocity(model)
    quantity = replace(quantity, contours=contours or quantity.contours)
    figure = plotting.draw(Figure(), model, quantity, stations)
    if model.frame.ndim == 2:
        x, ground = model.mesh.nodes[0].T
        for velocity in contours:
            bounds = ground - contour_depths(model, velocity)[1:]
            figure.axes[0].plot(x, bounds.T, "k:", linewidth=0.8)
        draw_boreholes(figure.axes[0], model, ties)
    return figure


def depth_maps(model: GridModel, contours: list[float], ties: list[dict[str, Any]]) -> list[Figure]:
    """For a 3-D model: the depth of each interface, the rock and each contour, and its error."""
    maps = []
    for number, (depth, std, _) in enumerate(interfaces_of(model), 1):
        maps.append(quantities.depth_map(depth, f"Depth of interface {number} (m)"))
        maps.append(quantities.depth_map(std, "Its standard deviation (m)", "magma_r"))
    for name, velocity in [("rock", model.rock_velocity), *((f"{v:g} m/s", v) for v in contours)]:
        depth, least, most = contour_depths(model, velocity or np.inf)
        if name == "rock" and np.isnan(depth).all():
            continue
        maps.append(quantities.depth_map(depth, f"Depth to {name} (m)"))
        maps.append(quantities.depth_map(most - least, "The width of its range (m)", "magma_r"))
    figures = [plotting.draw_map(Figure(), model, quantity, None) for quantity in maps]
    for figure in figures:
        draw_boreholes(figure.axes[0], model, ties)
    return figures


def draw_boreholes(
    axes: Axes, model: GridModel, ties: list[dict[str, Any]], metres: float = 1.0
) -> None:
    """Draw the summary's ``boreholes`` on a section or a map, whose unit is so many ``metres``."""
    outline = [withStroke(linewidth=3, foreground="k")]
    for tie in ties:
        place = np.array([[tie["x"], tie["y"], tie["z"]]])
        point = (model.frame.to_local(place) if model.frame.ndim == 2 else place)[0] / metres
        marker = "x" if tie["contradicted"] else "." if tie["velocity"] or len(point) == 3 else "_"
        style: dict[str, Any] = {"color": "w", "path_effects": outline, "linewidth": 1.2}
        if len(point) == 2:
            axes.plot(point[[0, 0]], point[1] + np.array([0, tie["depth"] / metres]), **style)
        axes.plot(*point[:2], marker, markersize=9, markeredgewidth=1.2, **style)


def checkerboard_figure(model: GridModel, found: Checkerboard) -> Figure:
    """The input checkerboard above the recovered one."""
    figure, size = Figure(), 100 * abs(found.pattern).max()
    parts = {"Put in (%)": found.pattern, "Recovered (%)": found.recovered}
    panels = figure.subfigures(2, squeeze=False).flat
    for panel, (label, values) in zip(panels, parts.items(), strict=True):
        quantity = quantities.Quantity(100 * values, label, "RdBu", Normalize(-size, size))
        width, height = plotting.fill(panel, replace(model, rock_velocity=None), quantity)
    figure.set_size_inches(width, 2 * height)
    return figure
