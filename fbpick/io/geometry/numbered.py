"""Placing sources and receivers on a list of stations by their numbers or their names."""

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.messages import format_list
from fbpick.core.table import RECEIVER, SOURCE
from fbpick.io.geometry.placement import Placement
from fbpick.io.geometry.station_list import (
    RECEIVER_ROLE,
    SOURCE_ROLE,
    StationList,
    path_length,
    station_numbers,
)
from fbpick.io.geometry.stations import (
    bury_sources,
    ground_points,
    interpolate,
    warn_of_shots_beyond,
)
from fbpick.io.text import refuse_rows

SOURCE_STATION, RECEIVER_STATION = "source_station", "receiver_station"
# How far a shot was from its station: towards the higher numbers, and to the right of that.
SKIDS = ["inline_offset", "lateral_offset"]


class UnlistedStationError(InputError):
    """A ``station`` is not in the list, and cannot be placed between those that are."""

    station: object


def with_positions(
    stations: StationList, placement: Placement, spacing: float | None
) -> StationList:
    """The list with x and y, from its distances or from the ``spacing`` if it has none."""
    table = stations.table
    if "x" in table and not (placement.taped and table["x"].equals(table.get("distance"))):
        return stations
    if "distance" not in table:
        if spacing is None or "number" not in table or table["number"].isna().any():
            raise InputError(
                f"{stations.path}: the station list has no distances or map coordinates; add them, "
                "or give --spacing to place its station numbers"
            )
        steps = (table["number"] - table["number"].min()) / station_step(stations)
        table = table.assign(distance=abs(spacing) * steps)
    profile = table.groupby("distance", as_index=False)["z"].mean()
    ground = ground_points(stations, profile, placement)
    x = np.interp(table["distance"], profile["distance"], ground[:, 0])
    return StationList(stations.path, table.assign(x=x, y=0.0), stations.taped)


def station_step(stations: StationList) -> float:
    """The usual step between the whole station numbers of a list."""
    numbers = stations.of_role(RECEIVER_ROLE)["number"].dropna()
    steps = np.diff(np.unique(numbers[numbers % 1 == 0]))
    return float(pd.Series(steps).mode().iloc[0]) if len(steps) else 1.0


def place_receivers(table: pd.DataFrame, stations: StationList) -> None:
    """Put each row's receiver at its station, in place. Numbers between rows are interpolated."""
    rows = table[table[RECEIVER_STATION].notna()]
    points, beyond = _locate(stations, rows[RECEIVER_STATION], rows.get("line"), RECEIVER_ROLE)
    extent = np.linalg.norm(np.ptp(stations.table[["x", "y"]].to_numpy(), axis=0))
    if beyond.max(initial=0) > 0.1 * extent:
        row = rows.iloc[beyond.argmax()]
        raise InputError(
            f"{stations.path}: it does not reach station {_name(row[RECEIVER_STATION])}, which is "
            f"needed for channel {row['channel']} of {row['file']}"
        )
    table.loc[rows.index, RECEIVER] = points


def place_nodes(table: pd.DataFrame, stations: StationList) -> bool:
    """Put each node where the list has its name or its serial number; False if it has none."""
    listed, found = stations.of_role(RECEIVER_ROLE), pd.Series(np.nan, table.index)
    lines = "line" in listed and "line" in table and listed["line"].nunique() > 1
    for ours in (table.get("serial"), table[RECEIVER_STATION]):
        for name in (name for name in ("serial", "station") if name in listed and ours is not None):
            listed_keys = _keys(listed[name], listed["line"] if lines else None)
            node_keys = _keys(ours, table["line"] if lines else None)
            refuse_rows(stations.path, listed_keys.duplicated(), f"this {name} is listed twice")
            found = found.fillna(node_keys.map(pd.Series(listed.index, listed_keys)))
    if found.isna().all():
        return False
    if len(missing := table.loc[found.isna() & ~table["auxiliary"], RECEIVER_STATION].unique()):
        raise InputError(
            f"{stations.path}: the station list has no row for the node(s) "
            f"{format_list(list(missing))}"
        )
    table[RECEIVER] = listed.reindex(found)[["x", "y", "z"]].to_numpy()
    return True


def place_sources(table: pd.DataFrame, stations: StationList) -> None:
    """Put each row's source at its station, with any skid and depth, in place."""
    rows = table[table[SOURCE_STATION].notna()]
    labels, lines = rows[SOURCE_STATION], rows.get("source_line", rows.get("line"))
    points, beyond = _locate(stations, labels, lines, SOURCE_ROLE)
    listed = stations.of_role(RECEIVER_ROLE)[["x", "y", "z"]].to_numpy()
    spacing = np.median(np.diff(path_length(listed)))
    warn_of_shots_beyond(stations.path, np.unique(beyond), spacing, listed)
    skids = rows.reindex(columns=SKIDS).fillna(0.0).to_numpy()
    if skids.any():
        numbers = station_numbers(labels)
        behind = _locate(stations, numbers - 0.5, lines, RECEIVER_ROLE)[0]
        step = _locate(stations, numbers + 0.5, lines, RECEIVER_ROLE)[0] - behind
        forward = step / np.linalg.norm(step[:, :2], axis=1, keepdims=True)
        right = forward[:, [1, 0, 2]] * [1, -1, 0]
        points = (points + skids[:, :1] * forward + skids[:, 1:] * right).round(6)
    placed = rows.assign(**dict(zip(SOURCE, points.T, strict=True)))
    bury_sources(placed)
    table.loc[rows.index, SOURCE] = placed[SOURCE]


def place_sources_by_distance(table: pd.DataFrame, stations: StationList) -> None:
    """Place sources that are given in metres from a list's start, in place."""
    order = [name for name in ("distance", "number") if name in stations.table]
    rows = stations.of_role(RECEIVER_ROLE).sort_values(order, kind="stable")
    points = rows[["x", "y", "z"]].to_numpy()
    distance, first = np.unique(rows.get("distance", path_length(points[:, :2])), return_index=True)
    table[SOURCE] = interpolate(distance, points[first], table["source_x"].to_numpy())
    bury_sources(table)


def _name(label: object) -> str:
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def _keys(labels: pd.Series, lines: pd.Series | None) -> pd.Series:
    """Labels without the differences of case and of leading zeros that do not matter."""
    idle_zeros = r"(?<![0-9.])0+(?=[0-9])|\.0*$"
    keys = labels.map(_name).str.upper().str.replace(idle_zeros, "", regex=True)
    return keys if lines is None else keys + " of line " + lines.astype(float).map(_name)


def _locate(
    stations: StationList, labels: pd.Series, lines: pd.Series | None, role: str
) -> tuple[np.ndarray, np.ndarray]:
    """The position of each label, and how many metres past the end of its line that is."""
    several = "line" in stations.table and stations.table["line"].nunique() > 1
    if several and lines is None:
        raise InputError(
            f"{stations.path}: the station list covers several survey lines, so the observer's log "
            "needs a column named line"
        )
    points, beyond = np.empty((len(labels), 3)), np.zeros(len(labels))
    by_line = lines if several and lines is not None else np.zeros(len(labels))
    for line, rows in labels.groupby(by_line, dropna=False).indices.items():
        table = stations.table[stations.table["line"] == line] if several else stations.table
        if table.empty:
            raise InputError(f"{stations.path}: the station list has no survey line {_name(line)}")
        codes, distinct = pd.factorize(labels.iloc[rows])
        found = _locate_on_line(StationList(stations.path, table), pd.Series(distinct), role)
        points[rows], beyond[rows] = found[0][codes], found[1][codes]
    return points, beyond


def _locate_on_line(
    stations: StationList, labels: pd.Series, role: str
) -> tuple[np.ndarray, np.ndarray]:
    own = stations.of_role(role).sort_values("role", ascending=False, kind="stable")
    keys = _keys(own["station"], None)
    twice = pd.concat([keys, own["role"]], axis=1).duplicated()
    refuse_rows(stations.path, twice, "this station is listed twice")
    points = own[["x", "y", "z"]].set_axis(keys)[~keys.duplicated().to_numpy()]
    points = points.reindex(_keys(labels, None)).to_numpy(copy=True)
    beyond, unlisted = np.zeros(len(labels)), np.isnan(points[:, 0])
    if unlisted.any():
        line = stations.of_role(RECEIVER_ROLE).dropna(subset="number").drop_duplicates("number")
        line, numbers = line.sort_values("number"), station_numbers(labels[unlisted])
        # A shot such as S3 has its own numbering, so it cannot be found among the receivers.
        lost = numbers.isna() | labels[unlisted].map(_name).str.match("[SsVv]") | (len(line) < 2)
        if lost.any():
            name = _name(labels[lost.idxmax()])
            error = UnlistedStationError(f"{stations.path}: the station list has no station {name}")
            error.station = labels[lost.idxmax()]
            raise error
        knots, known = line["number"].to_numpy(), line[["x", "y", "z"]].to_numpy()
        points[unlisted] = interpolate(knots, known, numbers.to_numpy())
        ends = interpolate(knots, known, np.clip(numbers.to_numpy(), knots[0], knots[-1]))
        beyond[unlisted] = np.linalg.norm(points[unlisted] - ends, axis=1)
    return points, beyond
