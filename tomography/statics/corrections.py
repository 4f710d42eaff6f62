"""Weathering and elevation statics (Law 4-18).

A static is added to the times of a trace, so a negative one moves it earlier. A trace takes the
sum of its source's and its receiver's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

from tomography.errors import DataError
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel


@dataclass(frozen=True)
class Datum:
    """What the statics correct to. Whatever is None comes from the model.

    Attributes
    ----------
    elevation : float, optional
        The elevation of a flat datum, in metres. By default, the ground's mean.
    floating : float, optional
        Use instead the ground, smoothed over this many metres.
    replacement_velocity : float, optional
        In m/s. By default, the velocity below the weathering.
    base_velocity : float, optional
        The weathering ends where the velocity first reaches this.
    """

    elevation: float | None = None
    floating: float | None = None
    replacement_velocity: float | None = None
    base_velocity: float | None = None

    def __post_init__(self) -> None:
        if self.elevation is not None and self.floating is not None:
            raise DataError("the datum is either flat or floating, so give only one of the two")
        if self.elevation is not None and not np.isfinite(self.elevation):
            raise DataError(f"the datum must be an elevation in metres, not {self.elevation}")
        for name in ("floating", "replacement_velocity", "base_velocity"):
            value = getattr(self, name)
            if value is not None and not 0 < value < np.inf:
                raise DataError(f"{name} must be a positive number, not {value}")


@dataclass(frozen=True, eq=False)
class Statics:
    """For each station, in metres and seconds.

    Attributes
    ----------
    thickness : numpy.ndarray
        The thickness of the weathering, from the ground to its base.
    weathering : numpy.ndarray
        The static that replaces the ground from the station to that base.
    elevation : numpy.ndarray
        The static that moves the station to the datum through the replacement velocity.
    sigma : numpy.ndarray
        The standard deviation of their sum.
    level : numpy.ndarray
        The datum's elevation.
    datum : Datum
        The settings, with those that the model chose filled in.
    """

    thickness: np.ndarray
    weathering: np.ndarray
    elevation: np.ndarray
    sigma: np.ndarray
    level: np.ndarray
    datum: Datum

    @property
    def total(self) -> np.ndarray:
        """The whole static."""
        return self.weathering + self.elevation


def statics_at(model: GridModel, stations: np.ndarray, datum: Datum) -> Statics:
    """The statics of stations at map positions ``[n, 3]``, which may be buried."""
    mesh, local = model.mesh, model.frame.to_local(stations)
    horizontal, depth = local[:, :-1], np.maximum(mesh.ground.depth_of(local), 0)
    base, subweathering_velocity = model.weathering(datum.base_velocity)
    velocity = datum.replacement_velocity or subweathering_velocity
    at_station = mesh.interpolation(horizontal, depth)
    thickness = at_station @ np.broadcast_to(base, mesh.shape).ravel()
    at_base = mesh.interpolation(horizontal, thickness)
    vertical_time = mesh.integrate_depth(1 / model.velocity).ravel()
    weathering = (thickness - depth) / velocity - (
        at_base @ vertical_time - at_station @ vertical_time
    )

    if type(model) is LayeredModel and model.reaches_refractor and datum.base_velocity is None:
        blurred = np.broadcast_to(model.delay_below_weathering(), mesh.shape)
        weathering -= (at_station @ blurred.ravel()) * (depth < thickness)

    if isinstance(model, LayeredModel) and model.station_terms is not None:
        at_column = mesh.horizontal_interpolation(horizontal)
        added = model.added_thickness(horizontal) * (depth < at_column @ model.bases[0].ravel())
        weathering += added * (1 / velocity - at_column @ (1 / model.layer_velocity[0]).ravel())
        thickness = np.maximum(thickness + added, 0)

    ground = mesh.ground(mesh.columns)
    if datum.floating is not None:
        widths = [datum.floating / (axis[1] - axis[0]) / 12**0.5 for axis in mesh.level[::-1]]
        smooth = gaussian_filter(ground, np.minimum(widths, ground.size), mode="nearest")
        heights = at_station @ np.broadcast_to(smooth, mesh.shape).ravel()
    else:
        flat = round(float(ground.mean()), 1) if datum.elevation is None else datum.elevation
        datum, heights = replace(datum, elevation=flat), np.full(len(stations), flat)
    return Statics(
        thickness,
        weathering,
        (heights - stations[:, 2]) / velocity,
        at_base @ model.time_deviation.ravel(),
        heights,
        replace(datum, replacement_velocity=velocity),
    )
