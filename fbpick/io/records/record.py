"""What every record reader returns: the headers now, and the samples when asked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.gather import Gather
from fbpick.core.table import POSITIONS, endpoints

MAX_SAMPLES_A_TRACE = 5_000_000
MAX_SAMPLES_A_SHOT = 250_000_000


@dataclass(frozen=True, eq=False)
class Record:
    """One file of traces.

    Attributes
    ----------
    n_samples : int
        The number of samples in the longest trace.
    headers : pandas.DataFrame
        From `header_table`; with ``line`` too where the file numbers receiver lines.
    read : Callable[[numpy.ndarray], numpy.ndarray]
        Takes trace numbers from 0, and returns float32 ``[trace, sample]``.
    why_no_positions : str
        Why the positions in the headers cannot be used; empty if they can.
    notes : list[str]
        What the user should know about how the file was understood.
    """

    path: Path
    format: str
    n_samples: int
    headers: pd.DataFrame
    read: Callable[[np.ndarray], np.ndarray]
    why_no_positions: str = ""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        intervals = self.headers["dt_s"]
        if not (intervals > 0).all():
            raise InputError(
                f"{self.path}: the sample interval (dt) in its headers is 0 or missing; "
                "give it in seconds with --dt"
            )
        if self.n_samples > MAX_SAMPLES_A_TRACE:
            raise InputError(
                f"{self.path}: {self.n_samples:,} samples a trace is more than the limit of "
                f"{MAX_SAMPLES_A_TRACE:,}; cut the records round their shots"
            )

    @property
    def dt(self) -> float:
        """The most common sample interval."""
        return float(self.headers["dt_s"].mode().iloc[0])


@dataclass(frozen=True, eq=False)
class SampleReaders:
    """By file name: a record's path, its ``n_samples``, and its ``read``."""

    files: dict[str, tuple[Path, int, Callable[[np.ndarray], np.ndarray]]]

    def gather(self, headers: pd.DataFrame) -> Gather:
        """The traces that some rows of a survey's headers describe. They are all of one file."""
        path, count, read = self.files[headers["file"].iloc[0]]
        first, intervals = headers["first_sample_s"].to_numpy(), headers["dt_s"].to_numpy()
        dt, end_times = float(intervals.min()), first + intervals * (count - 1)
        n_samples = (end_times.max() - first.min()) / dt + 1
        if not n_samples * len(headers) <= MAX_SAMPLES_A_SHOT:
            raise InputError(
                f"{path}: shot {headers['shot'].iloc[0]} has {len(headers):,} traces of "
                f"{n_samples:,.0f} samples, over the limit of {MAX_SAMPLES_A_SHOT:,} in all; "
                "check its headers"
            )
        traces = read(headers["channel"].to_numpy() - 1)
        if np.ptp(first) or np.ptp(intervals):
            sample_index, common_times = (
                np.arange(traces.shape[1]),
                first.min() + dt * np.arange(round(n_samples)),
            )
            axes = zip(first, intervals, traces, strict=True)
            traces = np.array(
                [np.interp(common_times, a + b * sample_index, t, 0, 0) for a, b, t in axes], "f4"
            )
        sources, receivers = endpoints(headers)
        has_positions = bool(np.isfinite([sources, receivers]).all())
        has_lines = "line" in headers and headers["line"].notna().all()
        return Gather(
            traces,
            dt,
            float(first.min()),
            sources if has_positions else None,
            receivers if has_positions else None,
            headers["line"].to_numpy() if has_lines else None,
        )


def header_table(
    shot: np.ndarray | int,
    sources: np.ndarray,
    receivers: np.ndarray,
    first_sample: np.ndarray,
    dt: np.ndarray | float,
    **more: np.ndarray | float,
) -> pd.DataFrame:
    """One row per trace. ``shot`` is any key that separates the file's shots.

    ``more`` may hold ``uphole_s`` and ``source_depth``; ``auxiliary``, true for traces that are not
    seismic data; and ``field_record`` and ``field_channel``, the crew's numbers, by which SPS files
    name a trace.
    """
    positions = dict(zip(POSITIONS, np.hstack([sources, receivers]).T, strict=True))
    columns = {"auxiliary": False, "field_record": np.nan, "field_channel": np.nan, **more}
    return pd.DataFrame(
        positions | {"shot": shot, "first_sample_s": first_sample, "dt_s": dt} | columns
    )
