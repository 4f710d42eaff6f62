"""Pictures of grid models, masked below the depth of investigation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from tomography.errors import DataError

if TYPE_CHECKING:
    from tomography.models.grid import GridModel

_WIDTH = 10.0
_PIXELS = 700


@dataclass(frozen=True, eq=False)
class Quantity:
    """Values at a model's nodes, and how to colour them."""

    values: np.ndarray
    label: str
    colours: str
    norm: Normalize
    contours: bool = False


def velocity(model: GridModel) -> Quantity:
    """The velocity, on a logarithmic scale that spans the values where there are rays."""
    low, high = np.quantile(_covered_values(model, model.velocity), [0.005, 0.995])
    norm = LogNorm(low, max(high, 1.01 * low))
    return Quantity(model.velocity, "Velocity (m/s)", "turbo", norm, contours=True)


def deviation(model: GridModel) -> Quantity:
    """The standard deviation, in per cent."""
    top = 100 * np.quantile(_covered_values(model, model.deviation), 0.98)
    return Quantity(100 * model.deviation, "Standard deviation (%)", "magma_r", Normalize(0, top))


def coverage(model: GridModel) -> Quantity:
    """The ray length at each node."""
    top = max(float(model.coverage.max()), 1e-3)
    values = np.maximum(model.coverage, 1e-6 * top)
    return Quantity(values, "Ray length at a node (m)", "Blues", LogNorm(top / 300, top))


QUANTITIES = {"velocity": velocity, "deviation": deviation, "coverage": coverage}


def plot_model(model: GridModel, name: str, axes: Axes | None, depth: float | None) -> Figure:
    """See `GridModel.plot`."""
    if name not in QUANTITIES:
        raise DataError(f"the quantity must be one of {', '.join(QUANTITIES)}, not {name!r}")
    if depth is not None and not (model.frame.ndim == 3 and 0 <= depth <= model.mesh.depths[-1]):
        raise DataError("a depth slice needs a 3-D model, and a depth within it")
    quantity = QUANTITIES[name](model)
    if axes is None:
        from matplotlib import pyplot

        if depth is None:
            return draw(pyplot.figure(), model, quantity)
        axes = pyplot.figure().add_subplot()
    if depth is not None:
        image = _depth_slice(axes, model, quantity, depth)
    else:
        through = None if model.frame.ndim == 2 else (0, _best_covered(model))
        image, _ = _section(axes, model, quantity, through)
    _colour_bar(axes.figure, image, axes.inset_axes((1.02, 0, 0.02, 1)), quantity)
    return cast(Figure, axes.figure.figure)


def draw(
    figure: Figure, model: GridModel, quantity: Quantity, stations: np.ndarray | None = None
) -> Figure:
    """Fill a whole figure, and give it the size that suits."""
    figure.set_size_inches(fill(figure, model, quantity, stations))
    return figure


def fill(
    figure: FigureBase, model: GridModel, quantity: Quantity, stations: np.ndarray | None = None
) -> tuple[float, float]:
    """Draw a section on a line, or slices in 3-D, and local ``stations``. Return a good size."""
    size = _WIDTH, 7.0
    if model.frame.ndim == 2:
        axes = figure.add_subplot()
        image, height = _section(axes, model, quantity, None)
        bar_axes = axes.inset_axes((1 + 0.015 * max(height, 1), 0, 0.018 * max(height, 1), 1))
        size = _WIDTH * min(1, 0.25 + 0.6 / height), min(0.81 * _WIDTH * height, 6) + 0.7
        set_margins(figure, size, right=1.1)
        if stations is not None:
            axes.plot(*stations.T, "k.", markersize=2.5)
    else:
        image, bar_axes = _slices(figure, model, quantity, stations)
    _colour_bar(figure, image, bar_axes, quantity)
    return size


def _colour_bar(figure: FigureBase, image: Any, axes: Axes, quantity: Quantity) -> None:
    bar = figure.colorbar(image, axes, label=quantity.label)
    if isinstance(quantity.norm, LogNorm):
        bar.ax.yaxis.set_major_locator(_ticks(quantity.norm))
        bar.ax.yaxis.set_minor_locator(NullLocator())
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def set_margins(
    figure: FigureBase, size: tuple[float, float], right: float = 0.15, top: float = 0.15
) -> None:
    """Leave room for labels, in inches. Matplotlib's own layout doubles the time to draw."""
    width, height = size
    figure.subplots_adjust(0.8 / width, 0.55 / height, 1 - right / width, 1 - top / height, 0.25)


def in_km_if_long(*lengths: Axis) -> None:
    """Relabel axes of metres in km if the first is long, since its numbers would not fit."""
    if np.ptp(lengths[0].get_view_interval()) > 20_000:
        for axis in lengths:
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / 1e3:zg}"))
            axis.set_label_text(axis.get_label_text().replace("(m)", "(km)"))


def _ticks(norm: Any) -> Any:
    span = norm.vmax / norm.vmin
    if span < 3:
        return MaxNLocator(6)
    return LogLocator(
        subs=(1, 1.5, 2, 3, 4, 5, 7) if span < 25 else (1, 2, 5) if span < 100 else (1,)
    )


def _covered_values(model: GridModel, values: np.ndarray) -> np.ndarray:
    investigated = model.mesh.by_row(model.mesh.depths) <= model.investigated
    return (
        values[investigated & (model.coverage > 0)]
        if (model.coverage[investigated] > 0).any()
        else values
    )


def _sample_masked(
    model: GridModel, quantity: Quantity, horizontal: np.ndarray, depth: np.ndarray
) -> Any:
    """The quantity at points, hidden in the air and below the depth of investigation."""
    horizontal = np.broadcast_to(horizontal, (*depth.shape, horizontal.shape[-1])).reshape(
        depth.size, -1
    )
    weights = model.mesh.interpolation(horizontal, depth.ravel())
    max_depth = weights @ np.broadcast_to(model.investigated, model.mesh.shape).ravel()
    hidden = (depth.ravel() < 0) | (depth.ravel() > max_depth) | (max_depth < 1e-9)
    return np.ma.masked_array(weights @ quantity.values.ravel(), hidden).reshape(depth.shape)


def _section(
    axes: Axes, model: GridModel, quantity: Quantity, through: tuple[int, np.ndarray] | None
) -> tuple[Any, float]:
    """Draw along the line, or along an axis through a point. Return the image and its aspect."""
    mesh, (axis, point) = model.mesh, through or (0, np.zeros(1))
    along = np.linspace(mesh.level[axis][0], mesh.level[axis][-1], _PIXELS)
    horizontal = np.tile(point, (_PIXELS, 1))
    horizontal[:, axis] = along
    ground = mesh.ground(horizontal)
    low = min((mesh.ground(mesh.columns) - model.investigated).min(), ground.min() - mesh.depths[2])
    margin = 0.04 * (ground.max() - low)
    z = np.linspace(low - margin, ground.max() + margin, _PIXELS // 2)
    values = _sample_masked(model, quantity, horizontal, ground - z[:, None])
    extent = along[0], along[-1], z[0], z[-1]
    style: dict[str, Any] = {"cmap": quantity.colours, "norm": quantity.norm, "origin": "lower"}
    image = axes.imshow(values, extent=extent, interpolation="nearest", **style)
    if (
        quantity.contours
        and not hasattr(model, "bases")
        and values.count()
        and np.ptp(values.compressed()) > 0
    ):
        levels = _ticks(quantity.norm).tick_values(quantity.norm.vmin, quantity.norm.vmax)
        axes.contour(along, z, values, levels, colors="k", linewidths=0.3, alpha=0.6)
    axes.plot(along, ground, "k", linewidth=0.8)
    for base in getattr(model, "bases", []):
        depth = (
            mesh.interpolation(horizontal, 0 * along) @ np.broadcast_to(base, mesh.shape).ravel()
        )
        shown = ~np.ma.getmaskarray(_sample_masked(model, quantity, horizontal, depth))
        axes.plot(along, np.where(shown, ground - depth, np.nan), "k--", linewidth=0.9)
    height = float(np.ptp(z) / np.ptp(along))
    stretch = max(round(0.22 / height), 1) if height < 4 else 2 / height
    name = "x" if model.frame.is_plain else f"Distance along local {'xy'[axis]}"
    note = f"; heights stretched {stretch} times" if stretch > 1 else ""
    axes.set(xlabel=f"{name} (m){note}", ylabel="Elevation (m)", aspect=stretch)
    in_km_if_long(axes.xaxis, axes.yaxis)
    if through:
        axes.set_title(f"Section at {'yx'[axis]} = {point[1 - axis]:z.0f} m")
    return image, height * stretch


def _best_covered(model: GridModel) -> np.ndarray:
    """The local x and y of the column with the most rays."""
    return model.mesh.columns.reshape(-1, 2)[model.coverage.sum(axis=0).argmax()]


def _depth_slice(axes: Axes, model: GridModel, quantity: Quantity, depth: float) -> Any:
    x, y = (np.linspace(axis[0], axis[-1], _PIXELS // 3) for axis in model.mesh.level)
    horizontal = np.stack(np.meshgrid(x, y), axis=-1)
    values = _sample_masked(model, quantity, horizontal, np.full(horizontal.shape[:2], depth))
    extent = x[0], x[-1], y[0], y[-1]
    image = axes.imshow(values, quantity.colours, quantity.norm, origin="lower", extent=extent)
    title = f"{float(f'{depth:.3g}'):g} m below ground"
    axes.set(title=title, xlabel="Local x (m)", ylabel="Local y (m)")
    in_km_if_long(axes.xaxis, axes.yaxis)
    return image


def _slices(
    figure: FigureBase, model: GridModel, quantity: Quantity, stations: np.ndarray | None
) -> Any:
    edges = {"left": 0.07, "right": 0.88, "bottom": 0.08, "top": 0.95}
    grid = figure.add_gridspec(2, 6, wspace=1.0, hspace=0.25, **edges)
    centre = _best_covered(model)
    deep = np.quantile(model.investigated[model.investigated > 0], 0.75)
    for number, depth in enumerate(deep * np.array([0.12, 0.4, 0.8])):
        axes = figure.add_subplot(grid[0, 2 * number : 2 * number + 2])
        _depth_slice(axes, model, quantity, depth)
        if stations is not None:
            axes.plot(*stations[:, :2].T, "k.", markersize=1.2)
        axes.axhline(centre[1], color="0.3", linewidth=0.5)
        axes.axvline(centre[0], color="0.3", linewidth=0.5)
    for axis in (0, 1):
        axes = figure.add_subplot(grid[1, 3 * axis : 3 * axis + 3])
        image, _ = _section(axes, model, quantity, (axis, centre))
    return image, figure.add_axes((0.9, 0.2, 0.018, 0.6))
