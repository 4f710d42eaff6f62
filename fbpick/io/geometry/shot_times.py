"""Tables of when and where each shot was fired, for the continuous records of nodes."""

import logging
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.findings import Finding
from fbpick.core.table import SOURCE, SOURCE_DEPTH
from fbpick.core.types import PathLike
from fbpick.core.units import METRES_IN
from fbpick.io.clocks import gps_to_utc
from fbpick.io.geometry.numbered import SOURCE_STATION
from fbpick.io.geometry.placement import Placement
from fbpick.io.headings import POINT_NAMES
from fbpick.io.text import read_table, refuse_rows

log = logging.getLogger(__name__)

_NAMES = {
    "time": "shot_time time_utc utc utc_time shot_time_utc datetime date_time timestamp "
    "origin_time firing_time trigger_time",
    "gps_time": "time_gps shot_time_gps",
    "date": "shot_date day",
    SOURCE_STATION: "shot_station station shot_point source_point sp vp",
    "source_line": "shot_line line",
    "name": "shot shot_number shot_no shot_id id ffid file record",
    SOURCE_DEPTH: "shot_depth depth",
    **{
        axis: " ".join(
            f"{end}{word}" for word in (axis, *words.split()) for end in ("source_", "shot_", "")
        )
        for axis, words in (POINT_NAMES | {"x": POINT_NAMES["x"] + " distance position"}).items()
    },
}
_NUMERIC = [*POINT_NAMES, SOURCE_DEPTH]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_shot_times(path: PathLike, placement: Placement) -> pd.DataFrame:
    """A row for each shot: its ``name``, its ``time`` in nanoseconds of UTC, and any place."""
    table = read_table(path, ["time|gps_time"], _NUMERIC, _NAMES)
    metres = METRES_IN.get(placement.unit, 1.0)
    bare = [n for n in (*"xyz", SOURCE_DEPTH) if n in table and n not in table.attrs["factors"]]
    table[bare] *= metres
    texts = table["time"] if "time" in table else table["gps_time"]
    if "date" in table:
        clock_only = texts.str.match(r"[0-9]{1,2}:")
        texts = texts.mask(clock_only, table["date"].str.removesuffix("T00:00:00") + " " + texts)
    times = [_nanoseconds(path, line, text) for line, text in texts.items()]
    if "time" not in table:
        log.warning(f"{path}: the shot times are taken as GPS time, and were converted to UTC")
    table["time"] = times if "time" in table else [gps_to_utc(time) for time in times]
    refuse_rows(path, table.duplicated("time"), "this time is already listed for another shot")
    for name in set(POINT_NAMES) & set(table):
        refuse_rows(path, table[name].isna(), f"{name} is blank")
    if not (table["time"] % 10**9).any():
        message = (
            f"The shot times in {path} are whole seconds, but picking needs them to the "
            "millisecond."
        )
        action = (
            "Unless the shots were fired on the second, give their times with fractions of a "
            "second."
        )
        placement.findings.append(Finding("timing", message, action))
    named = "name" in table and table["name"].str.fullmatch(r"[\w.-]+").all()
    labels = table["name"] if named and table["name"].is_unique else range(1, len(table) + 1)
    return table.assign(name=[f"shot-{label}" for label in labels])


def apply_shot_places(
    headers: pd.DataFrame, path: PathLike, shots: pd.DataFrame, placement: Placement
) -> None:
    """Give the traces their shots' stations or positions, in place. An unknown z is NaN."""
    shots = placement.with_map_positions(path, shots)
    rows = shots.set_index("name").reindex(headers["file"]).set_axis(headers.index)
    if SOURCE_DEPTH in rows:
        headers[SOURCE_DEPTH] = rows[SOURCE_DEPTH].fillna(0.0)
    if "x" in rows:
        z = rows.get("z", np.nan) - headers.get(SOURCE_DEPTH, 0.0)
        headers[SOURCE] = rows.assign(y=rows.get("y", 0.0), z=z)[["x", "y", "z"]].to_numpy()
    elif SOURCE_STATION in rows:
        headers[SOURCE_STATION] = rows[SOURCE_STATION]
        if "source_line" in rows:
            headers["source_line"] = pd.to_numeric(rows["source_line"], errors="coerce")


def _nanoseconds(path: PathLike, line: int, text: str) -> int:
    """ISO 8601, year:day:hour:minute:second, or seconds since 1970. UTC unless a zone is given."""
    text = re.sub(r"(?<=[0-9]),(?=[0-9])", ".", text).removesuffix("UTC").strip()
    try:
        if re.fullmatch(r"[0-9]{10}(\.[0-9]*)?", text) and text < "4":
            return 1000 * round(1e6 * float(text))
        if match := re.fullmatch(r"([0-9]{4}:[0-9]{1,3}):([0-9:.]+)", text):
            text = f"{datetime.strptime(match[1], '%Y:%j').date()} {match[2]}"
        text = re.sub(r"^([0-9]{4})/([0-9]{2})/", r"\1-\2-", text)
        moment = datetime.fromisoformat(re.sub(r" (?=[0-9]:)", " 0", text))
        if 1970 <= moment.year < 2200 and re.search("[T ][0-9]", text):
            moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
            return 1000 * ((moment - _EPOCH) // timedelta(microseconds=1))
    except ValueError:
        pass
    raise InputError(
        f"{path}, line {line}: {text!r} is not a date and a time with the year first, as in "
        "2024-05-17 13:45:02.125"
    )
