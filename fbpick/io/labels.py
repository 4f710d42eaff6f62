"""A survey's reference picks, for training and scoring."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.errors import InputError
from fbpick.io.files import PathLike
from fbpick.io.hardpicks import read_hardpicks_labels
from fbpick.io.picks import read_picks
from fbpick.io.record import Record
from fbpick.io.segy import field_at, segy_file
from fbpick.io.survey import Survey
from fbpick.table import TRACE, ends, kept
from tomography.arrays import unique_rows, usual_spacing

log = logging.getLogger(__name__)


def read_labels(
    survey: Survey,
    path: PathLike | None = None,
    byte: int | str | None = None,
    unit_s: float = 1e-3,
) -> np.ndarray:
    """The label of each row of ``survey.headers`` in seconds; NaN where there is none.

    They come from ``path``; or the SEG-Y trace header field at ``byte``, which counts in
    ``unit_s``; or ``labels.csv`` or ``labels.sgt`` in the survey; or a hardpicks file itself.
    """
    records = survey.records.values()
    if path is None and byte is None:
        path = survey.beside("labels.csv") or survey.beside("labels.sgt")
    if path is not None:
        labels = _from_table(survey, Path(path))
    elif byte is not None:
        labels = unit_s * np.concatenate([_from_header(record, byte) for record in records])
    elif all(record.format == "hardpicks" for record in records):
        labels = np.concatenate([read_hardpicks_labels(record.path) for record in records])
    else:
        raise InputError(
            f"{survey.path}: no labels. Put labels.csv (file,channel,time_s) or labels.sgt in the "
            "survey's folder, or give --labels or --label-byte"
        )
    if np.isnan(labels).all():
        raise InputError(f"{path or survey.path}: no label matches a trace of {survey.path}")
    length = survey.headers["file"].map({r.path.name: r.dt * r.n_samples for r in records})
    late = labels > (survey.headers["first_sample_s"] + length).to_numpy()
    if late.sum() > 0.1 * np.isfinite(labels).sum():
        raise InputError(
            f"{path or survey.path}: {late.sum()} labels lie after the end of their traces; "
            "check their unit"
        )
    return labels


def _from_header(record: Record, byte: int | str) -> np.ndarray:
    file = segy_file(record.path, "hold picks in a header field")
    values = file.words({"pick": field_at(record.path, byte)})["pick"]
    return np.where(values > 0, values, np.nan)


def _from_table(survey: Survey, path: Path) -> np.ndarray:
    table = read_picks(path)
    table = table[kept(table)]
    if table["file"].isin(survey.records).any():
        table = table[table["file"].isin(survey.records)]
        times = table.groupby(TRACE)["time_s"].mean()
        labels = times.reindex(pd.MultiIndex.from_frame(survey.headers[TRACE])).to_numpy()
        unmatched = len(times) - np.isfinite(labels).sum()
    elif len(table) and np.isfinite(ends(table)).all():
        # Elevations are often added after picking, so only map positions have to agree.
        survey.require_positions()
        theirs, ours = (np.hstack([e[:, :2] for e in ends(t)]) for t in (table, survey.headers))
        spacing = usual_spacing(unique_rows(ours[:, 2:])[0])
        distance, nearest = KDTree(theirs).query(ours)
        matched = distance < 0.2 * spacing
        labels = np.where(matched, table["time_s"].to_numpy()[nearest], np.nan)
        unmatched = len(table) - len(np.unique(nearest[matched]))
    else:
        return np.full(len(survey.headers), np.nan)
    if unmatched > 0:
        log.warning("%s: %d label(s) match no trace of %s", path, unmatched, survey.path)
    return labels
