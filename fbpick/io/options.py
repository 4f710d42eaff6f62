"""What a user can say about records that their headers do not, or get wrong."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypedDict

import numpy as np

from fbpick.core.errors import InputError, require_positive
from fbpick.core.keywords import options_of
from fbpick.core.types import PathLike
from fbpick.io.units import METRES_IN

DEGREES = "deg"
# What a trace can record, with the other names that are taken for each.
COMPONENTS = {
    "vertical": "z v",
    "pressure": "hydrophone",
    "crossline": "cross-line transverse sh y t",
    "inline": "in-line radial sv x r",
    "east": "e",
    "north": "n",
    "horizontal": "h",
    "all": "",
}
_MAX_CHANNEL = 1_000_000


@dataclass(frozen=True)
class ReadOptions:
    """How to read a survey. Whatever is None comes from the files.

    Parameters
    ----------
    geometry : path, optional
        An observer's log, a table of each trace's positions, or an SPS file with the other two
        beside it. By default, ``geometry.csv`` in the survey's folder is used if it is there.
    stations : path, optional
        A list of stations, GPS points or topography. It places the station numbers or the distances
        along the line that the input gives.
    spacing : float, optional
        The distance between receivers, in metres.
    first_receiver : float
        Channel 1's distance along the line, in metres. It goes with ``spacing``.
    shots : sequence of float, optional
        Each shot's distance along the line in metres, in the order of the files: ``-2,23,48``.
    header_bytes : str, optional
        Where SEG-Y headers keep positions, as in ``source_x=181,receiver_z=233:2``.
    units : str, optional
        The unit of the input's positions: ``m``, ``ft``, or ``deg`` for longitude and latitude.
        Where both ``spacing`` and ``shots`` replace the headers' positions, it is their unit.
    dt : float, optional
        The sample interval, in seconds.
    first_sample : float, optional
        The time of the first sample after the shot, in seconds.
    strict : bool
        Stop at a bad record. Otherwise it is reported and skipped.
    upholes : path, optional
        A table of buried shots, with ``file``, ``shot_depth_m`` and ``uphole_time_s``. By default,
        ``upholes.csv`` in the survey's folder is used if it is there.
    channels : str or sequence of int, optional
        The traces of each shot to use, from 1: ``1-24,30-48``, or ``3-72:3`` for every third.
    component : str, optional
        The traces to use where the headers name their component: ``vertical``, ``inline``,
        ``crossline``, ``east``, ``north``, ``horizontal``, ``pressure`` or ``all``. By default,
        horizontal ones are not picked or stacked if there are others.
    taped : bool, optional
        Whether distances along the line were measured on the slope. By default they are taken as
        horizontal, and on steep ground that is reported.
    crs : str, optional
        The map grid of the positions, such as ``EPSG:32631``. Longitude and latitude are projected
        to it, or by default to their UTM zone.
    shot_times : path, optional
        A table of each shot's ``time`` and place, which cuts the continuous records of nodes.
    record_length : float
        How long after each of those shots to cut, in seconds.
    band_pass : sequence of float, optional
        The corners of a Butterworth filter, in Hz, as in ``10,200``. A corner of 0 is left open.
    zero_phase : bool
        Run that filter both ways. By default it is causal, and puts nothing ahead of an onset.
    notch : sequence of float, optional
        The frequencies of hum to remove, in Hz, as in ``50`` or ``60,180``.
    sweep : sequence of float, optional
        Correlate with a linear sweep: its first and last frequency in Hz, its length in seconds,
        and optionally the seconds of its tapers, as in ``10,80,12,0.5``.
    pilot : int, optional
        Correlate with the sweep that this channel of each shot recorded.
    """

    geometry: PathLike | None = None
    stations: PathLike | None = None
    spacing: float | None = None
    first_receiver: float = 0.0
    shots: Sequence[float] | None = None
    header_bytes: str | None = None
    units: str | None = None
    dt: float | None = None
    first_sample: float | None = None
    strict: bool = False
    upholes: PathLike | None = None
    channels: str | Sequence[int] | None = None
    component: str | None = None
    taped: bool | None = None
    crs: str | None = None
    shot_times: PathLike | None = None
    record_length: float = 1.0
    band_pass: Sequence[float] | None = None
    zero_phase: bool = False
    notch: Sequence[float] | None = None
    sweep: Sequence[float] | None = None
    pilot: int | None = None

    def __post_init__(self) -> None:
        _check_units(self.units)
        self._check_filters()
        require_positive(record_length=self.record_length)
        _ = self.channel_list, self.component_name
        if self.dt is not None and not 0 < self.dt <= 0.1:
            raise InputError(f"dt must be in seconds, such as 0.00025, not {self.dt}")
        numbers = [self.spacing or 0, self.first_receiver, self.first_sample or 0]
        if self.spacing == 0 or not np.isfinite([*numbers, *self.shot_list]).all():
            raise InputError("spacing, shots and first_sample must be numbers, and spacing not 0")

    def _check_filters(self) -> None:
        for name in ("band_pass", "notch", "sweep"):
            if getattr(self, name) is not None:
                values = tuple(np.ravel(getattr(self, name)).astype(float).tolist())
                object.__setattr__(self, name, values)
                if not (values and all(0 <= value < np.inf for value in values)):
                    raise InputError(f"{name} takes numbers that are not negative")
        corners, sweep = self.band_pass, self.sweep
        if corners and (len(corners) != 2 or not any(corners) or 0 < corners[1] <= corners[0]):
            raise InputError("band_pass takes a low and a higher corner in Hz, as in 10,200")
        if self.zero_phase and not corners:
            raise InputError("zero_phase goes with band_pass")
        require_positive(notch=min(self.notch) if self.notch else None, pilot=self.pilot)
        if sweep and not (len(sweep) in (3, 4) and sweep[0] != sweep[1] and 0 < sweep[2] <= 600):
            raise InputError("sweep takes two frequencies in Hz and its seconds, as in 10,80,12")
        if sweep and self.pilot:
            raise InputError("give either a sweep or the pilot channel that recorded it")

    @property
    def has_filters(self) -> bool:
        """Whether the samples are changed as they are read."""
        return bool(self.band_pass or self.notch or self.correlates)

    @property
    def correlates(self) -> bool:
        """Whether the records are correlated with a sweep as they are read."""
        return bool(self.sweep or self.pilot)

    @property
    def channel_list(self) -> np.ndarray | None:
        """The chosen channels in order, or None for all."""
        if self.channels is None:
            return None
        text = (
            self.channels if isinstance(self.channels, str) else ",".join(map(str, self.channels))
        )
        ranges = []
        for part in text.replace(" ", "").split(","):
            match = re.fullmatch(r"([0-9]{1,9})(?:-([0-9]{1,9})(?:[:/]([1-9][0-9]{0,5}))?)?", part)
            if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= _MAX_CHANNEL:
                raise InputError(
                    f"channels count from 1, and are given as in 1-24,30 or 3-72:3, not {part!r}"
                )
            ranges.append(
                np.arange(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
            )
        return np.unique(np.concatenate(ranges))

    @property
    def component_name(self) -> str | None:
        """The chosen component by its name in `COMPONENTS`."""
        for name, others in COMPONENTS.items():
            if str(self.component).lower() in (name, *others.split()):
                return name
        if self.component is not None:
            raise InputError(
                f"component must be one of {', '.join(COMPONENTS)}, not {self.component!r}"
            )
        return None

    @property
    def shot_list(self) -> list[float]:
        """The shots' distances, or none."""
        return [] if self.shots is None else [float(x) for x in self.shots]

    def as_text(self) -> dict[str, Any]:
        """The options that were given, in types that JSON holds."""
        given = {k: v for k, v in asdict(self).items() if v is not None}
        return {k: v if isinstance(v, int | float) else str(v) for k, v in given.items()}


READ_OPTIONS = options_of(ReadOptions, "Reading")


class HeaderKeywords(TypedDict, total=False):
    """The fields of `ReadOptions` after the first, for type checkers."""

    stations: PathLike | None
    spacing: float | None
    first_receiver: float
    shots: Sequence[float] | None
    header_bytes: str | None
    units: str | None
    dt: float | None
    first_sample: float | None
    strict: bool
    upholes: PathLike | None
    channels: str | Sequence[int] | None
    component: str | None
    taped: bool | None
    crs: str | None
    shot_times: PathLike | None
    record_length: float
    band_pass: Sequence[float] | None
    zero_phase: bool
    notch: Sequence[float] | None
    sweep: Sequence[float] | None
    pilot: int | None


class ReadKeywords(HeaderKeywords, total=False):
    """All the fields of `ReadOptions`, for type checkers."""

    geometry: PathLike | None


@dataclass(frozen=True)
class PickFileOptions:
    """How to read a pick file, and where its stations stand.

    Parameters
    ----------
    columns : str, optional
        What the columns of a file with no header hold, as in ``source_x,receiver_x,time_ms``. For
        an ``.sgt`` file it names those of the sensors, as in ``x,z``.
    units : str, optional
        The unit of the file's positions: ``m``, ``ft``, or ``deg`` for longitude and latitude.
    stations : path, optional
        A list of stations, GPS points or topography. It places the file's distances along the line.
    taped : bool, optional
        Whether distances along the line were measured on the slope. By default they are taken as
        horizontal, and on steep ground that is reported.
    crs : str, optional
        The map grid of the positions, such as ``EPSG:32631``. Longitude and latitude are projected
        to it, or by default to their UTM zone.
    """

    columns: str | None = None
    units: str | None = None
    stations: PathLike | None = None
    taped: bool | None = None
    crs: str | None = None

    def __post_init__(self) -> None:
        _check_units(self.units)


PICK_FILE_OPTIONS = options_of(PickFileOptions, "Reading")


class PickFileKeywords(TypedDict, total=False):
    """The fields of `PickFileOptions`, for type checkers."""

    columns: str | None
    units: str | None
    stations: PathLike | None
    taped: bool | None
    crs: str | None


def _check_units(units: str | None) -> None:
    if units not in (None, *METRES_IN, DEGREES):
        raise InputError(f"units must be m or ft, or deg for longitude and latitude, not {units!r}")
