"""Gathering the segments of many nodes into a record for each shot."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.config.read import DEGREES, METRES_IN, Read
from fbpick.core.errors import InputError
from fbpick.core.findings import Finding, distinct, name_numbers
from fbpick.core.messages import format_list
from fbpick.core.table import GAP, NOT_RECORDING
from fbpick.io.clocks import format_time
from fbpick.io.records.record import COMPONENT, EXCLUDED, GAIN, Record, header_table, unless_all
from fbpick.io.records.segment import Segment, natural_order, told_apart

SHOT_TIME = "shot_time_s"
# Traces that are longer than this many seconds are continuous, and not cut at a shot.
_MAX_CUT_LENGTH = 30.0
_BEFORE_SHOT = 0.05
# A step in a node's times of less than this many seconds is its clock's, and not a gap.
_MAX_CLOCK_STEP = 0.1
_CHECK_TIMES = (
    "Check that the shot times are in UTC, and not in local time or GPS time, which is 18 s ahead."
)


class NeedsShotTimesError(InputError):
    """Continuous records were given without the times at which to cut them."""

    segments: list[Segment]


def describe_segments(segments: list[Segment]) -> dict[str, Any]:
    """What some continuous records hold, as `fbpick.info` gives it."""
    return {
        "format": ", ".join(dict.fromkeys(segment.format for segment in segments)),
        "n_files": len({segment.path for segment in segments}),
        "nodes": format_list(list(dict.fromkeys(segment.node for segment in segments))),
        "components": ", ".join(dict.fromkeys(s.component or "unmarked" for s in segments)),
        "n_segments": len(segments),
        "dt_s": min(segment.dt for segment in segments),
        "time_utc": [
            format_time(min(segment.start for segment in segments)),
            format_time(max(segment.end for segment in segments)),
        ],
    }


def cut_shots(
    path: Path, segments: list[Segment], shots: pd.DataFrame | None, reading: Read
) -> list[Record]:
    """A record for each of the ``shots``, which have a ``name`` and a ``time`` in nanoseconds.

    Without them, the traces must be cut already. Every record has the same channels, one for each
    component of each node.
    """
    segments = told_apart(segments)
    channels = _channels(path, segments)
    dt = min(segment.dt for segment in segments)
    if shots is None:
        return _gather_cut_traces(path, segments, channels, dt, reading)
    before, records = round(_BEFORE_SHOT / dt), []
    n_samples = before + round(reading.record_length / dt) + 1
    for name, time in zip(shots["name"], shots["time"].tolist(), strict=True):
        window = time, -before * dt, dt, n_samples
        records.append(_record(path / name, channels, channels, *window, reading))
    excluded = np.array([record.headers[EXCLUDED] for record in records])
    if (excluded != "").all():
        first, last = min(s.start for s in segments), max(s.end for s in segments)
        raise InputError(
            f"{reading.shot_times}: its shots are from {format_time(shots['time'].min())} to "
            f"{format_time(shots['time'].max())}, but the nodes recorded none of them between "
            f"{format_time(first)} and {format_time(last)}. {_CHECK_TIMES}"
        )
    findings = _gap_findings(channels, excluded) + _clock_findings(channels)
    return [replace(records[0], findings=findings), *records[1:]]


def _channels(path: Path, segments: list[Segment]) -> list[list[Segment]]:
    """The segments of each component of each node, in order of time."""

    def key(segment: Segment) -> tuple[object, ...]:
        place = np.nan_to_num(segment.line), natural_order(segment.node)
        return *place, segment.component, segment.code

    ordered = sorted(segments, key=lambda segment: (*key(segment), segment.start))
    channels = [list(group) for _, group in groupby(ordered, key)]
    for channel in channels:
        if any(a.serial != b.serial and a.end > b.start for a, b in pairwise(channel)):
            serials = {segment.serial for segment in channel}
            raise InputError(
                f"{path}: the nodes {format_list(sorted(serials))} are all at station "
                f"{channel[0].node} at the same time"
            )
        for a, b in pairwise(channel):
            if a.format == "SmartSolo" and not a.component and a.end - b.start > 2e9 * a.dt:
                raise InputError(
                    f"{b.path}: it has the same node and time as {a.path.name}. SmartSolo's "
                    "components are known by their files' names, so end these in .Z.segd, .N.segd "
                    "and .E.segd"
                )
    return channels


def _gather_cut_traces(
    path: Path, segments: list[Segment], channels: list[list[Segment]], dt: float, reading: Read
) -> list[Record]:
    of_nodes = segments[0].format.startswith(("Fairfield", "SmartSolo"))
    if of_nodes or any(s.dt * s.n_samples > _MAX_CUT_LENGTH for s in segments):
        first, last = describe_segments(segments)["time_utc"]
        error = NeedsShotTimesError(
            f"{path}: these are continuous {segments[0].format} records, from {first} to {last} "
            "UTC. Give --shot-times FILE, a table of each shot's time and position, to cut them "
            "into shot records"
        )
        error.segments = segments
        raise error

    def zero(segment: Segment) -> int:
        return segment.start if segment.shot_time is None else segment.shot_time

    shots: list[list[Segment]] = []
    for segment in sorted(segments, key=lambda s: (natural_order(s.event), zero(s))):
        lead = shots[-1][0] if shots else None
        if not (lead and segment.event == lead.event and zero(segment) - zero(lead) < 1e9 * dt):
            shots.append([])
        shots[-1].append(segment)
    if len(shots) > 1 and len(channels) > 1 and max(map(len, shots)) == 1:
        raise InputError(
            f"{path}: no two of its traces have the same time zero, so they cannot be gathered "
            "into shots; give --shot-times FILE"
        )
    records, row_of = [], {s: row for row, channel in enumerate(channels) for s in channel}
    for number, shot in enumerate(shots, 1):
        own: list[list[Segment]] = [[] for _ in channels]
        for segment in shot:
            if own[row_of[segment]]:
                raise InputError(
                    f"{segment.path}: it has the same station, component and time as "
                    f"{own[row_of[segment]][0].path.name}, so their shots cannot be told apart"
                )
            own[row_of[segment]].append(segment)
        time, start = zero(shot[0]), max(segment.start for segment in shot)
        n_samples = round((min(segment.end for segment in shot) - start) / 1e9 / dt)
        if n_samples < 2:
            raise InputError(f"{shot[0].path}: the traces of its shot do not overlap in time")
        window = time, round((start - time) / 1e9, 6), dt, n_samples
        records.append(_record(path / f"shot-{number}", channels, own, *window, reading))
    note = (
        "no shot times were given, so time zero of each shot is taken as the origin or reference "
        "time of its traces, or else as their first sample. To change that, give --first-sample or "
        "--shot-times"
    )
    return [replace(r, notes=[note] * (reading.first_sample is None)) for r in records]


def _record(
    path: Path,
    channels: list[list[Segment]],
    available: list[list[Segment]],
    time: int,
    first_sample: float,
    dt: float,
    n_samples: int,
    reading: Read,
) -> Record:
    """The record of one window, in which each channel has some ``available`` segments."""
    low = time + round(1e9 * first_sample)
    high = low + round(1e9 * dt * (n_samples - 1))
    pieces = [[s for s in own if s.start <= high and s.end > low] for own in available]
    excluded = [
        _why_missing(own, found, low, high) for own, found in zip(available, pieces, strict=True)
    ]
    nodes = [(found or channel)[0] for found, channel in zip(pieces, channels, strict=True)]
    in_degrees = any(node.unit == DEGREES for node in nodes)
    metres = 1.0 if in_degrees else METRES_IN.get(reading.units or "", 1.0)
    headers = header_table(
        1,
        metres * np.array([node.source for node in nodes], float),
        metres * np.array([node.position for node in nodes], float),
        np.full(len(nodes), first_sample),
        reading.dt or dt,
        receiver_station=[node.node for node in nodes],
        serial=unless_all([node.serial for node in nodes], ""),
        line=None if np.isnan(lines := [node.line for node in nodes]).any() else lines,
        **{GAIN: unless_all([node.gain for node in nodes], 1.0), SHOT_TIME: time / 1e9},
        **{COMPONENT: unless_all([node.component for node in nodes], ""), EXCLUDED: excluded},
    )
    read = partial(_read_windows, pieces, low, dt, n_samples)
    files = tuple(dict.fromkeys(segment.path for found in pieces for segment in found))
    unit = DEGREES if in_degrees else reading.units or "m"
    return Record(path, nodes[0].format, n_samples, headers, read, unit=unit, sources=files)


def _why_missing(own: list[Segment], pieces: list[Segment], low: int, high: int) -> str:
    reached = low
    for piece in pieces:
        if piece.start > reached + 1.5e9 * piece.dt:
            break
        reached = max(reached, piece.end)
    if pieces and reached >= high:
        return ""
    return GAP if own and own[0].start <= low and high <= max(s.end for s in own) else NOT_RECORDING


def _read_windows(
    pieces: list[list[Segment]], low: int, dt: float, n_samples: int, rows: np.ndarray
) -> np.ndarray:
    """Each channel's samples at the shot's own times, which may lie between the node's."""
    from scipy.interpolate import CubicSpline

    samples = np.zeros((len(rows), n_samples), np.float32)
    for out, row in zip(samples, rows, strict=True):
        for piece in pieces[row]:
            index = ((low - piece.start) / 1e9 + dt * np.arange(n_samples)) / piece.dt
            earliest = -1.5 if piece is pieces[row][0] else -0.5
            inside = (index > earliest) & (index < piece.n_samples + 1)
            if not inside.any():
                continue
            index = np.clip(index[inside], 0, piece.n_samples - 1)
            first = max(int(index[0]) - 4, 0)
            values = piece.read(first, min(int(index[-1]) + 6, piece.n_samples) - first)
            if np.abs(index - index.round()).max() < 1e-3 or len(values) < 4:
                out[inside] = values[index.round().astype(int) - first]
            else:
                values = np.nan_to_num(values, posinf=0, neginf=0).astype(float)
                with np.errstate(over="ignore"):
                    out[inside] = CubicSpline(first + np.arange(len(values)), values)(index)
    return samples


def _gap_findings(channels: list[list[Segment]], excluded: np.ndarray) -> list[Finding]:
    findings, missing = [], excluded != ""
    if len(unheard := np.flatnonzero(missing.all(axis=1)) + 1):
        message = f"No node was recording during {name_numbers('shot', unheard)}."
        findings.append(Finding("timing", message, _CHECK_TIMES, distinct(unheard)))
    missing[unheard - 1] = False
    for reason, what, action in (
        (GAP, "a gap in the record during", "Check that all the files of those nodes are there."),
        (NOT_RECORDING, "no record of", "Unless they were not deployed then, check their files."),
    ):
        shots, rows = np.nonzero(missing & (excluded == reason))
        if len(rows):
            message = (
                f"{_name_nodes(channels, rows)} {what} {name_numbers('shot', shots + 1)}. "
                f"Those {len(rows)} trace(s) are left out."
            )
            numbers = distinct(shots + 1), distinct(rows + 1)
            findings.append(Finding("picks", message, action, *numbers))
    return findings


def _clock_findings(channels: list[list[Segment]]) -> list[Finding]:
    faults = defaultdict(list)
    for row, channel in enumerate(channels):
        steps = [(b.start - a.end) / 1e9 for a, b in pairwise(channel)]
        # Files often repeat the sample at which they meet.
        steps = [s for s in steps if abs(s) < _MAX_CLOCK_STEP and abs(s + channel[0].dt) > 1e-6]
        step = max(steps, key=abs, default=0.0)
        jump = [f"jumps by {1e3 * step:.1f} ms"] * (abs(step) > max(0.5 * channel[0].dt, 2e-4))
        for fault in {segment.clock for segment in channel if segment.clock}.union(jump):
            faults[fault].append(row)
    action = (
        "The picks of those nodes may be wrong by the size of the clock error. Correct the times "
        "with the manufacturer's software."
    )
    findings = []
    for fault, rows in list(faults.items())[:10]:
        message = f"{_name_nodes(channels, rows)} a clock that {fault}."
        findings.append(Finding("timing", message, action, channels=distinct(np.add(rows, 1))))
    return findings


def _name_nodes(channels: list[list[Segment]], rows: Sequence[int] | np.ndarray) -> str:
    names = list(dict.fromkeys(channels[row][0].node for row in sorted(rows)))
    return f"Node {names[0]} has" if len(names) == 1 else f"Nodes {format_list(names)} have"
