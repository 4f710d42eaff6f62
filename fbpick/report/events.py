"""Pictures of locally coherent events, on the gathers and in the ground."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fbpick.core.table import SLOPES, endpoints
from fbpick.processing.moveout import agc
from fbpick.processing.slopes import SlopePicker
from fbpick.report.fit import along_label, new_figure
from tomography.models import plotting
from tomography.models.grid import GridModel

_PANELS = 3


def slopes_figure(line: SlopePicker, table: pd.DataFrame) -> Figure:
    """Shot gathers with their receiver slopes, over receiver gathers with their source slopes."""
    midpoints, figure = line.midpoints, new_figure(10, 13)
    frame, rows = midpoints.frame, figure.subplots(2, _PANELS, sharey=True)
    traces = [frame.to_local(own)[:, 0] for own in (midpoints.sources, midpoints.receivers)]
    events = [frame.to_local(own)[:, 0] for own in endpoints(table)]
    reaches = line.across_receivers, line.across_shots
    for fixed, row in enumerate(rows):
        places = np.quantile(events[fixed], np.linspace(0.2, 0.8, _PANELS), method="nearest")
        for axes, place in zip(row, places, strict=True):
            own = np.flatnonzero(np.abs(traces[fixed] - place) < 0.25 * midpoints.step)
            own = own[np.argsort(traces[1 - fixed][own])]
            samples = agc(midpoints.read(own)).T
            axes.pcolormesh(
                traces[1 - fixed][own], midpoints.times, samples, cmap="gray", clim=(-3, 3)
            )
            shown = np.abs(events[fixed] - place) < 0.25 * midpoints.step
            along = reaches[fixed] * np.array([[-1.0], [1.0]])
            time, slope = table.loc[shown, ["time_s", SLOPES[1 - fixed]]].to_numpy().T
            axes.plot(events[1 - fixed][shown] + along, time + along * slope, "r", linewidth=1)
            axes.set(title=f"{('Shot', 'Receiver')[fixed]} at {place:.0f} m")
        row[0].set(ylabel="Time (s)", ylim=midpoints.times[[-1, 0]])
    for axes in rows[1]:
        axes.set_xlabel(along_label(frame))
    return figure


def scatter_figure(model: GridModel, residuals: pd.DataFrame) -> Figure:
    """A bar along the dip at each event's scatter point, over the velocity."""
    figure = plotting.draw(Figure(), model, plotting.velocity(model))
    own = residuals.dropna(subset="scatter_x")
    points = model.frame.to_local(own[["scatter_x", "scatter_y", "scatter_z"]].to_numpy())
    dip = np.radians(own["dip_deg"].to_numpy())
    half = np.ptp(model.mesh.level[0]) / 300 * np.column_stack([np.cos(dip), -np.sin(dip)])
    bars = list(np.stack([points - half, points + half], axis=1))
    figure.axes[0].add_collection(LineCollection(bars, colors="k", linewidths=0.3), autolim=False)
    return figure


def event_misfit_figure(model: GridModel, residuals: pd.DataFrame) -> Figure:
    """Each event's misfit at its scatter point, and their histogram."""
    figure, own = new_figure(3.4), residuals.dropna(subset="scatter_x")
    where, counts = figure.subplots(1, 2, width_ratios=[3, 1])
    points = model.frame.to_local(own[["scatter_x", "scatter_y", "scatter_z"]].to_numpy())
    clip = float(np.quantile(np.abs(own["misfit"]), 0.95))
    dots = where.scatter(*points.T, 2, own["misfit"], cmap="coolwarm", vmin=-clip, vmax=clip)
    where.set(xlabel=along_label(model.frame), ylabel="Elevation (m)")
    figure.colorbar(dots, ax=where, pad=0.01)
    counts.hist(own["misfit"], 50, range=(-2 * clip, 2 * clip), color="0.4")
    counts.set(xlabel="Misfit over error", ylabel="Events")
    return figure
