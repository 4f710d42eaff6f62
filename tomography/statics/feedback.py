"""From residual statics back to the model and the picks (Law 4.3 and 4.4)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.statics.corrections import Datum, statics_at

# In one update, a column's weathering may shrink by this fraction, or grow by twice as much.
_MAX_STRETCH = 0.45
# Its slowness may grow or shrink by at most this factor.
_MAX_SLOWNESS_WEIGHT = 1.3


def smooth_statics(
    places: np.ndarray, stations: np.ndarray, statics: np.ndarray, fold: np.ndarray, length: float
) -> np.ndarray:
    """``E`` at horizontal ``places``: each column of ``statics`` averaged over about ``length``."""
    smoothed = []
    for chunk in np.array_split(places, 1 + len(places) * len(stations) // 2**22):
        exponent = 6 * ((chunk[:, None] - stations) ** 2).sum(axis=-1) / length**2
        weights = fold * np.exp(exponent.min(axis=1, keepdims=True) - exponent)
        smoothed.append(weights @ statics / weights.sum(axis=1, keepdims=True))
    return np.concatenate(smoothed)


def weighted_model(
    model: GridModel, change: np.ndarray, datum: Datum, slowness_share: float = 0.0
) -> GridModel:
    """The model ``Wm m``, whose static at each column is the old one plus ``change``, or ``E``.

    Notes
    -----
    The slowness weight takes ``slowness_share`` of ``E`` (Law 4-28 and 4-33), as far as it keeps
    the velocities reasonable. The thickness weight takes the rest (4-31 and 4-37). Picks err mostly
    at long offsets, so its stretch grows with depth, which distributes ``E`` much as Law 4-21 does.
    That is not linear, so the stretch is found by iteration. ``datum`` should fix its velocities.
    """
    surface = model.positions[0].reshape(-1, 3)
    old = statics_at(model, surface, datum)
    base, stretch = np.maximum(old.thickness, 1e-6), np.zeros(len(surface))
    stretched = statics_at(_stretch_model(model, base, stretch + 0.1), surface, datum)
    slope = np.minimum((stretched.total - old.total) / 0.1, -1e-9)
    model = _add_slowness(model, base, -slowness_share * change / base)
    for _ in range(8):
        residuals = (
            old.total
            + change
            - statics_at(_stretch_model(model, base, stretch), surface, datum).total
        )
        stretch = np.clip(stretch + residuals / slope, -_MAX_STRETCH, 2 * _MAX_STRETCH)
    return _stretch_model(model, base, stretch)


def reference_model(model: GridModel, weighted: GridModel, length: float) -> GridModel:
    """What the next inversion starts from, and is smoothed towards, after ``Wm`` made ``weighted``.

    Notes
    -----
    Law 4-32 solves for ``m'`` in ``m = Wm m'``. GLI's prior on ``m'`` is level layers, so its
    reference is level layers times the weights that give them the weighted model's statics,
    smoothed over ``length``. The weighted model itself would not do, because it also holds
    whatever the wrong picks did that has no static. Only the result's layers are meant to be used.
    """
    if not (isinstance(model, LayeredModel) and model.head_waves):
        return weighted
    assert isinstance(weighted, LayeredModel)
    across = tuple(range(1, model.bases.ndim))
    thickness = np.diff(weighted.bases, axis=0, prepend=0)
    level = np.median(thickness, axis=across, keepdims=True)
    velocity = np.median(model.layer_velocity, axis=across, keepdims=True)
    velocity = velocity * weighted.layer_velocity / model.layer_velocity

    def delay(thicknesses: np.ndarray, velocities: np.ndarray) -> np.ndarray:
        return (thicknesses * (1 / velocities[:-1] - 1 / np.median(velocity[-1]))).sum(axis=0)

    widths = [length / (axis[1] - axis[0]) / 12**0.5 for axis in model.mesh.level[::-1]]
    wanted = gaussian_filter(delay(thickness, weighted.layer_velocity), widths, mode="nearest")
    weight = np.clip(wanted / np.maximum(delay(level, velocity), 1e-9), 0.1, 10)
    return replace(weighted, bases=np.cumsum(level * weight, axis=0), layer_velocity=velocity)


def has_zero_weight(
    misfit: np.ndarray, change: np.ndarray, least_change: float, limit: float
) -> np.ndarray:
    """Where ``Wd`` is 0 (Law 4-35): the reflections ask for a change, and the pick resists it."""
    return (np.abs(change) >= least_change) & (np.abs(misfit) > limit * np.std(misfit))


def _add_slowness(model: GridModel, base: np.ndarray, added: np.ndarray) -> GridModel:
    """Each column slower by ``added`` above its base. With Law 4-21, all layers gain the same."""
    mesh, shape = model.mesh, model.mesh.shape[1:]
    base, added = base.reshape(shape), added.reshape(shape)

    def slowed(velocity: np.ndarray, share: np.ndarray) -> np.ndarray:
        weight = np.clip(
            1 + share * added * velocity, 1 / _MAX_SLOWNESS_WEIGHT, _MAX_SLOWNESS_WEIGHT
        )
        return velocity / weight

    rows = mesh.by_row(np.gradient(mesh.depths))
    above = np.clip((base - mesh.by_row(mesh.depths)) / rows + 0.5, 0, 1)
    model = replace(model, velocity=slowed(model.velocity, above), quantiles=None)
    if not isinstance(model, LayeredModel):
        return model
    bases = np.concatenate([model.bases, np.full((1, *shape), np.inf)])
    weathered = bases <= 1.001 * base
    return replace(model, layer_velocity=slowed(model.layer_velocity, weathered))


def _stretch_model(model: GridModel, base: np.ndarray, stretch: np.ndarray) -> GridModel:
    """Each column's base moved down by the fraction ``stretch``, and all below with it."""
    depths, shape = model.mesh.depths, model.mesh.shape

    def stretch_depth(depth: np.ndarray) -> np.ndarray:
        return depth + stretch * base * np.minimum(depth / base, 1) ** 2

    columns = zip(
        stretch_depth(depths[:, None]).T,
        (1 / model.velocity).reshape(len(depths), -1).T,
        strict=True,
    )
    slowness = np.array([np.interp(depths, new, values) for new, values in columns])
    model = replace(model, velocity=1 / slowness.T.reshape(shape), quantiles=None)
    if isinstance(model, LayeredModel):
        return replace(
            model,
            bases=stretch_depth(model.bases.reshape(-1, len(base))).reshape(model.bases.shape),
        )
    return model
