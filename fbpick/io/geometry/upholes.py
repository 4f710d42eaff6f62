"""The depth and the uphole time of each buried shot."""

import logging

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.core.errors import InputError
from fbpick.core.messages import format_list
from fbpick.core.table import SOURCE_DEPTH, UPHOLE, endpoints
from fbpick.core.types import PathLike
from fbpick.io.headings import SHOT_DEPTH, UPHOLE_TIME
from fbpick.io.record_names import records_named
from fbpick.io.text import read_table, refuse_rows, unread_column

log = logging.getLogger(__name__)
_DEPTH, _TIME = "shot_depth_m", "uphole_time_s"
_NAMES = {_DEPTH: SHOT_DEPTH, _TIME: UPHOLE_TIME}


def apply_upholes(headers: pd.DataFrame, path: PathLike) -> None:
    """Give each file's shot its depth and its uphole time, in place.

    Elevations may be of the charges or of the holes' tops. The receivers nearby tell which.
    """
    table = read_table(path, ["file", _DEPTH], list(_NAMES), _NAMES)
    if _TIME not in table and (unread := unread_column(table, _NAMES, "time|up_?hole")):
        log.warning(f"{path}: the column {unread} is ignored; name the uphole times uphole_ms")
    files = records_named(path, table["file"], headers["file"].unique())
    table = table.reindex(columns=["file", *_NAMES]).assign(file=files)
    refuse_rows(path, table.duplicated("file"), "this file already has a row")
    refuse_rows(path, ~(table[_DEPTH] >= 0), f"{_DEPTH} must be a depth in metres")
    refuse_rows(path, (table[_TIME] < 0) | (table[_TIME] > 0.5), f"{_TIME} must be in seconds")
    rows = table.set_index("file").reindex(headers["file"]).set_axis(headers.index)
    listed = rows[_DEPTH].notna().to_numpy()
    if not listed.any():
        raise InputError(
            f"{path}: it names none of the records. Its file column should hold their file names, "
            f"such as {headers['file'].iloc[0]}"
        )
    if unmatched := list(files[~files.isin(headers["file"].unique())]):
        log.warning(f"{path}: it lists file(s) that match no record: {format_list(unmatched)}")
    for column, name in ((SOURCE_DEPTH, _DEPTH), (UPHOLE, _TIME)):
        headers[column] = rows[name].fillna(headers.get(column, 0.0))

    sources, receivers = endpoints(headers)
    buried = (rows[_DEPTH] > 0).to_numpy() & np.isfinite(sources + receivers).all(axis=1)
    if buried.any():
        nearest = KDTree(receivers[buried, :2]).query(sources[buried, :2])[1]
        below = receivers[buried][nearest, 2] - sources[buried, 2]
        if np.median(below / rows[_DEPTH][buried]) < 0.5:
            log.warning(
                f"{path}: the source elevations appear to be at ground level, so they were lowered "
                "by the shot depths in this table"
            )
            headers.loc[buried, "source_z"] -= rows[_DEPTH][buried]
