"""Finding the trace that each row of a pick table means."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.errors import InputError
from fbpick.core.table import SOURCE, TRACE, endpoints, is_elsewhere
from fbpick.io.survey import Survey
from tomography.utils.arrays import median_spacing, unique_rows

_HOW_TO_NAME = (
    "Count channel through the whole file from 1; or count it within each shot, and give the "
    "field record number in a column shot"
)


def match_positions(survey: Survey, table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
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


def match_channels(
    headers: pd.DataFrame, table: pd.DataFrame, has_shots: bool, name: str
) -> np.ndarray:
    """The row of ``headers`` that each row of a table names by its numbers, or -1.

    Where a file holds several shots, people count channels through the file or within each shot.
    Of the readings that give no trace two times, the one that most rows bear out is taken.
    """
    through = look_up(headers[TRACE], table[TRACE])
    in_file = headers.groupby("file")["shot"].rank(method="dense").to_numpy()
    files = ["file"] * bool((through >= 0).any())
    readings = [through]
    if (in_file > 1).any() or not files:
        # Rows that all fall on their files' first shots may be meant for the shots that they name.
        is_certain = (in_file[through[through >= 0]] > 1).any()
        if has_shots and not (is_certain or names_the_shots(headers, table, through)):
            readings = [through] * bool(_support(headers, table, through)[0])
        readings += _within_shots(headers.assign(in_file=in_file), table, has_shots, files)
    possible = [rows for rows in readings if not has_two_times(headers, table, rows)]
    possible.sort(key=lambda rows: _support(headers, table, rows), reverse=True)
    if not possible or (possible[0] < 0).all() and files:
        cause = "some traces have two different times"
        if not has_two_times(headers, table, through):
            cause = "its shots are not those of the records"
        raise InputError(f"{name}: {cause}. Give each trace one row. {_HOW_TO_NAME}")
    best, support = possible[0], _support(headers, table, possible[0])
    for other in possible[1:] if best is not through else ():
        if _support(headers, table, other) == support and (other != best).any():
            raise InputError(
                f"{name}: its shots and channels fit the records in more than one way. Count "
                "channel through the whole file from 1, or add source_x and receiver_x"
            )
    return best


def look_up(keys: pd.DataFrame, wanted: pd.DataFrame) -> np.ndarray:
    """The one row of ``keys`` that equals each wanted row, or -1."""
    numbered = keys.set_axis(wanted.columns, axis=1).assign(row=np.arange(len(keys)))
    numbered = numbered.drop_duplicates(list(wanted), keep=False).dropna()
    return wanted.merge(numbered, how="left")["row"].fillna(-1).to_numpy(int)


def names_the_shots(headers: pd.DataFrame, table: pd.DataFrame, rows: np.ndarray) -> bool:
    """Whether a table's shots are the numbers, or the field records, of these traces' shots."""
    found, shots = headers.iloc[rows[rows >= 0]], table["shot"].to_numpy()[rows >= 0]
    return any((found[column].to_numpy() == shots).all() for column in ("shot", "field_record"))


def has_two_times(headers: pd.DataFrame, table: pd.DataFrame, rows: np.ndarray) -> bool:
    """Whether any trace would get times that are more than a sample apart."""
    times = table["time_s"][rows >= 0].groupby(rows[rows >= 0]).agg(["min", "max"])
    return bool((times["max"] - times["min"] > headers["dt_s"].to_numpy()[times.index]).any())


def _within_shots(
    headers: pd.DataFrame, table: pd.DataFrame, has_shots: bool, files: list[str]
) -> list[np.ndarray]:
    """The readings in which a shot is known by a number or by its place."""
    headers = headers.assign(in_shot=headers.groupby("shot").cumcount() + 1)
    table = table.astype({"shot": float, "channel": float})
    shots = [([name], ["shot"]) for name in ("field_record", "shot", "in_file") if has_shots]
    shots += [(SOURCE[:2], SOURCE[:2])] * len(files)
    readings = []
    for (ours, theirs), channel in product(shots, ("in_shot", "field_channel")):
        keys = headers[[*files, *ours, channel]].astype(dict.fromkeys([*ours, channel], float))
        readings.append(look_up(keys.round(1), table[[*files, *theirs, "channel"]].round(1)))
    return readings


def _support(headers: pd.DataFrame, table: pd.DataFrame, rows: np.ndarray) -> tuple[int, int]:
    """How many rows have the positions of their traces, and how many have a trace at all."""
    ours, theirs = headers.iloc[rows[rows >= 0]], table[rows >= 0]
    known = ours["source_x"].notna().to_numpy() & theirs["source_x"].notna().to_numpy()
    return int((known & ~is_elsewhere(theirs, ours)).sum()), len(ours)
