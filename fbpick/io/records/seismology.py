"""miniSEED and SAC, through ObsPy."""

import re
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.config.read import DEGREES
from fbpick.core.errors import InputError, require_extra
from fbpick.io.records.segment import NOWHERE, ORIENTATIONS, Segment, paste
from fbpick.io.records.segy_file import bytes_at

MINISEED, SAC = "miniSEED", "SAC"
_SAC_HEAD = 632
_MINISEED_START = re.compile(rb"[0-9 \0]{6}[DRQM][ \0][ -~\0]{12}")
# A record's time is in doubt if this bit of its quality flags is set.
_FLAGS_BYTE, _TIME_IN_DOUBT = 38, 0x80


def seismology_format(head: bytes) -> str | None:
    """``miniSEED`` or ``SAC`` for a file that starts with these bytes, or None."""
    dated = len(head) > 48 and max(head[24:27]) <= 60 and 7 in head[20:22]
    if dated and _MINISEED_START.match(head):
        return MINISEED
    return SAC if _sac_order(head) else None


def read_segments(path: Path, name: str, head: bytes) -> list[Segment]:
    """The unbroken runs in a file of that format. No samples are decoded yet."""
    require_extra("obspy", "nodes", f"{path}: {name}")
    with _reading(path, name):
        traces = _read(path, name, headonly=True)
    if name == SAC:
        stats = traces[0].stats
        if stats.sac.get("iftype", 1) != 1 or not stats.sac.get("leven", 1):
            raise InputError(f"{path}: this SAC file is not an evenly sampled time series")
        if path.stat().st_size < _SAC_HEAD + 4 * stats.npts:
            raise InputError(f"{path}: the SAC file is cut short")
        return [segment_of(path, name, stats, partial(_read_sac, path, _sac_order(head)))]
    alone = len({trace.id for trace in traces}) == 1
    ordered = alone and len(traces) == 1
    doubt = "is marked as questionable" if head[_FLAGS_BYTE] & _TIME_IN_DOUBT else ""
    segments = []
    for trace in traces:
        stats, channel = trace.stats, None if alone else trace.id
        if stats.npts and stats.sampling_rate > 0:
            read = partial(_read_miniseed, path, channel, stats.starttime.ns, stats.delta, ordered)
            segments.append(segment_of(path, name, stats, read, doubt))
    return segments


def segment_of(
    path: Path, name: str, stats: Any, read: Callable[[int, int], np.ndarray], clock: str = ""
) -> Segment:
    """The segment that the ``stats`` of an ObsPy trace describe."""
    start, sac = stats.starttime.ns, stats.get("sac", {})
    if not (1e-7 < stats.delta < 1e3 and abs(start) < 2**62 and stats.npts > 0):
        raise InputError(
            f"{path}: the sample interval, trace length or start time in its header is not valid"
        )
    shot_time, position, source, unit = None, NOWHERE, NOWHERE, "m"
    if "b" in sac:
        with _reading(path, name):
            # The origin is kept in single precision.
            shot_time = _reference_time(stats) + 1000 * round(1e6 * float(sac.get("o", 0.0)))
        if abs(shot_time) >= 2**62:
            raise InputError(f"{path}: the origin time in its header is not valid")
    place = stats.get("coordinates", {})
    if "stla" in sac and "stlo" in sac:
        position, unit = _sac_position(sac, "st"), DEGREES
        source = _sac_position(sac, "ev") if "evla" in sac and "evlo" in sac else NOWHERE
    elif "latitude" in place and "longitude" in place:
        position = place["longitude"], place["latitude"], place.get("elevation", 0.0)
        unit = DEGREES
    elif "x" in place:
        position = (place["x"], place.get("y", 0.0), place.get("elevation", place.get("z", 0.0)))
    component = ORIENTATIONS.get(stats.channel[-1:].upper(), "")
    if stats.channel.isdigit():
        component = ""
    elif "cmpinc" in sac and abs(sac["cmpinc"] - 90) < 45 and component in ("", "vertical"):
        component = "horizontal"
    node = ".".join(filter(None, [stats.station, stats.location.lstrip("0-")])) or path.stem
    return Segment(
        path,
        name,
        f"{node}.{stats.channel}" if stats.channel.isdigit() else node,
        component,
        start,
        float(stats.delta),
        int(stats.npts),
        read,
        gain=float(stats.calib) if 1e-30 < abs(stats.calib) < 1e30 else 1.0,
        position=position,
        source=source,
        unit=unit,
        shot_time=shot_time,
        event=str(sac.get("kevnm", "")).strip(),
        clock=clock,
        code=".".join([stats.network, stats.station, stats.location.lstrip("0-"), stats.channel]),
    )


def _reference_time(stats: Any) -> int:
    """The time that a SAC header counts from. It stands even if the trace has been trimmed."""
    from obspy.io.sac.util import SacHeaderTimeError, get_sac_reftime

    try:
        return int(get_sac_reftime(stats.sac).ns)
    except SacHeaderTimeError:
        return 0


def _sac_position(sac: Any, prefix: str) -> tuple[float, float, float]:
    longitude, latitude, z = (float(sac.get(prefix + key, 0.0)) for key in ("lo", "la", "el"))
    return longitude, latitude, z - (float(sac.get("stdp", 0.0)) if prefix == "st" else 0.0)


def _sac_order(head: bytes) -> str:
    for order in "<>" if len(head) >= _SAC_HEAD else "":
        (delta,) = struct.unpack_from(order + "f", head)
        version, _, _, count = struct.unpack_from(order + "4i", head, 304)
        unset = struct.pack(order + "f", -12345.0) in head[:280]
        if version in (6, 7) and count > 0 and delta > 0 and unset:
            return order
    return ""


def _read(path: Path, name: str, **options: Any) -> Any:
    # ObsPy's general reader would take the path for a pattern or a URL.
    if name == SAC:
        from obspy.io.sac.core import _read_sac

        return _read_sac(str(path), fsize=False, **options)
    from obspy.io.mseed.core import _read_mseed

    return _read_mseed(str(path), **options)


@contextmanager
def _reading(path: Path, name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # ObsPy raises plain exceptions, among others.
        raise InputError(f"{path}: the {name} file is damaged ({error})") from error


def _read_sac(path: Path, order: str, first: int, count: int) -> np.ndarray:
    with path.open("rb") as stream:
        return np.frombuffer(bytes_at(stream, _SAC_HEAD + 4 * first, 4 * count), order + "f4")


def _read_miniseed(
    path: Path, channel: str | None, start: int, dt: float, ordered: bool, first: int, count: int
) -> np.ndarray:
    samples = np.full(count, np.nan, np.float32)
    with _reading(path, MINISEED):
        from obspy import UTCDateTime

        low, high = (UTCDateTime(ns=start + round(1e9 * dt * k)) for k in (first, first + count))
        options = {"starttime": low, "endtime": high, "sourcename": channel}
        for trace in _read(path, MINISEED, use_bisection=ordered, **options):
            paste(samples, trace.data, round((trace.stats.starttime - low) / dt))
    return samples
