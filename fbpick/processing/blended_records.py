"""Adding a survey's shots into blended records, a few traces at a time."""

import logging

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.errors import InputError
from fbpick.core.table import SOURCE
from fbpick.core.types import PathLike
from fbpick.io.records.segy_writing import new_shots
from fbpick.io.text import refuse_rows
from fbpick.processing.blending import Blending
from fbpick.processing.midpoints import Midpoints
from fbpick.runtime.progress import map_with_progress
from tomography.utils.arrays import group_indices, unique_rows

log = logging.getLogger(__name__)


def shot_positions(shots: Midpoints) -> np.ndarray:
    """Return the source position of each shot."""
    return shots.sources[[rows[0] for rows in group_indices(shots.shots)]]


def match_shots(shots: Midpoints, table: pd.DataFrame, name: str) -> np.ndarray:
    """Check a firing table, and return the shot that each of its rows stands for."""
    distance, shot = KDTree(shot_positions(shots)).query(table[SOURCE])
    missing = pd.Series(distance > 0.1 * shots.step, table.index)
    refuse_rows(name, missing, f"{shots.survey.path} has no shot here")
    refuse_rows(name, table["delay_s"] > 60, "delay_s must be in seconds")
    if table["record"].nunique() != table["record"].max():
        raise InputError(f"{name}: the records must be numbered from 1, with no gaps")
    return shot


def blend_survey(shots: Midpoints, table: pd.DataFrame, shot: np.ndarray, output: PathLike) -> None:
    """Write the records of a firing table as SEG-Y. ``shot`` holds the shot of each row."""
    gathers, survey = group_indices(shots.shots), shots.survey.path
    source_index = np.repeat(np.arange(len(table)), [len(gathers[index]) for index in shot])
    traces = np.concatenate([gathers[index] for index in shot])
    record = table["record"].to_numpy()[source_index]
    keys, target = unique_rows(np.column_stack([record, shots.receivers[traces]]))
    if len(keys) * len(table) > 1.05 * len(traces) * record.max():
        log.warning(
            f"{survey}: shots of one record have different spreads, so some cross-talk is missing"
        )
    first = source_index[np.unique(target, return_index=True)[1]]
    first_source = table.groupby("record")[SOURCE].transform("first").to_numpy()[first]
    count, delays = len(shots.times), table["delay_s"].to_numpy() / shots.dt
    times = shots.times[0] + shots.dt * np.arange(count + np.ceil(delays.max()))

    def blend_record(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        written, record_index = np.unique(target[rows], return_inverse=True)
        blending = Blending(record_index, delays[source_index[rows]], (count, len(times)))
        return written, blending.blend(shots.read(traces[rows]))

    layout = keys[:, 0].astype(int), np.hstack([first_source, keys[:, 1:]]), times
    with new_shots(output, "BLENDED SHOTS FROM FBPICK", *layout) as put:
        records = group_indices(record - 1)
        for blended in map_with_progress(blend_record, records, "Blending", "records"):
            put(*blended)
