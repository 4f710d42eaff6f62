"""`fbpick residual-times` and `fbpick datum`: the two ends of Bevc's method."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError, blamed_on, require_positive
from fbpick.io.files import PathLike, write_figure
from fbpick.io.models import read_model
from fbpick.io.scratch import Scratch
from fbpick.io.segy_writing import new_shots
from fbpick.io.survey import Survey
from fbpick.io.text import write_table
from fbpick.processing import pilots
from fbpick.processing.datuming import Datuming
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH
from fbpick.processing.shifting import shifted
from fbpick.processing.spectra import survey_period
from fbpick.progress import each
from fbpick.table import POSITIONS, complete, reject
from fbpick.workflows.migrating import stations_in
from fbpick.workflows.reflections import Velocities, read_moveout
from tomography.arrays import members, unique_rows
from tomography.models.grid import GridModel

log = logging.getLogger(__name__)
_SIDES = ("both", "receivers", "sources")
_LEAST_CORRELATION = 0.5
_FEWEST_STATIONS = 12


def residual_times(
    survey: PathLike,
    output: PathLike | None = None,
    *,
    velocities: Velocities,
    window: tuple[float, float],
    max_shift: float = 0.04,
    stretch: float = STRETCH,
    **reading: Any,
) -> pd.DataFrame:
    """Time one deep reflection on every trace, for ``invert(method="pef")``.

    Args:
        output: A CSV file. Kjartansson's images of lags and power go beside it, as ``.png``.
        velocities: Stacking velocities, as for `nmo`.
        window: Zero-offset times, in seconds, that enclose the reflection.
        max_shift: The largest lag behind the pilot trace, in seconds.
        reading: The options of `Survey`.
    """
    if len(window) != 2:
        raise InputError("the window needs two times in seconds, as in 2.1,2.5")
    if output is not None and Path(output).suffix.lower() != ".csv":
        raise InputError(f"{output}: residual times are written as .csv")
    moveout, midpoints = read_moveout(velocities, stretch), Midpoints(Survey(survey, **reading))
    headers = midpoints.survey.headers.iloc[midpoints.rows][["file", "shot", "channel", *POSITIONS]]
    found = pilots.residual_times(midpoints, moveout, window, max_shift)
    table = complete(headers.reset_index(drop=True).join(found).assign(phase="reflection"))
    reject(table, (found["correlation"] < _LEAST_CORRELATION).to_numpy(), "unlike the pilot trace")
    if (table["status"] == "rejected").mean() > 0.9:
        raise InputError(f"{survey}: the window holds no flat reflection; check the velocities")
    if output is not None:
        from fbpick.report.anomalies import anomalies_figure

        write_table(table, output)
        if midpoints.frame.ndim == 2:
            with blamed_on(survey):
                write_figure(anomalies_figure(table), Path(output).with_suffix(".png"))
    return table


def datum(
    survey: PathLike,
    model: PathLike | GridModel,
    output: PathLike,
    *,
    datum: float | None = None,
    base: float | None = None,
    replacement_velocity: float | None = None,
    side: str = "both",
    frequency: float | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Move a line's stations to a level datum by the wave equation. Returns the values used.

    Args:
        output: A SEG-Y file.
        datum: Its elevation. By default, the highest station's.
        base: The elevation down to which the model is taken out and replaced. By default, as deep
            as its rays reach. For a datum below that, nothing is replaced.
        replacement_velocity: In m/s. By default, the model's median at the base.
        side: ``both``, ``receivers`` or ``sources``.
        frequency: The dominant one, in Hz. By default it is measured.
        reading: The options of `Survey`.
    """
    require_positive(replacement_velocity=replacement_velocity)
    if side not in _SIDES:
        raise InputError(f"the side must be one of {', '.join(_SIDES)}, not {side!r}")
    model = model if isinstance(model, GridModel) else read_model(model)
    line = Midpoints(Survey(survey, **reading))
    line.survey.refuse_as_output(output)
    if line.frame.ndim != 2 or model.frame.ndim != 2:
        raise InputError(f"{survey}: datuming works along a line, not in 3-D; use fbpick statics")
    stations = stations_in(model, line)
    owners = unique_rows(np.vstack([line.sources, line.receivers]))[1].reshape(2, -1)
    job = _planned(model, line, stations, datum, base, replacement_velocity, frequency)
    moving = [end for end, name in enumerate(("receivers", "sources")) if side != name]
    positions = np.hstack([line.sources, line.receivers])
    positions[:, [2 + 3 * end for end in moving]] = job.datum
    used: dict[str, Any] = {
        "datum": job.datum,
        "base": job.base,
        "replacement_velocity": job.velocity,
    }
    read: Callable[[np.ndarray], np.ndarray] = line.read
    with (
        blamed_on(survey),
        new_shots(output, "DATUMED BY FBPICK", line.shots + 1, positions, line.times) as put,
    ):
        for end in moving[::-1]:
            name, owner = ("sources", "receivers")[end], owners[end]
            fixed = line.shots if end else np.unique(owners[1], return_inverse=True)[1]
            gathers = members(fixed, stations[owner, 0])
            spacing = _spacing(job, owner[max(gathers, key=len)])
            used[name] = "wave equation" if spacing else "vertical shifts"
            if not spacing:
                log.warning(
                    "%s: the %s are too few or too far apart, so they are only shifted",
                    survey,
                    name,
                )
            moved = each(
                partial(_moved, job, read, owner, spacing), gathers, f"Moving {name}", "gathers"
            )
            if end == moving[0]:
                for rows, samples in moved:
                    put(rows, samples)
            else:
                scratch = Scratch(len(owner), len(line.times))
                for rows, samples in moved:
                    scratch.put(rows, samples)
                read = scratch.get
    return used


def _planned(
    model: GridModel,
    line: Midpoints,
    stations: np.ndarray,
    datum: float | None,
    base: float | None,
    velocity: float | None,
    frequency: float | None,
) -> Datuming:
    (x, z), ground = stations.T, model.mesh.ground
    datum = float(z.max()) if datum is None else datum
    if base is None:
        base = float(np.median(ground(model.mesh.columns) - model.investigated).round(2))
    reach = np.ptp(x) + model.mesh.depths[-1]
    if not (np.abs(np.array([datum, base]) - z.mean()) < reach).all():
        raise InputError(
            f"{line.survey.path}: the datum and the base are elevations, and its stations lie at "
            f"{z.min():.0f} to {z.max():.0f} m"
        )
    base = min(base, datum)
    at_base = model.velocity_at(model.frame.to_map(np.column_stack([x, 0 * x + base])))
    velocity, period = velocity or round(np.median(at_base)), survey_period(line, frequency)
    return Datuming(model, stations, datum, base, velocity, line.times, period)


def _spacing(job: Datuming, which: np.ndarray) -> float:
    """Between the stations of a gather; 0 if they do not sample a Fresnel zone."""
    steps = np.diff(np.unique(job.stations[which, 0]))
    spacing = float(np.median(steps)) if len(steps) >= _FEWEST_STATIONS else np.inf
    return spacing if spacing <= 0.6 * job.velocity * job.period else 0.0


def _moved(
    job: Datuming,
    read: Callable[[np.ndarray], np.ndarray],
    owner: np.ndarray,
    spacing: float,
    rows: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    if spacing and len(rows) >= _FEWEST_STATIONS:
        return rows, job.moved(read(rows), owner[rows], spacing)
    return rows, shifted(read(rows), job.statics[owner[rows]] / (job.times[1] - job.times[0]))
