"""Giving a survey's traces their positions, from its headers and from the crew's notes."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fbpick.config.read import DEGREES, Read
from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS, RECEIVER, SOURCE, SOURCE_DEPTH, endpoints
from fbpick.core.types import PathLike
from fbpick.core.units import FOOT
from fbpick.io.columns import MissingColumnsError
from fbpick.io.geometry import numbered
from fbpick.io.geometry.numbered import (
    RECEIVER_STATION,
    SKIDS,
    SOURCE_STATION,
    UnlistedStationError,
)
from fbpick.io.geometry.observer_log import apply_log, read_log
from fbpick.io.geometry.placement import Placement
from fbpick.io.geometry.shot_times import apply_shot_places
from fbpick.io.geometry.spread import apply_spread, receiver_indices, require_level_line
from fbpick.io.geometry.sps import apply_sps, is_sps
from fbpick.io.geometry.station_list import (
    RECEIVER_ROLE,
    StationList,
    read_stations,
    station_numbers,
)
from fbpick.io.geometry.stations import apply_stations, bury_sources, untape
from fbpick.io.geometry.table import apply_table, read_geometry
from fbpick.io.records.cutting import SHOT_TIME
from fbpick.io.records.record import EXCLUDED
from fbpick.io.text import refuse_rows

log = logging.getLogger(__name__)


def place_on_list(
    table: pd.DataFrame, name: PathLike, path: PathLike | None, placement: Placement
) -> None:
    """Place distances along the line on the list at ``path``, or untape them, in place."""
    if path is not None:
        apply_stations(table, read_stations(path, placement, _extent(table)), placement)
    elif placement.taped:
        untape(table, name)


def number_shots(headers: pd.DataFrame, more_keys: list[str]) -> None:
    """Number the shots through the survey from 1, in place."""
    groups = headers.groupby(["file", "shot", *more_keys], sort=False, dropna=False)
    headers["shot"] = groups.ngroup() + 1


@dataclass(eq=False)
class Placing:
    """The steps that override the positions in a survey's ``headers``, in place.

    Attributes
    ----------
    geometry : path or None
        The log, the table or the SPS file.
    shots : pandas.DataFrame or None
        The table of shot times.
    """

    headers: pd.DataFrame
    path: Path
    reading: Read
    geometry: PathLike | None
    shots: pd.DataFrame | None
    placement: Placement

    @property
    def uses_headers(self) -> bool:
        """Whether any of the positions in the headers stand."""
        return self.geometry is None and None in (self.reading.spacing, self.reading.shots)

    def run(self) -> None:
        """Take every step that the options ask for."""
        headers, reading, placement = self.headers, self.reading, self.placement
        if placement.unit == DEGREES and self.geometry is None and reading.spacing is None:
            placement.project_ends(self.path, headers)
        elif placement.unit == DEGREES:
            headers[POSITIONS] = np.nan
        if self.shots is not None and reading.shot_times is not None:
            apply_shot_places(headers, reading.shot_times, self.shots, placement)
        if self.geometry is not None and (table := self._apply_geometry(self.geometry)) is not None:
            return self._apply_log(self.geometry, table)
        stations = self._read_stations()
        if SHOT_TIME in headers and stations is not None and reading.spacing is None:
            return self._place_nodes(stations)
        self._apply_spread()
        if self._has_only_station_numbers(stations):
            log.warning(
                f"{self.path}: the traces are positioned by the station numbers in their headers"
            )
            return self._place_by_number(stations)
        self._give_shots_an_elevation()
        return self._place_distances(stations)

    def _apply_geometry(self, path: PathLike) -> pd.DataFrame | None:
        """Apply SPS files or a table of traces. An observer's log is returned instead."""
        headers, reading = self.headers, self.reading
        if is_sps(path):
            apply_sps(headers, path, reading.units)
        else:
            try:
                table = read_geometry(path, self.placement)
            except MissingColumnsError as not_a_table:
                try:
                    observer_log = read_log(path, self.placement.unit)
                except MissingColumnsError:
                    raise InputError(
                        f"{not_a_table}. It is not an observer's log either, which would have the "
                        "columns file, shot_station and first_station"
                    ) from None
                if "channel" in observer_log:
                    raise not_a_table from None
                return observer_log
            if reading.units == "ft":
                log.warning(
                    f"{path}: --units ft does not apply to a geometry table. Each column is in "
                    "metres unless its name gives a unit, as in source_x_ft"
                )
            apply_table(headers, path, table, whole_survey=self.path.is_dir())
            if (headers[EXCLUDED] == "").all() and headers["source_x"].notna().all():
                number_shots(headers, SOURCE)
        if reading.spacing is not None or reading.shots is not None:
            raise InputError(
                f"{path}: this file already gives the positions, so leave out --spacing and --shots"
            )
        return None

    def _apply_log(self, path: PathLike, table: pd.DataFrame) -> None:
        headers, reading, stations = self.headers, self.reading, self._read_stations()
        if reading.shots is not None:
            raise InputError(
                f"{path}: the observer's log already gives the shot positions, so leave out --shots"
            )
        index, step = receiver_indices(headers, self.path, reading), 1.0
        if stations is not None and SOURCE_STATION in table and "number" not in stations.table:
            stations = stations if self._spacing is not None else _counted_from_one(stations)
        if stations is not None and SOURCE_STATION in table and "number" in stations.table:
            listed = stations.of_role(RECEIVER_ROLE)["number"]
            if "first_station" not in table and listed.nunique() == index.max() + 1:
                table = table.assign(first_station=listed.min())
            if "first_station" in table and not {"last_station", "station_step"} & set(table):
                step = _channel_step(path, stations, table["first_station"].max(), index.max())
        if ("first_station" in table) != (SOURCE_STATION in table):
            raise InputError(
                f"{path}: give both the shot and the first channel as stations (shot_station, "
                "first_station), or both as distances (shot_x, first_receiver_x)"
            )
        if "first_x" not in table and SOURCE_STATION not in table and self._spacing is not None:
            table = table.assign(first_x=reading.first_receiver * self._metres)
        apply_log(headers, path, table, index, step, self._spacing)
        if SOURCE_STATION in table:
            spacings = table["spacing"].unique() if "spacing" in table else [self._spacing]
            if len(spacings) > 1:
                raise InputError(
                    f"{path}: the log gives station numbers with more than one spacing. Use a "
                    "single spacing, or remove that column and give the positions with --stations"
                )
            try:
                return self._place_by_number(stations, spacings[0])
            except UnlistedStationError as error:
                cause = f"check the shot's station in this row ({error})"
                refuse_rows(path, table[SOURCE_STATION] == error.station, cause)
                raise
        self._skid_along_x()
        if stations is None:
            self._give_shots_an_elevation(always=True)
        return self._place_distances(stations)

    @property
    def _spacing(self) -> float | None:
        """The spacing in metres, where station numbers give all the positions."""
        return None if self.reading.spacing is None else self.reading.spacing * self._metres

    @property
    def _metres(self) -> float:
        """The metres in a unit of the options that replace the headers' positions."""
        return FOOT if self.reading.units == "ft" else 1.0

    def _read_stations(self) -> StationList | None:
        if self.reading.stations is None:
            return None
        extent = _extent(self.headers)
        if self.reading.spacing is not None and self.reading.shots is not None:
            last = receiver_indices(self.headers, self.path, self.reading).max()
            ends = self.reading.first_receiver + self.reading.spacing * np.array([0, last])
            extent = np.ptp([*ends, *self.reading.shot_list]) * self._metres
        return read_stations(self.reading.stations, self.placement, extent)

    def _apply_spread(self) -> None:
        headers, reading = self.headers, self.reading
        if reading.spacing is None and reading.shots is None:
            return
        if reading.shots is not None and SOURCE_DEPTH in headers:
            # The headers' depths go with their elevations.
            headers[SOURCE_DEPTH] = 0.0
        apply_spread(headers, self.path, reading)
        if self.shots is None or "x" not in self.shots or "y" in self.shots:
            require_level_line(headers, self.path)

    def _has_only_station_numbers(self, stations: StationList | None) -> bool:
        headers, reading = self.headers[self.headers[EXCLUDED] == ""], self.reading
        if not {SOURCE_STATION, RECEIVER_STATION} <= set(headers) or reading.shots is not None:
            return False
        numbers = station_numbers(headers[RECEIVER_STATION])
        usable = numbers.notna().all() and numbers.nunique() > 1
        listed = stations is not None and "number" in stations.table
        return bool(usable and headers["source_x"].isna().all() and (listed or reading.spacing))

    def _place_by_number(self, stations: StationList | None, spacing: float | None = None) -> None:
        headers, spacing = self.headers, spacing or self._spacing
        headers.loc[headers[EXCLUDED] != "", [SOURCE_STATION, RECEIVER_STATION]] = np.nan
        if stations is not None and "number" in stations.table:
            stations = numbered.with_positions(stations, self.placement, spacing)
            numbered.place_receivers(headers, stations)
            return numbered.place_sources(headers, stations)
        if spacing is None:
            raise InputError(
                f"{self.geometry}: its station numbers need --stations or --spacing to turn them "
                "into positions"
            )
        if any(name in headers and headers[name].nunique() > 1 for name in ("line", "source_line")):
            raise InputError(
                f"{self.geometry or self.path}: there are several survey lines, so give the "
                "station positions with --stations"
            )
        shots, channels = (station_numbers(headers[n]) for n in (SOURCE_STATION, RECEIVER_STATION))
        if (unknown := shots.isna() & headers[SOURCE_STATION].notna()).any():
            label = headers[SOURCE_STATION][unknown].iloc[0]
            raise InputError(
                f"{self.geometry}: the station {label} is not a number, so give its position with "
                "--stations"
            )
        steps = channels.groupby(headers["shot"]).diff().abs()
        per_station = spacing / steps.replace(0, np.nan).median()
        start = self.reading.first_receiver * self._metres
        for names, numbers in ((SOURCE, shots), (RECEIVER, channels)):
            along = start + per_station * (numbers - channels.min())
            headers[names] = np.outer(along, [1, 0, 0]).round(9)
        self._skid_along_x()
        bury_sources(headers)
        return self._place_distances(stations)

    def _skid_along_x(self) -> None:
        inline, lateral = self.headers.reindex(columns=SKIDS).fillna(0.0).to_numpy().T
        self.headers["source_x"] += inline
        self.headers["source_y"] -= lateral

    def _place_nodes(self, stations: StationList) -> None:
        headers = self.headers
        named = {"station", "serial"} & set(stations.table)
        placed = numbered.with_positions(stations, self.placement, None) if named else stations
        if not (named and numbered.place_nodes(headers, placed)):
            if headers["receiver_x"].isna().all():
                raise InputError(
                    f"{stations.path}: none of its station names or serial numbers matches a node, "
                    f"such as {headers[RECEIVER_STATION].iloc[0]}. To place the nodes in order at "
                    "a regular interval, give --spacing"
                )
            headers["source_z"] = headers["source_z"].fillna(0.0)
            return self._place_distances(stations)
        if self.reading.shots is not None:
            apply_spread(headers, self.path, self.reading)
        if self.reading.shots is None and SOURCE_STATION in headers and "station" in placed.table:
            numbered.place_sources(headers, placed)
        elif not headers["source_y"].abs().max() and (
            "distance" in placed.table or placed.table["y"].any()
        ):
            numbered.place_sources_by_distance(headers, placed)
        return self._give_shots_an_elevation()

    def _give_shots_an_elevation(self, always: bool = False) -> None:
        """A shot that has only x and y gets the elevation of the nearest receiver."""
        headers = self.headers
        blank = headers["source_x"].notna() & (headers["source_z"].isna() | always)
        if not blank.any():
            return
        receivers = headers[RECEIVER].dropna().drop_duplicates().to_numpy()
        if len(receivers):
            nearest = KDTree(receivers[:, :2]).query(headers.loc[blank, SOURCE[:2]].fillna(0.0))[1]
            depths = headers.get(SOURCE_DEPTH, 0.0 * blank)[blank].fillna(0.0)
            headers.loc[blank, "source_z"] = receivers[nearest, 2] - depths

    def _place_distances(self, stations: StationList | None) -> None:
        headers = self.headers
        if stations is None and not self.placement.taped:
            return
        rows = headers[(headers[EXCLUDED] == "") & headers[POSITIONS].notna().all(axis=1)].copy()
        if rows.empty:
            return
        if stations is None:
            untape(rows, self.path)
        else:
            along_x = not np.ptp(rows["receiver_y"])
            aside = (rows["source_y"] - rows["receiver_y"]) * along_x
            apply_stations(rows, stations, self.placement)
            if aside.any() and not np.ptp(rows["receiver_y"]):
                rows["source_y"] += aside
            elif aside.any():
                log.warning(
                    f"{stations.path}: shots that are offset to the side of the line were moved "
                    "onto it"
                )
        headers[POSITIONS] = rows[POSITIONS]


def _extent(table: pd.DataFrame) -> float:
    points = np.vstack(endpoints(table))[:, :2]
    points = points[np.isfinite(points).all(axis=1)]
    return float(np.linalg.norm(np.ptp(points, axis=0))) if len(points) else np.nan


def _counted_from_one(stations: StationList) -> StationList:
    log.warning(f"{stations.path}: it has no station numbers, so its rows are numbered from 1")
    numbers = np.arange(1.0, len(stations.table) + 1)
    table = stations.table.assign(number=numbers, station=numbers)
    return StationList(stations.path, table, stations.taped)


def _channel_step(path: PathLike, stations: StationList, first: float, last_index: float) -> float:
    """The step in station number from one channel to the next, where the log does not give it.

    A list that steps by 5 may be numbered so, or may have had only every fifth station surveyed.
    """
    step = numbered.station_step(stations)
    if step == 1:
        return step
    step = step if first + step * last_index <= stations.table["number"].max() + step else 1.0
    log.warning(
        f"{path}: neighbouring channels are taken to be {step:g} station number(s) apart. To "
        "remove the doubt, add a column named last_station"
    )
    return step
