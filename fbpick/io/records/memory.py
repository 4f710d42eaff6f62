"""Traces that are already in memory, as records: gathers, arrays and ObsPy's streams."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.gather import Gather, validate_gather
from fbpick.io.records.record import COMPONENT, Record, header_table
from fbpick.io.records.seg2_strings import seg2_record
from fbpick.io.records.segment import Segment
from fbpick.io.records.segy import SegyHeaders, segy_record
from fbpick.io.records.segy_fields import FIELDS
from fbpick.io.records.segy_file import revision_of
from fbpick.io.records.seismology import segment_of

log = logging.getLogger(__name__)
IN_MEMORY = "memory"
_MAX_CUT = 60.0


@runtime_checkable
class Stream(Protocol):
    """ObsPy's ``Stream``, by its methods, so that ObsPy need not be installed."""

    def __iter__(self) -> Iterator[Any]:
        """Yield the traces."""

    def split(self) -> Any:
        """Return the stream with its traces divided at their gaps."""

    def merge(self) -> Any:
        """Join the traces of each channel."""


def record_of_gather(gather: Gather, name: str) -> Record:
    """Return the record of one shot. ``name`` stands where a file's name would."""
    gather, unknown = validate_gather(gather, name), np.full((len(gather), 3), np.nan)
    headers = header_table(
        1,
        unknown if gather.sources is None else gather.sources,
        unknown if gather.receivers is None else gather.receivers,
        np.full(len(gather), float(gather.first_sample)),
        float(gather.dt),
        line=gather.lines,
        **{COMPONENT: gather.components},
    )
    return Record(Path(name), IN_MEMORY, gather.traces.shape[1], headers, gather.traces.__getitem__)


def gathers_of_array(
    traces: ArrayLike,
    dt: float | None,
    sources: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
) -> list[Gather]:
    """Return the gathers of samples ``[trace, sample]`` or ``[shot, trace, sample]``."""
    samples = np.asarray(traces)
    if samples.ndim not in (2, 3) or not samples.size or samples.dtype.kind not in "fiu":
        raise InputError(
            "the array must hold real numbers, shaped [trace, sample] or [shot, trace, sample], "
            f"not {list(samples.shape)}"
        )
    if dt is None:
        raise InputError("the array needs dt, its sample interval in seconds")
    samples = samples.reshape(-1, *samples.shape[-2:])
    n_shots, n_traces, n_samples = samples.shape
    if n_traces > n_samples:
        log.warning(f"The array has {n_traces} traces of {n_samples} samples; is it transposed?")
    shots = _points("sources", sources, [(n_shots,)])
    spreads = _points("receivers", receivers, [(n_traces,), (n_shots, n_traces)])
    gathers = []
    for number, shot in enumerate(samples):
        spread = spreads if spreads is None or spreads.ndim == 2 else spreads[number]
        gathers.append(Gather(shot, dt, 0.0, None if shots is None else shots[number], spread))
    return gathers


def _points(name: str, given: ArrayLike | None, shapes: list[tuple[int, ...]]) -> np.ndarray | None:
    """Points as x, y and z, from x alone, from x and z, or from all three."""
    if given is None:
        return None
    values = np.atleast_1d(np.asarray(given, float))
    values = values[None] if shapes == [(1,)] and values.shape in ((2,), (3,)) else values
    for shape in shapes:
        if values.shape in (shape, *((*shape, n) for n in (1, 2, 3))):
            values, points = values.reshape(*shape, -1), np.zeros((*shape, 3))
            points[..., [[0], [0, 2], [0, 1, 2]][values.shape[-1] - 1]] = values
            return points
    raise InputError(
        f"{name} must have the shape {list(shapes[0])} for x alone, or have an extra last axis of "
        f"length 2 (x, z) or 3 (x, y, z), but its shape is {list(values.shape)}"
    )


def open_stream(stream: Stream, reading: Read) -> tuple[list[Record], list[Segment]]:
    """The shots of a stream that was read from SEG-2, SEG-Y or SU, or else its segments."""
    traces, path = [part for trace in stream for part in _unbroken(trace)], Path("stream")
    if not traces:
        raise InputError("the stream has no traces")
    kinds = [k for k in ("seg2", "segy", "su") if all(k in trace.stats for trace in traces)]
    if not kinds or reading.shot_times is not None:
        return [], [
            segment_of(Path(f"trace-{n}"), IN_MEMORY, trace.stats, partial(_slice, trace.data))
            for n, trace in enumerate(traces, 1)
        ]
    n_samples = max(len(trace.data) for trace in traces)
    samples = np.zeros((len(traces), n_samples), np.float32)
    for row, trace in zip(samples, traces, strict=True):
        row[: len(trace.data)] = trace.data
    # The stream may have been resampled since its headers were read.
    reading = replace(reading, dt=reading.dt or min(float(traces[0].stats.delta), 0.1))
    if kinds[0] == "seg2":
        strings = [{key: str(value) for key, value in t.stats.seg2.items()} for t in traces]
        record = seg2_record(path, strings[0], strings, n_samples, samples.__getitem__, reading)
    else:
        headers = _segy_headers(stream, [trace.stats[kinds[0]] for trace in traces], kinds[0])
        record = segy_record(path, headers, n_samples, samples.__getitem__, reading)
    if kinds[0] == "seg2" and record.headers["shot"].nunique() == 1:
        record.headers["shot"] = _seg2_shots(strings)
    if reading.first_sample is None:
        record.headers["first_sample_s"] += [_cut_off(trace, kinds[0]) for trace in traces]
    if len({trace.stats.delta for trace in traces}) > 1:
        record.headers["dt_s"] = [trace.stats.delta for trace in traces]
    return [replace(record, format=IN_MEMORY)], []


def _seg2_shots(strings: list[dict[str, str]]) -> np.ndarray:
    """A new shot starts with another time of recording, or where the first channel returns."""
    channels, files = (
        [tuple(map(trace.get, keys)) for trace in strings]
        for keys in (
            ("CHANNEL_NUMBER", "RECEIVER", "REGISTRATION_DIRECTION"),
            ("ACQUISITION_DATE", "ACQUISITION_TIME"),
        )
    )
    returns = [before != now == channels[0] for before, now in pairwise(channels)]
    changes = [before != now for before, now in pairwise(files)]
    return np.cumsum([1, *np.logical_or(returns, changes)])


def _cut_off(trace: Any, kind: str) -> float:
    """The seconds that ObsPy has trimmed off a trace's start, which its headers do not show."""
    from obspy import UTCDateTime
    from obspy.io.seg2.seg2 import _parse_date_and_time

    if not any(re.search(r"(trim|split)\(", step) for step in trace.stats.get("processing", [])):
        return 0.0
    header, start = trace.stats[kind], UTCDateTime(0)
    if "ACQUISITION_DATE" in header and "ACQUISITION_TIME" in header:
        start = _parse_date_and_time(header.ACQUISITION_DATE, header.ACQUISITION_TIME)
    elif kind != "seg2" and (year := (words := header.trace_header).year_data_recorded) > 0:
        year += 0 if year >= 100 else 2000 if year < 30 else 1900
        hours = 24 * max(words.day_of_year - 1, 0) + words.hour_of_day
        start = UTCDateTime(year, 1, 1) + 60 * (60 * hours + words.minute_of_hour)
        start += words.second_of_minute
    if abs(cut := float(trace.stats.starttime - start)) > _MAX_CUT:
        raise InputError(
            "the stream has been trimmed, and its start time is not that of its headers, so time "
            "zero is not known; give first_sample"
        )
    return cut


def _unbroken(trace: Any) -> list[Any]:
    """A trace's runs between its gaps. ObsPy would log the split in the caller's own trace."""
    return list(trace.copy().split()) if np.ma.isMaskedArray(trace.data) else [trace]


def _slice(data: np.ndarray, first: int, count: int) -> np.ndarray:
    return np.asarray(data[first : first + count])


def _segy_headers(stream: Any, stats: list[Any], kind: str) -> SegyHeaders:
    from obspy.io.segy.header import BINARY_FILE_HEADER_FORMAT, TRACE_HEADER_FORMAT

    names = {start + 1: name for _, name, _, start in TRACE_HEADER_FORMAT}
    words = {
        field: np.array([getattr(s.trace_header, names[byte], 0) for s in stats]).astype(dtype)
        for field, (byte, dtype) in FIELDS.items()
    }
    header = getattr(stream, "stats", {}).get("binary_file_header", {})
    starts = 3201 + np.cumsum([0, *(size for size, *_ in BINARY_FILE_HEADER_FORMAT)])
    values = {
        int(byte): header.get(name, 0)
        for byte, (_, name, _) in zip(starts, BINARY_FILE_HEADER_FORMAT, strict=False)
    }
    # Without the file's header the revision is not known, so its time scalar is trusted.
    mark = int(values[3501] if header else 256).to_bytes(4, "big", signed=True)[2:]
    revision = None if kind == "su" else min(revision_of(bytes(3500) + mark), 1)
    return SegyHeaders(words, {}, lambda byte, _: values.get(byte, 0), revision)
