"""What a user can say about records that their headers do not, or get wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, TypedDict

import numpy as np

from fbpick.core.errors import InputError
from fbpick.core.keywords import options_of
from fbpick.core.types import PathLike

METRES_IN = {"m": 1.0, "ft": 0.3048}


@dataclass(frozen=True)
class ReadOptions:
    """How to read a survey. Whatever is None comes from the files.

    Parameters
    ----------
    geometry : path, optional
        A table of each trace's positions, or an SPS 2.1 file with the other two beside it. By
        default, ``geometry.csv`` in the survey's folder is used if it is there.
    stations : path, optional
        Rows of distance and elevation, or of distance, x, y and elevation. They place the
        distances along the line that the headers or ``spacing`` give.
    spacing : float, optional
        The distance between receivers, in metres.
    first_receiver : float
        Channel 1's distance along the line, in metres. It goes with ``spacing``.
    shots : sequence of float, optional
        Each shot's distance along the line in metres, in the order of the files: ``-2,23,48``.
    header_bytes : str, optional
        Where SEG-Y headers keep positions, as in ``source_x=181,receiver_z=233:2``.
    units : str, optional
        The unit of the positions in the headers: ``m`` or ``ft``.
    dt : float, optional
        The sample interval, in seconds.
    first_sample : float, optional
        The time of the first sample after the shot, in seconds.
    strict : bool
        Stop at a bad record. Otherwise it is reported and skipped.
    upholes : path, optional
        A table of buried shots, with ``file``, ``shot_depth_m`` and ``uphole_time_s``. By default,
        ``upholes.csv`` in the survey's folder is used if it is there.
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

    def __post_init__(self) -> None:
        if self.units not in (None, *METRES_IN):
            raise InputError(f"units must be m or ft, not {self.units!r}")
        if self.dt is not None and not 0 < self.dt <= 0.1:
            raise InputError(f"dt must be in seconds, such as 0.00025, not {self.dt}")
        numbers = [self.spacing or 0, self.first_receiver, self.first_sample or 0]
        if self.spacing == 0 or not np.isfinite([*numbers, *self.shot_list]).all():
            raise InputError("spacing, shots and first_sample must be numbers, and spacing not 0")
        if self.geometry is not None and (self.spacing or self.shots is not None):
            raise InputError(f"{self.geometry}: give either this or spacing and shots, not both")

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


class ReadKeywords(HeaderKeywords, total=False):
    """All the fields of `ReadOptions`, for type checkers."""

    geometry: PathLike | None
