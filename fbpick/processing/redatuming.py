"""Moving the stations of a whole line to a datum, one end of its traces at a time."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fbpick.core.errors import InputError, naming_input
from fbpick.core.types import PathLike
from fbpick.io.records.segy_writing import new_shots
from fbpick.processing.datuming import Datuming
from fbpick.processing.imaging import stations_in
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.shifting import shift_traces
from fbpick.processing.spectra import survey_period
from fbpick.runtime.progress import map_with_progress
from fbpick.runtime.scratch import Scratch
from tomography.models.grid import GridModel
from tomography.utils.arrays import group_indices, unique_rows

log = logging.getLogger(__name__)
_MIN_STATIONS = 12


def datum_survey(job: Datuming, line: Midpoints, side: str, output: PathLike) -> dict[str, Any]:
    """Write the datumed line as SEG-Y, and return the values and the methods that were used."""
    survey, stations = line.survey.path, job.stations
    station_indices = unique_rows(np.vstack([line.sources, line.receivers]))[1].reshape(2, -1)
    gather_indices = np.unique(station_indices[1], return_inverse=True)[1], line.shots
    moving_ends = [end for end, name in enumerate(("receivers", "sources")) if side != name]
    positions = np.hstack([line.sources, line.receivers])
    positions[:, [2 + 3 * end for end in moving_ends]] = job.datum
    used = {"datum": job.datum, "base": job.base, "replacement_velocity": job.velocity}
    methods = {}
    read: Callable[[np.ndarray], np.ndarray] = line.read
    with (
        naming_input(survey),
        new_shots(output, "DATUMED BY FBPICK", line.shots + 1, positions, line.times) as put,
    ):
        for end in moving_ends[::-1]:
            name, station = ("sources", "receivers")[end], station_indices[end]
            gathers = group_indices(gather_indices[end], stations[station, 0])
            spacing = _station_spacing(job, station[max(gathers, key=len)])
            methods[name] = "wave equation" if spacing else "vertical shifts"
            if not spacing:
                log.warning(
                    f"{survey}: the {name} are too few or too far apart, so they are only shifted "
                    "in time, and not moved by the wave equation"
                )
            move, store = partial(_datum_gather, job, read, station, spacing), put
            if end != moving_ends[0]:
                scratch = Scratch(len(station), len(line.times))
                store, read = scratch.put, scratch.get
            for rows, samples in map_with_progress(move, gathers, f"Moving {name}", "gathers"):
                store(rows, samples)
    return used | methods


def plan_datuming(
    model: GridModel,
    line: Midpoints,
    datum: float | None,
    base: float | None,
    velocity: float | None,
    frequency: float | None,
) -> Datuming:
    """Choose whatever was not given from the model and the stations."""
    stations = stations_in(model, line)
    (x, z), ground = stations.T, model.mesh.ground
    datum = float(z.max()) if datum is None else datum
    if base is None:
        base = float(np.median(ground(model.mesh.columns) - model.investigated).round(2))
    reach = np.ptp(x) + model.mesh.depths[-1]
    if not (np.abs(np.array([datum, base]) - z.mean()) < reach).all():
        raise InputError(
            f"{line.survey.path}: the datum or the base is too far from the survey. Both are "
            f"elevations, and the stations lie at {z.min():.0f} to {z.max():.0f} m"
        )
    base = min(base, datum)
    at_base = model.velocity_at(model.frame.to_map(np.column_stack([x, 0 * x + base])))
    velocity, period = velocity or round(np.median(at_base)), survey_period(line, frequency)
    return Datuming(model, stations, datum, base, velocity, line.times, period)


def _station_spacing(job: Datuming, station_index: np.ndarray) -> float:
    """The spacing of a gather's stations, or 0 if they do not sample a Fresnel zone."""
    steps = np.diff(np.unique(job.stations[station_index, 0]))
    spacing = float(np.median(steps)) if len(steps) + 1 >= _MIN_STATIONS else np.inf
    return spacing if spacing <= 0.6 * job.velocity * job.period else 0.0


def _datum_gather(
    job: Datuming,
    read: Callable[[np.ndarray], np.ndarray],
    station: np.ndarray,
    spacing: float,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    if spacing and len(rows) >= _MIN_STATIONS:
        return rows, job.to_datum(read(rows), station[rows], spacing)
    dt = job.times[1] - job.times[0]
    return rows, shift_traces(read(rows), job.statics[station[rows]] / dt)
