"""Layers with sparse matrices, which can cover an area and follow every station of a long line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tomography.geometry.data import TraveltimeData
from tomography.inversion.fit import Fit
from tomography.methods.auto.averaging import SAMPLES
from tomography.methods.auto.settings import AutoSettings
from tomography.methods.auto.weighing import tomogram_share
from tomography.methods.gli.method import best_layers, gli_fit
from tomography.methods.gli.start import layer_counts
from tomography.methods.gli.stations import is_coarse
from tomography.methods.grid.design import column_step
from tomography.models import profiles
from tomography.models.grid import GridModel
from tomography.protocols import Progress

_CLEARLY_BETTER = 0.8


def invert_area(
    data: TraveltimeData,
    settings: AutoSettings,
    smooth: Fit,
    progress: Progress | None,
    start: GridModel | None,
    layered: bool,
) -> Fit:
    """The likelier of the two models, with the depths and the spread of both."""
    trial, counts = (
        best_layers(data, settings, progress, start),
        layer_counts(data, settings, start),
    )
    layers = gli_fit(data, settings, trial, progress)
    chosen = smooth.chosen | layers.chosen | {"grid_smoothing": smooth.chosen["smoothing"]}
    layers = replace(layers, chosen=chosen)
    if layered or len(counts) == 1:
        return replace(layers, reason=f"There are {chosen['layers']} layers, from the method gli.")
    # When every further layer helps, they are only steps in a gradient.
    is_gradual = trial.columns.n_layers == counts[-1] or not trial.is_distinct
    share = tomogram_share(trial.solution.cv_error / smooth.cv_error, 0.88 + is_gradual)
    if share > 0.5:
        reason = f"The velocity grows gradually with depth, with a probability of {share:.0%}."
        return replace(smooth, model=_mixed(smooth.model, layers.model, 1 - share), reason=reason)
    model = _mixed(layers.model, smooth.model, share)
    model = replace(model, base_probability=np.full(chosen["layers"] - 1, 1 - share))  # type: ignore[call-arg]
    reason = f"The picks show {chosen['layers']} layers, with a probability of {1 - share:.0%}."
    return replace(layers, model=model, reason=reason)


def with_rough_stations(
    data: TraveltimeData,
    settings: AutoSettings,
    fit: Fit,
    progress: Progress | None,
    start: GridModel | None,
) -> Fit:
    """Take the layers in place of a long line's fit, if that misses the stations' own delays."""
    if not is_coarse(column_step(data.acquisition, settings), data.acquisition):
        return fit
    layers = gli_fit(data, settings, best_layers(data, settings, progress, start), progress)
    misfits = [np.abs(data.observed - one.predicted).mean() for one in (layers, fit)]
    if misfits[0] > _CLEARLY_BETTER * misfits[1]:
        return fit
    reason = f"There are {layers.chosen['layers']} layers, whose top one changes at each station."
    model = _mixed(layers.model, fit.model, 0.5)
    return replace(layers, model=model, chosen=fit.chosen | layers.chosen, reason=reason)


def _mixed(model: GridModel, other: GridModel, share: float) -> GridModel:
    """The model, with a ``share`` of another in its posterior."""
    assert model.quantiles is not None and other.quantiles is not None
    mesh, count = model.mesh, round(share * SAMPLES / 4)
    nodes = mesh.nodes.reshape(mesh.size, -1)
    weights = other.mesh.interpolation(nodes[:, :-1], mesh.by_row(mesh.depths).ravel())

    def here(values: np.ndarray) -> np.ndarray:
        return (weights @ values.ravel()).reshape(mesh.shape)

    drawn = list(profiles.drawn_from(model.quantiles, SAMPLES // 4 - count))
    drawn += map(here, profiles.drawn_from(other.quantiles, count))
    slowness = here(1 / other.velocity)
    logs = np.log(slowness * model.velocity) ** 2
    times = mesh.integrate_depth(slowness - 1 / model.velocity) ** 2
    return replace(
        model,
        quantiles=profiles.quantiles_of(np.array(drawn)),
        deviation=np.sqrt(model.deviation**2 + share * logs),
        time_deviation=np.sqrt(model.time_deviation**2 + share * times),
    )
