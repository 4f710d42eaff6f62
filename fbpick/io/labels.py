"""Matching picks from elsewhere to a survey's traces, for training, scoring and review."""

import logging

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import (
    OTHER_COMPONENT,
    RECEIVER,
    SOURCE,
    TRACE,
    endpoints,
    is_elsewhere,
    is_kept,
    keep_first_arrivals,
    marks_no_pick,
    offsets,
    standardise,
)
from fbpick.core.types import Picks
from fbpick.io.matching import match_channels, match_positions
from fbpick.io.picks import load_picks
from fbpick.io.record_names import records_named
from fbpick.io.records.hardpicks import read_hardpicks_labels
from fbpick.io.records.record import COMPONENT, EXCLUDED, Record
from fbpick.io.records.segy import segy_file
from fbpick.io.records.segy_fields import field_at
from fbpick.io.survey import Survey

log = logging.getLogger(__name__)


class LabelsOnOtherTraces(InputError):
    """No label is on a trace that is picked. They may be on another ``component``."""

    component = ""


def read_labels(
    survey: Survey, picks: Picks | None = None, byte: int | str | None = None, unit_s: float = 1e-3
) -> np.ndarray:
    """The label of each row of ``survey.headers`` in seconds; NaN where there is none.

    They come from ``picks``; or the SEG-Y trace header field at ``byte``, which counts in
    ``unit_s``; or ``labels.csv`` or ``labels.sgt`` in the survey; or a hardpicks file itself.
    """
    if (picks := label_file(survey, picks, byte)) is not None:
        table, name = load_picks(picks)
        labels = _from_table(survey, table, name)
    else:
        labels, name = labels_in_records(survey, byte, unit_s), str(survey.path)
    if np.isnan(labels := within_traces(survey, labels, name)).all():
        raise InputError(f"{name}: no label matches a trace of {survey.path}")
    return labels


def label_file(survey: Survey, picks: Picks | None, byte: int | str | None) -> Picks | None:
    """The table that holds a survey's labels, or None if they are in its records."""
    if picks is None and byte is None:
        return survey.beside("labels.csv") or survey.beside("labels.sgt")
    return picks


def labels_in_records(survey: Survey, byte: int | str | None, unit_s: float) -> np.ndarray:
    """The labels in a SEG-Y trace header field, or those of a hardpicks file."""
    records = survey.records.values()
    if byte is not None:
        return unit_s * np.concatenate([_from_header(record, byte) for record in records])
    if all(record.format == "hardpicks" for record in records):
        return np.concatenate([read_hardpicks_labels(record) for record in records])
    raise InputError(
        f"{survey.path}: no labels (reference picks) were found. Put labels.csv "
        "(file,channel,time_s) or labels.sgt in the survey's folder, or give --labels or "
        "--label-byte"
    )


def within_traces(survey: Survey, labels: np.ndarray, name: str) -> np.ndarray:
    """The labels that lie on their traces. One time that many share beyond them marks no pick."""
    headers, records = survey.headers, survey.records.values()
    length = headers["file"].map({record.name: record.dt * record.n_samples for record in records})
    past_end = labels > (headers["first_sample_s"] + length).to_numpy()
    is_mark = past_end.sum() > 1 and np.ptp(labels[past_end]) == 0
    if past_end.sum() > 0.1 * np.isfinite(labels).sum() and not is_mark:
        raise InputError(
            f"{name}: {past_end.sum()} labels lie after the end of their traces; check their unit"
        )
    if past_end.any():
        log.warning(f"{name}: {past_end.sum()} label(s) after the end of their traces are left out")
    return np.where(past_end, np.nan, labels)


def on_used_traces(survey: Survey, labels: np.ndarray) -> np.ndarray:
    """The labels of the traces that are picked. Raise if they are all on other traces."""
    headers, used = survey.headers, np.where(survey.headers["auxiliary"], np.nan, labels)
    if np.isnan(used).all() and np.isfinite(labels).any():
        first = headers[np.isfinite(labels)].iloc[0]
        error = LabelsOnOtherTraces(
            f"{survey.path}: its labels are all on traces that are not used "
            f"({first.get(COMPONENT) or first[EXCLUDED]}). For shear waves give --wave s, or "
            "choose the traces with --component or --channels"
        )
        error.component = first[COMPONENT] if first[EXCLUDED] == OTHER_COMPONENT else ""
        raise error
    return used


def first_breaks(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows of a table that hold a pick of the first arrival."""
    is_placed = np.isfinite(np.array(endpoints(table))[..., 0]).all()
    keep_first_arrivals(table, name, trace=SOURCE + RECEIVER if is_placed else [*TRACE, "shot"])
    return table[is_kept(table)]


def labels_of_rows(survey: Survey, table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """Each trace's label, given the row of the headers that each row of a table means, or -1."""
    labels, table, rows = np.full(len(survey.headers), np.nan), table[rows >= 0], rows[rows >= 0]
    is_none = marks_no_pick(table, offsets(survey.headers)[rows])
    labels[rows[~is_none]] = table["time_s"].to_numpy()[~is_none]
    return labels


def name_traces(survey: Survey, picks: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return a table whose rows name the survey's traces: ``picks`` itself, if its rows do.

    Otherwise it has a row for every trace, with the pick that has the same positions.
    """
    if picks["file"].isin(survey.records).any() or not np.isfinite(endpoints(picks)).all():
        return picks
    picks = picks.iloc[np.argsort(~is_kept(picks), kind="stable")]
    picks = picks.drop_duplicates(SOURCE + RECEIVER)
    matched, nearest = match_positions(survey, picks)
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


def _from_header(record: Record, byte: int | str) -> np.ndarray:
    file = segy_file(record.path, "hold picks in a header field")
    file = file.select(slice(record.first_trace, record.first_trace + len(record.headers)))
    values = file.words({"pick": field_at(record.path, byte)})["pick"]
    return np.where(values > 0, values, np.nan)


def _from_table(survey: Survey, table: pd.DataFrame, name: str) -> np.ndarray:
    numbers = table.attrs.get("numbers", ())
    table = table.assign(file=records_named(name, table["file"], survey.records))
    n_rows, table = table["file"].value_counts(), first_breaks(table, name)
    is_ours = table["file"].isin(survey.records)
    is_placed = len(table) and np.isfinite(np.array(endpoints(table))[..., :2]).all()
    if is_placed and not (is_ours.any() and "channel" in numbers):
        labels, unmatched = _by_position(survey, table, name)
    else:
        n_given, table = len(table), table[is_ours if is_ours.any() else table["file"] == ""]
        n_traces = survey.headers["file"].value_counts()
        if "channel" not in numbers and any(
            n_rows[f] != n_traces.get(f) for f in set(table["file"])
        ):
            raise InputError(
                f"{name}: its rows do not say which traces they are of. Give it a column channel, "
                "or the columns source_x and receiver_x"
            )
        rows = match_channels(survey.headers, table, "shot" in numbers, name)
        found = rows >= 0
        if is_elsewhere(table[found], survey.headers.iloc[rows[found]]).sum() > found.sum() / 2:
            log.warning(
                f"{name}: its rows name files of {survey.path}, but their positions are not those "
                "of the traces. Are they of another line?"
            )
        labels, unmatched = labels_of_rows(survey, table, rows), n_given - found.sum()
    if unmatched > 0 and np.isfinite(labels).any():
        log.warning(f"{name}: {unmatched} label(s) match no trace of {survey.path}")
    return labels


def _by_position(survey: Survey, table: pd.DataFrame, name: str) -> tuple[np.ndarray, int]:
    """Each trace's label, and the number of pairs that match none. Repeated blows share a label."""
    pairs = table.groupby(SOURCE[:2] + RECEIVER[:2])["time_s"].agg(["min", "max", "mean"])
    differ = pairs["max"] - pairs["min"] > survey.headers["dt_s"].max()
    if differ.any():
        log.warning(
            f"{name}: {differ.sum()} pair(s) of a source and a receiver have two different times, "
            "and are left out"
        )
    matched, nearest = match_positions(survey, pairs.reset_index().assign(source_z=0, receiver_z=0))
    labels = np.where(matched, pairs["mean"].mask(differ).to_numpy()[nearest], np.nan)
    return labels, len(pairs) - len(np.unique(nearest[matched]))
