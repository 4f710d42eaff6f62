"""What a user can say about records that their headers do not, or get wrong."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import PathLike, Picks
from fbpick.core.units import METRES_IN
from tomography.utils.units import Metres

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
# The options that change the samples.
FILTERS = "band_pass", "zero_phase", "notch", "sweep", "pilot"
# The options that give the positions. A geometry table holds all that they say.
PLACING = {"geometry", "stations", "spacing", "first_receiver", "shots", "upholes"}
PLACING |= {"units", "taped", "crs"}
_MAX_CHANNEL = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Place:
    """What the positions in records or in a pick file mean.

    Parameters
    ----------
    stations : path, optional
        A file that lists surveyed stations, GPS points or a topographic profile. It gives
        coordinates and elevations to the station numbers, or the distances along the line, in the
        input. By default the positions in the input are used as they are.
    units : str, optional
        The unit of the positions in the input: ``m``, ``ft``, or ``deg`` for longitude and
        latitude. By default the unit stated in the files is used, or else ``m``.
    taped : bool, optional
        Whether distances along the line were measured with a tape along the sloping ground. If so,
        they are converted to horizontal distances. By default they are taken as horizontal, with a
        warning if the ground is steep enough for that to matter.
    crs : str, optional
        The projected coordinate system of the positions, such as ``EPSG:32631``. Positions given as
        longitude and latitude are projected to it, or by default to their UTM zone.
    """

    TITLE = "Reading"

    stations: PathLike | None = None
    units: str | None = None
    taped: bool | None = None
    crs: str | None = None

    def __post_init__(self) -> None:
        if self.units not in (None, *METRES_IN, DEGREES):
            raise InputError(
                f"--units must be m or ft, or deg for longitude and latitude, not {self.units!r}"
            )


@dataclass(frozen=True, kw_only=True)
class Read(Place):
    """Options for reading a survey's records. They override or add to what the headers say.

    Parameters
    ----------
    geometry : path, optional
        A file of source and receiver positions: an observer's log, a table with a row for each
        trace, or one of the three SPS files (S, R or X) with the other two in the same folder. By
        default, ``geometry.csv`` in the survey's folder is used if it exists and no spacing, shot
        positions or station list are given; otherwise the trace headers are used.
    spacing : float, optional
        The distance between neighbouring receivers, in metres. It replaces the receiver positions
        in the trace headers, which are used by default. It is in feet if ``units`` is ft and
        ``shots`` or an observer's log is given too; and so then are the ``shots``.
    first_receiver : float
        The distance of channel 1 along the line, in metres. It is used only when ``spacing`` is
        given.
    shots : sequence of float, optional
        The distance of each shot along the line, in metres, in the order of the files, as in
        ``-2,23,48``. These replace the source positions in the trace headers, which are used by
        default.
    header_bytes : str, optional
        The byte positions of SEG-Y trace header fields that are not in their standard places, as in
        ``source_x=181,receiver_z=233:2``. After a colon comes the size: ``2`` or ``4`` bytes for an
        integer, or ``f`` for a float. By default the standard positions are used.
    dt : float, optional
        The sample interval, in seconds. By default it is read from the headers.
    first_sample : float, optional
        The time of the first sample relative to the shot, in seconds. It is negative if recording
        began before the shot. By default it is read from the headers.
    strict : bool
        Stop with an error at a record that is damaged or cut short. By default, whatever cannot be
        read is skipped, and that is reported as a finding.
    upholes : path, optional
        A table of the depths and uphole times of buried shots, with the columns ``file``,
        ``shot_depth_m`` and ``uphole_time_s``. By default, ``upholes.csv`` in the survey's folder
        is used if it exists.
    channels : str or sequence of int, optional
        The channels to use from each shot, counted from 1, as in ``1-24,30-48``, or ``3-72:3`` for
        every third channel from 3 to 72. By default all channels are used.
    component : str, optional
        The component to use from multicomponent records, as marked in their headers: ``vertical``,
        ``inline``, ``crossline``, ``east``, ``north``, ``horizontal``, ``pressure`` or ``all``. By
        default, horizontal components are picked or stacked only for shear waves, or if there are
        no others.
    shot_times : path, optional
        A table of the ``time`` (UTC) and position of each shot, used to cut the continuous records
        of nodes into shot records. It is needed only for such records.
    record_length : float
        The length of record to keep after each shot, in seconds, when continuous records are cut at
        the times in ``shot_times``.
    band_pass : sequence of float, optional
        The low and high corner frequencies, in Hz, of a Butterworth band-pass filter that is
        applied as the traces are read, as in ``10,200``. A corner of 0 means no cut on that side.
        By default no such filter is applied.
    zero_phase : bool
        Run the ``band_pass`` filter forwards and backwards, so that it has zero phase. By default
        the filter is causal, so it puts no energy ahead of the first break.
    notch : sequence of float, optional
        The frequencies of power-line hum to remove from the traces, in Hz, as in ``50`` or
        ``60,180``. By default none is removed.
    sweep : sequence of float, optional
        Correlate raw vibroseis records with a linear sweep. Give its start and end frequencies in
        Hz, its length in seconds, and optionally the length of each taper in seconds (otherwise 5%
        of the sweep), as in ``10,80,12,0.5``. By default the records are not correlated.
    pilot : int, optional
        Correlate raw vibroseis records with the pilot sweep recorded on this channel of each shot,
        counted from 1. By default the records are not correlated.
    """

    geometry: PathLike | None = None
    spacing: Metres | None = None
    first_receiver: Metres = 0.0
    shots: Sequence[Metres] | None = None
    header_bytes: str | None = None
    dt: float | None = None
    first_sample: float | None = None
    strict: bool = False
    upholes: PathLike | None = None
    channels: str | Sequence[int] | None = None
    component: str | None = None
    shot_times: PathLike | None = None
    record_length: float = 1.0
    band_pass: Sequence[float] | None = None
    zero_phase: bool = False
    notch: Sequence[float] | None = None
    sweep: Sequence[float] | None = None
    pilot: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_filters()
        require_positive(record_length=self.record_length)
        _ = self.channel_list, self.component_name
        if self.dt is not None and not 0 < self.dt <= 0.1:
            raise InputError(
                "--dt must be a sample interval in seconds, above 0 and at most 0.1 (such as "
                f"0.00025), not {self.dt}"
            )
        numbers = [self.spacing or 0, self.first_receiver, self.first_sample or 0]
        if self.spacing == 0 or not np.isfinite([*numbers, *self.shot_list]).all():
            raise InputError(
                "--spacing, --shots, --first-receiver and --first-sample must be finite numbers, "
                "and --spacing cannot be 0"
            )

    def _check_filters(self) -> None:
        for name in ("band_pass", "notch", "sweep"):
            if getattr(self, name) is not None:
                values = tuple(np.ravel(getattr(self, name)).astype(float).tolist())
                object.__setattr__(self, name, values)
                if not (values and all(0 <= value < np.inf for value in values)):
                    raise InputError(
                        f"--{name.replace('_', '-')} takes finite numbers that are not negative"
                    )
        corners, sweep = self.band_pass, self.sweep
        if corners and (len(corners) != 2 or not any(corners) or 0 < corners[1] <= corners[0]):
            raise InputError(
                "--band-pass takes a low and a higher corner frequency in Hz, as in 10,200"
            )
        if self.zero_phase and not corners:
            raise InputError(
                "--zero-phase applies to the band-pass filter, so give --band-pass too"
            )
        require_positive(notch=min(self.notch) if self.notch else None, pilot=self.pilot)
        if sweep and not (len(sweep) in (3, 4) and sweep[0] != sweep[1] and 0 < sweep[2] <= 600):
            raise InputError(
                "--sweep takes two different frequencies in Hz (start and end) and a length of up "
                "to 600 seconds, as in 10,80,12"
            )
        if sweep and self.pilot:
            raise InputError("give either --sweep or --pilot, not both")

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
                    "--channels takes channel numbers that count from 1, as in 1-24,30 or 3-72:3, "
                    f"not {part!r}"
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
                f"--component must be one of {', '.join(COMPONENTS)}, not {self.component!r}"
            )
        return None

    @property
    def shot_list(self) -> list[float]:
        """The shots' distances, or none."""
        return [] if self.shots is None else [float(x) for x in self.shots]


@dataclass(frozen=True, kw_only=True)
class PickFile(Place):
    """Options for reading a pick file.

    Parameters
    ----------
    columns : str, optional
        The names of the columns of a pick file that has no header row, as in
        ``source_x,receiver_x,time_ms``; a ``-`` skips a column. For an ``.sgt`` file, the names of
        the sensor columns, as in ``x,z``. By default the columns are inferred from the file.
    time_unit : str, optional
        The unit of the times in the file: ``s``, ``ms``, ``us`` or ``ns``. Give it if the file
        states no unit, or the wrong one.
    """

    columns: str | None = None
    time_unit: str | None = None


@dataclass(frozen=True, kw_only=True)
class GivenPicks(PickFile):
    """Options for reading the picks that are to be inverted.

    Parameters
    ----------
    first_breaks : path or pandas.DataFrame, optional
        A second pick file to invert together with the first, such as first breaks to go with
        reflection slopes.
    time_zero : float
        The time at which the shots were fired, in seconds. It is subtracted from every pick.
    wave : str
        The wave that was picked: ``p``, or ``s`` for shear waves.
    """

    first_breaks: Picks | None = None
    time_zero: float = 0.0
    wave: Literal["p", "s"] = "p"
