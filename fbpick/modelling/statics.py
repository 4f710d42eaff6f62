"""A model's statics for the stations of a pick table, or the traces of a survey."""

import numpy as np
import pandas as pd

from fbpick.core.table import endpoints
from fbpick.io.survey import Survey
from fbpick.qc.reasons import is_misplaced
from tomography.models.grid import GridModel
from tomography.statics.corrections import Datum, statics_at
from tomography.utils.arrays import unique_rows


def trace_statics(model: GridModel, survey: Survey, datum: Datum) -> list[np.ndarray]:
    """Each trace's source static and receiver static; 0 for auxiliary traces."""
    seismic, statics = ~survey.headers["auxiliary"].to_numpy(), []
    for points in endpoints(survey.headers[seismic]):
        stations, index = unique_rows(points)
        model.require_near(stations)
        statics.append(np.zeros(len(seismic)))
        statics[-1][seismic] = statics_at(model, stations, datum).total[index]
    return statics


def stations_of(picks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The distinct positions of the sources and of the receivers that need statics."""
    ends = endpoints(picks[~is_misplaced(picks)])
    sources, receivers = (p[np.isfinite(p).all(axis=1)] for p in ends)
    return unique_rows(sources)[0], unique_rows(receivers)[0]


def statics_table(
    model: GridModel, sources: np.ndarray, receivers: np.ndarray, datum: Datum
) -> tuple[pd.DataFrame, Datum]:
    """A row for each source and each receiver position, and the datum that was used."""
    stations = np.vstack([sources, receivers])
    statics = statics_at(model, stations, datum)
    table = pd.DataFrame(stations, columns=["x", "y", "z"]).assign(
        kind=["source"] * len(sources) + ["receiver"] * len(receivers),
        weathering_thickness_m=statics.thickness.round(3),
        static_s=statics.total.round(9),
        sigma_s=statics.sigma.round(9),
        weathering_static_s=statics.weathering.round(9),
        elevation_static_s=statics.elevation.round(9),
        datum_z=statics.level.round(3),
    )
    return table, statics.datum
