"""What a user can say about records that their headers do not, or get wrong."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from fbpick.errors import InputError
from fbpick.io.files import PathLike

METRES_IN = {"m": 1.0, "ft": 0.3048}


@dataclass(frozen=True)
class Reading:
    """How to read a survey. Whatever is None comes from the files.

    Attributes:
        geometry: A geometry table, or an SPS relation file with its S and R files beside it.
        stations: Rows of distance and elevation, or of distance, x, y and elevation. They place
            the distances along the line that the headers or ``spacing`` give.
        spacing: Between receivers, in metres, with channel 1 at ``first_receiver``.
        first_receiver: In metres along the line.
        shots: Each shot's distance along the line in metres, in the order of the files.
        header_bytes: Where SEG-Y headers keep positions, as in ``source_x=181,receiver_z=233:2``.
        units: Of the positions in the headers: ``m`` or ``ft``.
        dt: The sample interval in seconds.
        first_sample: The time of the first sample after the shot, in seconds.
        strict: Stop at a bad record, where it would otherwise be reported and skipped.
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


def reading_in(options: dict[str, Any]) -> dict[str, Any]:
    """Take the options of `Reading` out of a mixed set."""
    return {own.name: options.pop(own.name) for own in fields(Reading) if own.name in options}
