"""An observer's log: for each file, the station of its shot and that of its first channel."""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.messages import format_list
from fbpick.core.table import NOT_IN_LOG, RECEIVER, SOURCE, SOURCE_DEPTH, UPHOLE
from fbpick.core.types import PathLike
from fbpick.core.units import FOOT
from fbpick.io.geometry.numbered import RECEIVER_STATION, SKIDS, SOURCE_STATION
from fbpick.io.geometry.station_list import station_numbers
from fbpick.io.headings import HEADINGS, SHOT_DEPTH, UPHOLE_TIME
from fbpick.io.record_names import readings, spellings
from fbpick.io.text import read_table, refuse_rows, unread_column

log = logging.getLogger(__name__)


def _names(ends: str, nouns: str) -> str:
    return " ".join(f"{end}_{noun}" for noun in nouns.split() for end in ends.split())


_FIRST = "first_receiver first_geophone first_trace channel_1 chan_1 ch_1 geophone_1"
_LAST = "last_channel last_receiver last_geophone last_trace"
_STATION = "station stn sta peg flag point"
_NAMES = {
    "file": f"{HEADINGS['file']} ffid field_record record record_number record_no rec",
    SOURCE_STATION: _names("shot source", _STATION + " station_number") + " sp vp",
    "first_station": _names(f"first from start first_channel first_channels {_FIRST}", _STATION)
    + " station_of_first_channel station_of_channel_1 spread_start "
    + _FIRST,
    "last_station": _names(f"last to end {_LAST}", _STATION)
    + " spread_end last_receiver last_geophone",
    "source_line": "shot_line",
    "line": "receiver_line spread_line line_number",
    "status": "use used ok",
    "source_x": _names("shot source", "x position location distance pos"),
    "first_x": _names(f"first first_channel {_FIRST}", "x position location distance pos")
    + f" {_FIRST}",
    "spacing": _names("geophone receiver group station", "spacing interval") + " interval dx",
    "station_step": "step station_increment increment",
    "first_channel": "from_channel channel_from first_chan",
    "last_channel": "to_channel channel_to last_chan",
    SOURCE_DEPTH: SHOT_DEPTH,
    UPHOLE: UPHOLE_TIME,
    SKIDS[0]: "skid inline_skid inline",
    SKIDS[1]: "crossline_offset perpendicular_offset lateral_skid lateral",
    # A plain "shot" may only count the shots, so it comes last. With a unit, it is a distance.
    "shot": "source station",
    "shot_at": "shot source",
}
_LENGTHS = ["source_x", "first_x", "spacing", SOURCE_DEPTH, *SKIDS]
_NUMERIC = [*_LENGTHS, "station_step", "first_channel", "last_channel", UPHOLE, "shot_at"]
# A remark may follow. "Bad channel 5" or "noise on the far end" does not say which is meant.
_VOID = (
    r"(void(ed)?|skip(ped)?|misfired?|reject(ed)?|abort(ed)?|discard(ed)?|do not use|not used|ng)"
    r"\b.*|(bad|false|no|test|noise) (trigger|timing|shot|record|data|good|test)\b.*"
    r"|(bad|test|noise)(\s*[-:;,.(].*)?|-+"
)
_GOOD = r"(ok(ay)?|good|fine|yes|used?|keep|valid|accept(ed)?|done|prod(uction)?)\b.*|[y1x✓]?|true"


def read_log(path: PathLike, unit: str) -> pd.DataFrame:
    """The rows of good shots. Lengths whose columns name no unit are in the survey's ``unit``."""
    required = ["file", f"{SOURCE_STATION}|source_x|shot|shot_at"]
    table = read_table(path, required, _NUMERIC, _NAMES, False)
    factors = table.attrs["factors"]
    if SOURCE_STATION not in table and "source_x" not in table:
        names = {"shot_at": "source_x"} if "shot_at" in factors else {"shot": SOURCE_STATION}
        table, factors = table.rename(columns=names), factors | {"source_x": 1.0}
    if "first_station" in table:
        table = table.drop(columns="first_x", errors="ignore")
    if "first_channel" in table and not {"first_station", "first_x"} & set(table):
        names = {"first_channel": "first_station", "last_channel": "last_station"}
        table = table.rename(columns=names)
    if unread := unread_column(table, _NAMES, "offset|delay|skid|gap|shift|depth|up_?hole"):
        log.warning(f"{path}: the column {unread} is not recognised, and is ignored")
    bare = [name for name in _LENGTHS if name in table and name not in factors]
    if unit == "ft" and bare:
        log.warning(
            f"{path}: no unit is given for the column(s) {', '.join(bare)}, so feet are assumed, "
            "as for the survey's positions"
        )
        table[bare] *= FOOT
    shot = table[SOURCE_STATION].replace("", None) if SOURCE_STATION in table else table["source_x"]
    void = shot.isna() | shot.astype(str).str.fullmatch(_VOID, case=False)
    if "status" in table:
        void |= table["status"].str.fullmatch(f"no|n|0|false|{_VOID}", case=False)
        unknown = ~void & ~table["status"].str.fullmatch(_GOOD, case=False)
        cause = "the status does not say whether to use the shot; begin it with ok or void"
        refuse_rows(path, unknown, cause)
    table = table[~void].copy()
    for name in {"first_station", "last_station", "line", "source_line"} & set(table):
        given, table[name] = table[name].replace("", None), station_numbers(table[name])
        blank_allowed = given.isna() & (name == "last_station")
        refuse_rows(path, table[name].isna() & ~blank_allowed, f"{name} must be a number")
    for name in {"first_x", "spacing"} & set(table):
        refuse_rows(path, table[name].isna(), f"{name} is blank")
    if SOURCE_DEPTH in table:
        refuse_rows(path, table[SOURCE_DEPTH] < 0, "a shot's depth cannot be negative")
    if UPHOLE in table:
        cause = "an uphole time must be in seconds, unless its column is named uphole_ms"
        refuse_rows(path, (table[UPHOLE] < 0) | (table[UPHOLE] > 0.5), cause)
    return table


def apply_log(
    headers: pd.DataFrame,
    path: PathLike,
    table: pd.DataFrame,
    index: pd.Series,
    step: float,
    spacing: float | None,
) -> None:
    """Give the traces their stations or their distances, in place.

    ``index`` is each trace's place along its spread, and ``step`` the usual step of the station
    numbers. Traces that the log does not list are excluded.
    """
    count, places = len(headers), index.to_numpy()
    stations, distances = np.full((2, count), np.nan)
    row_of, seismic = np.full(count, -1), index.notna().to_numpy()
    stated = headers["field_channel"]
    crew_channels = stated.where(stated > 0, index + 1).to_numpy()
    for number, (line, row, traces) in enumerate(_rows_with_traces(path, table, headers)):
        traces = traces[seismic[traces]]
        along = places[traces]
        if not np.isnan(first := row.get("first_channel", np.nan)):
            last = np.nan_to_num(row.get("last_channel", np.nan), nan=np.inf)
            traces = traces[(crew_channels[traces] >= first) & (crew_channels[traces] <= last)]
            along = crew_channels[traces] - first
        if (row_of[traces] >= 0).any():
            raise InputError(f"{path}, line {line}: the file {row['file']} already has a row")
        row_of[traces] = number
        if "first_station" in row and len(traces):
            own_step = _station_step(path, line, row, along.max(), step)
            stations[traces] = row["first_station"] + own_step * along
        elif "first_x" in row:
            if (interval := row.get("spacing", spacing)) is None:
                raise InputError(
                    f"{path}: the receiver spacing is not known; add a column named spacing, or "
                    "give --spacing"
                )
            distances[traces] = row["first_x"] + interval * along
    if (row_of < 0).all():
        raise InputError(
            f"{path}: it names none of the records. Its file column should hold their file names "
            f"or numbers, such as {headers['file'].iloc[0]}"
        )
    unlisted = (row_of < 0) & seismic & (headers["excluded"] == "").to_numpy()
    if unlisted.any():
        files = format_list(list(headers["file"][unlisted].unique()))
        log.warning(
            f"{path}: the log has no row, or only a void one, for {unlisted.sum()} trace(s) in "
            f"{files}; they are left out"
        )
        headers.loc[unlisted, "excluded"] = NOT_IN_LOG
    rows = table.reset_index(drop=True).reindex(row_of).set_axis(headers.index)
    for name in {SOURCE_STATION, "source_line", "line", *SKIDS} & set(rows):
        headers[name] = rows[name]
    for name in {SOURCE_DEPTH, UPHOLE} & set(rows):
        headers[name] = rows[name].fillna(0.0)
    if SOURCE_STATION not in rows:
        headers[SOURCE] = np.outer(rows["source_x"], [1, 0, 0])
    if "first_station" in rows:
        headers[RECEIVER_STATION] = stations.round(6)
    elif "first_x" in rows:
        headers[RECEIVER] = np.outer(distances, [1, 0, 0]).round(9)


def _station_step(path: PathLike, line: int, row: dict, last_place: float, usual: float) -> float:
    if np.isnan(last := row.get("last_station", np.nan)) or not last_place:
        return float(np.nan_to_num(row.get("station_step", np.nan), nan=usual))
    step = (last - row["first_station"]) / last_place
    if not step or abs(2 * step - round(2 * step)) > 1e-6:
        raise InputError(
            f"{path}, line {line}: {last_place + 1:g} receivers do not fit evenly from station "
            f"{row['first_station']:g} to {last:g}. For a spread with a gap, give each part a row, "
            "with first_channel and last_channel"
        )
    return step


def _rows_with_traces(
    path: PathLike, table: pd.DataFrame, headers: pd.DataFrame
) -> Iterator[tuple[int, dict, np.ndarray]]:
    """Each row's line number, its values, and the rows of the headers that it names."""
    files, by_key = headers.groupby("file", sort=False).indices, dict[object, list[np.ndarray]]()
    one_shot_a_file = len(files) == headers["shot"].nunique()
    for name, rows in files.items() if one_shot_a_file else ():
        for key in spellings(name):
            by_key.setdefault(key, []).append(rows)
    numbers = pd.to_numeric(table["file"], errors="coerce")
    if not numbers.isin([key for key in by_key if isinstance(key, float)]).any():
        for (record, _), rows in headers.groupby(["field_record", "shot"]).indices.items():
            by_key.setdefault(float(record), []).append(rows)
    unmatched = []
    for line, row in table.to_dict("index").items():
        found = next((by_key[key] for key in readings(row["file"]) if key in by_key), [])
        if len(found) > 1:
            raise InputError(
                f"{path}, line {line}: the file {row['file']} matches more than one shot"
            )
        unmatched += [] if found else [row["file"]]
        yield line, row, found[0] if found else np.zeros(0, int)
    if 0 < len(unmatched) < len(table):
        log.warning(f"{path}: the log lists file(s) that match no record: {format_list(unmatched)}")
