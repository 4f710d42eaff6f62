"""Matching picks from elsewhere to a survey's traces, for training, scoring and review."""

import logging

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.errors import InputError
from fbpick.core.table import RECEIVER, SOURCE, TRACE, endpoints, is_elsewhere, is_kept, standardise
from fbpick.core.types import Picks
from fbpick.io.picks import load_picks
from fbpick.io.records.hardpicks import read_hardpicks_labels
from fbpick.io.records.record import Record
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_fields import field_at
from fbpick.io.survey import Survey
from tomography.utils.arrays import median_spacing, unique_rows

log = logging.getLogger(__name__)


def read_labels(
    survey: Survey, picks: Picks | None = None, byte: int | str | None = None, unit_s: float = 1e-3
) -> np.ndarray:
    """The label of each row of ``survey.headers`` in seconds; NaN where there is none.

    They come from ``picks``; or the SEG-Y trace header field at ``byte``, which counts in
    ``unit_s``; or ``labels.csv`` or ``labels.sgt`` in the survey; or a hardpicks file itself.
    """
    records, name = survey.records.values(), str(survey.path)
    if picks is None and byte is None:
        picks = survey.beside("labels.csv") or survey.beside("labels.sgt")
    if picks is not None:
        table, name = load_picks(picks)
        labels = _from_table(survey, table, name)
    elif byte is not None:
        labels = unit_s * np.concatenate([_from_header(record, byte) for record in records])
    elif all(record.format == "hardpicks" for record in records):
        labels = np.concatenate([read_hardpicks_labels(record.path) for record in records])
    else:
        raise InputError(
            f"{survey.path}: no labels (reference picks) were found. Put labels.csv "
            "(file,channel,time_s) or labels.sgt in the survey's folder, or give --labels or "
            "--label-byte"
        )
    if np.isnan(labels).all():
        raise InputError(f"{name}: no label matches a trace of {survey.path}")
    length = survey.headers["file"].map({r.name: r.dt * r.n_samples for r in records})
    past_end = labels > (survey.headers["first_sample_s"] + length).to_numpy()
    if past_end.sum() > 0.1 * np.isfinite(labels).sum():
        raise InputError(
            f"{name}: {past_end.sum()} labels lie after the end of their traces; check their unit"
        )
    return labels


def name_traces(survey: Survey, picks: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a table whose rows name the survey's traces: ``picks`` itself, if its rows do.

    Otherwise it has a row for every trace, with the pick that has the same positions.
    """
    if picks["file"].isin(survey.records).any() or not np.isfinite(endpoints(picks)).all():
        return picks
    picks = picks.iloc[np.argsort(~is_kept(picks), kind="stable")]
    picks = picks.drop_duplicates(SOURCE + RECEIVER)
    matched, nearest = _match_positions(survey, picks)
    if not matched.any():
        raise InputError(
            f"{name}: no pick matches a trace of {survey.path}, either by file name or by source "
            "and receiver position"
        )
    if lost := len(picks) - len(np.unique(nearest[matched])):
        log.warning(f"{name}: {lost} pick(s) match no trace of {survey.path}, and are left out")
    table = picks.iloc[nearest].reset_index(drop=True).where(pd.Series(matched), axis=0)
    table[[*TRACE, "shot"]] = survey.headers[[*TRACE, "shot"]]
    for end in (SOURCE, RECEIVER):
        # A trace with no pick gets the elevation that other picks give its station.
        station = table[end].groupby([survey.headers[axis] for axis in end]).transform("first")
        table[end] = table[end].fillna(station).fillna(survey.headers[end])
    return standardise(table)


def _match_positions(survey: Survey, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Whether each trace has a row at its source and its receiver, and which row is nearest."""
    survey.require_positions()
    # Elevations are often added after picking, so only map positions have to agree.
    label_xy, trace_xy = (
        np.hstack([e[:, :2] for e in endpoints(t)]) for t in (table, survey.headers)
    )
    placed = np.isfinite(trace_xy).all(axis=1)
    spacing = median_spacing(unique_rows(trace_xy[placed, 2:])[0])
    distance, nearest = KDTree(label_xy).query(np.nan_to_num(trace_xy))
    return placed & (distance < 0.2 * spacing), nearest


def _from_header(record: Record, byte: int | str) -> np.ndarray:
    file = segy_file(record.path, "hold picks in a header field")
    values = file.words({"pick": field_at(record.path, byte)})["pick"]
    return np.where(values > 0, values, np.nan)


def _from_table(survey: Survey, table: pd.DataFrame, name: str) -> np.ndarray:
    table = table[is_kept(table)]
    if table["file"].isin(survey.records).any():
        table = table[table["file"].isin(survey.records)]
        ours = table[TRACE].merge(survey.headers, how="left")
        if is_elsewhere(table, ours).mean() > 0.5:
            log.warning(
                f"{name}: its rows name files of {survey.path}, but their positions are not those "
                "of the traces. Are they of another line?"
            )
        times = table.groupby(TRACE)["time_s"].mean()
        labels = times.reindex(pd.MultiIndex.from_frame(survey.headers[TRACE])).to_numpy()
        unmatched = len(times) - np.isfinite(labels).sum()
    elif len(table) and np.isfinite(endpoints(table)).all():
        matched, nearest = _match_positions(survey, table)
        labels = np.where(matched, table["time_s"].to_numpy()[nearest], np.nan)
        unmatched = len(table) - len(np.unique(nearest[matched]))
    else:
        return np.full(len(survey.headers), np.nan)
    if unmatched > 0:
        log.warning(f"{name}: {unmatched} label(s) match no trace of {survey.path}")
    return labels
