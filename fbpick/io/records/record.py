"""What every record reader returns: the headers now, and the samples when asked."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.findings import Finding
from fbpick.core.gather import Gather
from fbpick.core.table import POSITIONS, endpoints
from fbpick.io.files import name_of

MAX_SAMPLES_A_TRACE = 5_000_000
MAX_SAMPLES_A_SHOT = 250_000_000
# Optional columns of the headers. See `header_table`.
GAIN, COMPONENT, APPLIED, EXCLUDED = "gain", "component", "applied_static_s", "excluded"
# A trace that starts late is padded with echoes of this many of its first samples.
_PADDING_SAMPLES = 24
_IDENTITY_SAMPLES = 256


@dataclass(frozen=True, eq=False)
class Record:
    """One file of traces, or one shot that was gathered from several files.

    Attributes
    ----------
    n_samples : int
        The number of samples in the longest trace.
    headers : pandas.DataFrame
        From `header_table`.
    read : Callable[[numpy.ndarray], numpy.ndarray]
        Takes trace numbers from 0, and returns float32 ``[trace, sample]`` as they are stored.
    why_no_positions : str
        Why the positions in the headers cannot be used; empty if they can.
    notes : list[str]
        What the user should know about how the file was understood.
    position_notes : list[str]
        The same, but only of interest if the positions in the headers are used.
    unit : str
        What those positions were in. Any but ``deg`` have been converted to metres.
    sources : tuple[Path, ...] or None
        The files that hold the samples, where ``path`` is only a name.
    first_trace : int
        How many of the file's traces come before these, if the record is only a run of them.
    damage : str
        What is missing from the file, if it is cut short.
    unfiltered : callable, optional
        What ``read`` was, if it now gives samples that have been processed.
    """

    path: Path
    format: str
    n_samples: int
    headers: pd.DataFrame
    read: Callable[[np.ndarray], np.ndarray]
    why_no_positions: str = ""
    notes: list[str] = field(default_factory=list)
    position_notes: list[str] = field(default_factory=list)
    unit: str = "m"
    sources: tuple[Path, ...] | None = None
    findings: list[Finding] = field(default_factory=list)
    first_trace: int = 0
    damage: str = ""
    unfiltered: Callable[[np.ndarray], np.ndarray] | None = None

    def __post_init__(self) -> None:
        intervals = self.headers["dt_s"].to_numpy()
        if not ((intervals > 0) & (intervals < np.inf)).all():
            raise InputError(
                f"{self.path}: the sample interval (dt) in its headers is 0 or missing; "
                "give it in seconds with --dt"
            )
        if self.n_samples > MAX_SAMPLES_A_TRACE:
            raise InputError(
                f"{self.path}: its traces have {self.n_samples:,} samples, which is over the limit "
                f"of {MAX_SAMPLES_A_TRACE:,}; cut the records to a window around each shot"
            )

    @property
    def name(self) -> str:
        """What tables call it."""
        return name_of(self.path)

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that hold the samples."""
        return (self.path,) if self.sources is None else self.sources

    @property
    def dt(self) -> float:
        """The most common sample interval."""
        return float(self.headers["dt_s"].mode().iloc[0])


@dataclass(frozen=True, eq=False)
class SampleReaders:
    """The records by their names, without their headers."""

    files: dict[str, Record]

    def identities(self, headers: pd.DataFrame) -> list[str]:
        """A name for each trace of one file, from its samples as they are stored.

        It is the same wherever the trace goes and however it is read. A dead trace has none.
        """
        record = self.files[headers["file"].iloc[0]]
        traces = (record.unfiltered or record.read)(
            headers["channel"].to_numpy() - 1 - record.first_trace
        )
        # How long a trace is cut from a continuous record is the user's choice.
        traces = traces[:, : None if record.sources is None else _IDENTITY_SAMPLES]
        digests = (hashlib.sha256(trace.astype("<f4").tobytes()).hexdigest() for trace in traces)
        # The letter keeps a spreadsheet from taking the name for a number.
        alive = (traces != traces[:, :1]).any(axis=1) & ~np.isnan(traces).all(axis=1)
        return [f"t{digest[:12]}" * bool(live) for digest, live in zip(digests, alive, strict=True)]

    def gather(self, headers: pd.DataFrame) -> Gather:
        """The traces that some rows of a survey's headers describe. They are all of one file.

        Their polarity is made the same and dead ones are zeroed, but their sizes are as stored.
        """
        record = self.files[headers["file"].iloc[0]]
        path, count = record.path, record.n_samples
        first, intervals = headers["first_sample_s"].to_numpy(), headers["dt_s"].to_numpy()
        # Padding looks like an onset, so time before the shot is kept only if all traces have it.
        start = float(first.max(where=first < 0, initial=first.min()))
        dt, end_times = float(intervals.min()), first + intervals * (count - 1)
        n_samples = float(end_times.max() - start) / dt + 1
        if not max(n_samples, count) * len(headers) <= MAX_SAMPLES_A_SHOT:
            raise InputError(
                f"{path}: shot {headers['shot'].iloc[0]} has {len(headers):,} traces of "
                f"{max(n_samples, count):,.0f} samples, over the limit of {MAX_SAMPLES_A_SHOT:,} "
                "samples per shot; check its headers"
            )
        traces = record.read(headers["channel"].to_numpy() - 1 - record.first_trace)
        if GAIN in headers:
            signs = np.sign(headers[GAIN].to_numpy(np.float32))[:, None]
            traces = np.where(signs == 0, np.float32(1), traces) * signs
        if np.ptp(first) or np.ptp(intervals):
            times = start + dt * np.arange(round(n_samples))
            common = np.empty((len(traces), len(times)), "f4")
            for out, trace, own_first, own_dt in zip(common, traces, first, intervals, strict=True):
                out[:] = _resample(trace, (times - own_first) / own_dt)
            traces = common
        sources, receivers = endpoints(headers)
        has_positions = bool(np.isfinite([sources, receivers]).all())
        has_lines = "line" in headers and headers["line"].notna().all()
        return Gather(
            traces,
            dt,
            start,
            sources if has_positions else None,
            receivers if has_positions else None,
            headers["line"].to_numpy() if has_lines else None,
            headers[COMPONENT].to_numpy(object) if COMPONENT in headers else None,
        )

    def gather_with_gains(self, headers: pd.DataFrame) -> Gather:
        """As `gather`, with the traces scaled so that their sizes can be compared."""
        gather = self.gather(headers)
        if GAIN not in headers:
            return gather
        return replace(gather, traces=gather.traces * headers[[GAIN]].abs().to_numpy(np.float32))


def _resample(trace: np.ndarray, index: np.ndarray) -> np.ndarray:
    """A trace's values at fractional samples. Before it starts, its first samples are repeated."""
    echo = max(min(_PADDING_SAMPLES, len(trace) - 1), 1)
    index = np.where(index < 0, np.abs((index + echo) % (2 * echo) - echo), index)
    with np.errstate(invalid="ignore", over="ignore"):
        level = np.median(trace[:echo])
        return np.interp(index.round(6), np.arange(len(trace)), trace, right=level)


def header_table(
    shot: np.ndarray | int,
    sources: np.ndarray,
    receivers: np.ndarray,
    first_sample: np.ndarray,
    dt: np.ndarray | float,
    **more: Any,
) -> pd.DataFrame:
    """One row per trace. ``shot`` is any key that separates the file's shots.

    ``more`` may hold these columns, and any that is None is left out.

    - ``auxiliary``: true for traces that are not seismic data.
    - ``uphole_s`` and ``source_depth``.
    - ``field_record`` and ``field_channel``: the crew's numbers for a trace.
    - ``source_station``, ``receiver_station``, ``source_line`` and ``line``: those for its ends.
    - ``gain``: what turns its samples into ground motion. It is 0 for a dead trace.
    - ``component``: one of `fbpick.config.read.COMPONENTS`, or empty if the file does not say.
    - ``applied_static_s``: a static that has moved its samples, which ``first_sample`` undoes.
    - ``excluded``: why a seismic trace is in no gather, or empty.
    """
    positions = dict(zip(POSITIONS, [*sources.T, *receivers.T], strict=True))
    columns = {"auxiliary": False, "field_record": np.nan, "field_channel": np.nan}
    columns |= {name: values for name, values in more.items() if values is not None}
    return pd.DataFrame(
        positions | {"shot": shot, "first_sample_s": first_sample, "dt_s": dt} | columns
    )


def unless_all(values: Any, usual: Any) -> np.ndarray | None:
    """An optional column of `header_table`, or None if it holds only the usual value."""
    values = np.asarray(values)
    return None if (values == usual).all() else values
