"""What the header strings of a SEG-2 file mean."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from fbpick.config.read import DEGREES, Read
from fbpick.core.errors import InputError
from fbpick.core.units import FOOT, METRES_IN
from fbpick.io.records.record import APPLIED, COMPONENT, GAIN, Record, header_table, unless_all

_AUXILIARY = ("TEST_DATA", "UPHOLE")
_METRES_PER_UNIT = {"MET": 1.0, "FEE": FOOT, "FOO": FOOT, "CEN": 0.01, "INC": 0.0254}
_METRES_PER_UNIT |= {"M": 1.0, "FT": FOOT, "CM": 0.01}
# The first of these that RECEIVER or REGISTRATION_DIRECTION matches is the trace's component.
_COMPONENTS = {
    "vertical": r"VERTICAL|^Z$",
    "pressure": "HYDROPHONE|PRESSURE",
    "crossline": r"\bSH_|CROSS_?LINE|TRANSVERSE|^Y$",
    "inline": r"\bSV_|IN_?LINE|RADIAL|^X$",
    "horizontal": "HORIZONTAL",
}
# In seconds.
_MAX_STATIC, _MIN_SKEW = 1.0, 0.00025
_NOT_SHOT_RECORDS = ("CDP_GATHER", "CDP_STACK", "COMMON_OFFSET", "COMMON_RECEIVER")


class _Strings:
    """The strings of each trace, a keyword at a time."""

    def __init__(self, path: Path, traces: Sequence[Mapping[str, str]]) -> None:
        self.path, self.traces = path, traces
        self.keys = set[str]().union(*traces)

    def texts(self, key: str) -> np.ndarray:
        return np.array([trace.get(key, "").upper() for trace in self.traces], object)

    def numbers(self, key: str, count: int = 1, strict: bool = True) -> np.ndarray:
        """The values ``[trace, count]``, padded with zeros; NaN where the string is absent."""
        if key not in self.keys:
            return np.full((len(self.traces), count), np.nan)
        values = np.array([_parse(trace.get(key, ""), count) for trace in self.traces])
        for row in np.flatnonzero(np.isnan(values).any(axis=1)).tolist() if strict else ():
            if text := self.traces[row].get(key):
                raise InputError(f"{self.path}: {key} is {text!r}, which is not a number")
        return values

    def number(self, key: str, default: float = np.nan) -> np.ndarray:
        """One value for each trace, or the default where it has none that can be read."""
        return np.nan_to_num(self.numbers(key, strict=False)[:, 0], nan=default)


def seg2_record(
    path: Path,
    file_strings: Mapping[str, str],
    trace_strings: Sequence[Mapping[str, str]],
    n_samples: int,
    read: Callable[[np.ndarray], np.ndarray],
    reading: Read,
) -> Record:
    """The record that the strings of a file and of its traces describe."""
    strings, notes, position_notes = _Strings(path, trace_strings), list[str](), list[str]()
    intervals = reading.dt or strings.numbers("SAMPLE_INTERVAL")[:, 0]
    delays = np.nan_to_num(strings.numbers("DELAY")[:, 0])
    if reading.first_sample is None:
        delays = _first_samples(strings, file_strings, delays, intervals, notes)
    applied = np.nan_to_num(strings.numbers("STATIC_CORRECTIONS", 3, strict=False)[:, 2])
    if np.abs(applied).max() > _MAX_STATIC:
        notes.append(
            "STATIC_CORRECTIONS is too large to be in seconds, so those statics are not undone"
        )
        applied[:] = 0.0

    units = file_strings.get("UNITS", "not stated")
    scale = {**METRES_IN, DEGREES: 1.0}.get(reading.units or "")
    scale = scale or _METRES_PER_UNIT.get(units[:3].upper(), np.nan)
    datum = np.outer(strings.number("DATUM", 0.0), [0, 0, 1])
    sources, receivers = (
        (strings.numbers(f"{end}_LOCATION", 3) + datum) * scale for end in ("SOURCE", "RECEIVER")
    )
    if np.any(receivers[:, 1] != 0) and len(strings.texts("RECEIVER_LOCATION")[0].split()) == 2:
        position_notes.append(
            "its locations have two values, which the standard does not define; they are taken as "
            "x and y. If the second is an elevation, correct the table that fbpick geometry "
            "writes, and give it with --geometry"
        )
    kinds = strings.texts("TRACE_TYPE")
    auxiliary, dead = np.isin(kinds, _AUXILIARY), kinds == "DEAD"
    if auxiliary.all() or dead.all():
        notes.append(f"every trace has the TRACE_TYPE {kinds[0]}, but they are used all the same")
        auxiliary[:] = dead[:] = False
    receivers[dead & ~np.nan_to_num(receivers[:, :2]).any(axis=1)] = np.nan
    channels = strings.number("CHANNEL_NUMBER")
    if not (channels > 0).all() or len(np.unique(channels)) < len(channels):
        channels[:] = np.nan
    table = header_table(
        _shots(sources, auxiliary | dead, file_strings, notes),
        sources,
        receivers,
        delays - applied,
        intervals,
        auxiliary=auxiliary,
        field_record=strings.number("SHOT_SEQUENCE_NUMBER")[0],
        field_channel=channels,
        **{
            f"{end.lower()}_station": strings.number(f"{end}_STATION_NUMBER")
            for end in ("SOURCE", "RECEIVER")
            if f"{end}_STATION_NUMBER" in strings.keys
        },
        **{GAIN: unless_all(_gains(strings) * ~dead, 1.0), APPLIED: unless_all(applied, 0.0)},
        **{COMPONENT: unless_all(_components(strings), "")},
    )
    if "RADAR_DATA" in kinds:
        notes.append("its TRACE_TYPE is RADAR_DATA, but the picker is made only for seismic traces")
    if set(strings.texts("AMPLITUDE_RECOVERY")) - {"", "NONE"}:
        notes.append("a time-varying gain has been applied to its traces (AMPLITUDE_RECOVERY)")
    why = ""
    if np.isnan(scale):
        why = f"the unit of its positions is not known (UNITS is {units}); give --units"
    unit = DEGREES if reading.units == DEGREES else "ft" if scale == FOOT else "m"
    return Record(path, "SEG-2", n_samples, table, read, why, notes, position_notes, unit)


def _first_samples(
    strings: _Strings,
    file_strings: Mapping[str, str],
    delays: np.ndarray,
    intervals: np.ndarray | float,
    notes: list[str],
) -> np.ndarray:
    if "SUMMIT X" in file_strings.get("INSTRUMENT", "").upper() and (delays > 0).any():
        notes.append(
            "the Summit X One writes time before the trigger as a positive DELAY, so the first "
            f"sample is taken to be {delays.max():g} s before the shot. If that is wrong, give "
            "--first-sample"
        )
        delays = -np.abs(delays)
    # Geometrics writes a small skew in every file, which other programs ignore too.
    skews = strings.number("SKEW", 0.0)
    if (np.abs(skews) > np.maximum(intervals, _MIN_SKEW)).any():
        notes.append(
            "the SKEW in its headers is longer than one sample, so it is added to DELAY. If that "
            "is wrong, give --first-sample"
        )
        delays = delays + skews
    return delays


def _shots(
    sources: np.ndarray, loose: np.ndarray, file_strings: Mapping[str, str], notes: list[str]
) -> np.ndarray | int:
    """A file is one shot, unless its live traces name several sources."""
    if file_strings.get("TRACE_SORT", "").upper() in _NOT_SHOT_RECORDS:
        notes.append(f"its TRACE_SORT is {file_strings['TRACE_SORT']}, which is not a shot record")
    live = np.nan_to_num(sources[~loose])
    if not (live != live[:1]).any():
        sources[loose] = sources[~loose][0] if len(live) else sources[loose]
        return 1
    distinct, shots = np.unique(np.nan_to_num(sources), axis=0, return_inverse=True)
    return shots.ravel() if len(distinct) <= len(sources) / 3 and not loose.any() else 1


def _gains(strings: _Strings) -> np.ndarray:
    """What gives the voltage of one blow, with the sign of upward motion."""
    descaling = strings.number("DESCALING_FACTOR", 0.0)
    if not descaling.all():
        descaling = 10 ** (np.clip(strings.number("FIXED_GAIN", 0.0), -140, 140) / -20)
    polarity = np.where(strings.number("POLARITY", 1.0) < 0, -1, 1)
    return polarity * descaling / np.maximum(strings.number("STACK", 1.0), 1)


def _components(strings: _Strings) -> np.ndarray:
    key = "REGISTRATION_DIRECTION" if "REGISTRATION_DIRECTION" in strings.keys else "RECEIVER"
    texts = strings.texts(key)
    names = {
        text: next((name for name, words in _COMPONENTS.items() if re.search(words, text)), "")
        for text in set(texts)
    }
    return np.array([names[text] for text in texts], object)


@lru_cache(maxsize=1024)
def _parse(text: str, count: int) -> tuple[float, ...]:
    try:
        values = [float(word.replace(",", ".")) for word in text.split()[:count]]
    except ValueError:
        values = []
    if not values or not all(abs(value) < 1e30 for value in values):
        return (math.nan,) * count
    return (*values, *[0.0] * (count - len(values)))
