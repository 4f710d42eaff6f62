"""SPS, in revisions 0 and 2.1: source, receiver and relation files, in fixed columns."""

import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS, RECEIVER, SOURCE, SOURCE_DEPTH, UPHOLE
from fbpick.core.types import PathLike
from fbpick.core.units import METRES_IN, feet_named_in
from fbpick.io.files import require_file
from fbpick.io.record_names import number_in_name
from fbpick.io.text import decode, read_lines, refuse_rows

log = logging.getLogger(__name__)

# The first and last column of each field, from 1: in revision 2.1, and in revision 0.
_POINT_FIELDS = {
    "line": ((2, 11), (2, 17)),
    "point": ((12, 21), (18, 25)),
    "index": ((24, 24), (26, 26)),
    "static": ((27, 30), (29, 32)),
    "depth": ((31, 34), (33, 36)),
    "uphole": ((39, 40), (41, 42)),
    "water": ((41, 46), (43, 46)),
    "x": ((47, 55), (47, 55)),
    "y": ((56, 65), (56, 65)),
    "z": ((66, 71), (66, 71)),
}
_RELATION_FIELDS = {
    "field_record": ((8, 15), (8, 11)),
    "line": ((18, 27), (14, 29)),
    "point": ((28, 37), (30, 37)),
    "index": ((38, 38), (38, 38)),
    "first": ((39, 43), (39, 42)),
    "last": ((44, 48), (43, 46)),
    "step": ((49, 49), (47, 47)),
    "spread": ((50, 59), (48, 63)),
    "from": ((60, 69), (64, 71)),
    "to": ((70, 79), (72, 79)),
    "spread_index": ((80, 80), (80, 80)),
}
_DEFAULTS = {"index": 1.0, "spread_index": 1.0, "step": 1.0, "depth": 0.0}
# Nothing depends on these being right, so junk in them is passed over.
_LENIENT = ("static", "uphole", "water")
_KEY = ["line", "point", "index"]
_MAX_TRACES = 200_000_000


def sps_kind(path: Path) -> str:
    """``S``, ``R`` or ``X`` for an SPS file of that kind; else an empty string."""
    with path.open("rb") as stream:
        lines = decode(stream.read(2**16)).splitlines()
    first = next((line for line in lines if line.strip() and line[0] not in "HC"), "")
    headed = any(re.match("H[0-9]{2}", line) for line in lines[:5])
    pattern = r"[SRX][^,;\t]{45}[ 0-9.-]" if headed else r"[SRX][ 0-9A-Za-z]{6}[ 0-9.]{8}"
    return first[0] if re.match(pattern, first) and len(first) > 70 else ""


def is_sps(path: PathLike) -> bool:
    """Whether this is an SPS file, or a folder, which is then taken to hold some."""
    return Path(path).is_dir() or bool(sps_kind(require_file(path)))


def read_sps(path: PathLike, units: str | None = None) -> pd.DataFrame:
    """Each trace's positions, ``line``, shot depth and uphole time, by field record and channel.

    ``path`` is one of the three files or their folder. A source lies at its depth.
    """
    files = _find_files(Path(path))
    texts = {kind: read_lines(file) for kind, file in files.items()}
    headers = _header_values([line for text in texts.values() for line in text[:500]])
    original = _is_original(files["X"], headers)
    metres = METRES_IN.get(units or "") or _grid_unit(files["R"], headers)
    line_numbers: dict[str, float] = {}
    sources, receivers, relations = (
        _read_records(files[kind], texts[kind], kind, original, line_numbers) for kind in "SRX"
    )
    sources = _in_metres(files["S"], sources, metres)
    receivers = _in_metres(files["R"], receivers, metres)
    n_channels = (relations["last"] - relations["first"]) // relations["step"] + 1
    refuse_rows(
        files["X"],
        ~n_channels.between(1, 10**5),
        "the channel range must run from a lower to a higher number, and hold at most 100,000 "
        "channels",
    )
    if n_channels.sum() > _MAX_TRACES:
        raise InputError(
            f"{files['X']}: the relation file describes more than the limit of {_MAX_TRACES:,} "
            "traces"
        )
    traces = relations.loc[relations.index.repeat(n_channels)]
    channel_index = traces.groupby(level=0).cumcount()
    fraction = channel_index / np.maximum(n_channels.loc[traces.index] - 1, 1)
    station = (traces["from"] + fraction * (traces["to"] - traces["from"])).round(2)
    table = pd.DataFrame({"line": traces["spread"]})
    for kind, points, names, keys in (
        ("S", sources, SOURCE, [traces[name] for name in _KEY]),
        ("R", receivers, RECEIVER, [traces["spread"], station, traces["spread_index"]]),
    ):
        matched = points.set_index(_KEY).reindex(pd.MultiIndex.from_arrays(keys))
        table[names] = matched[["x", "y", "z"]].to_numpy()
        if kind == "S":
            table[SOURCE_DEPTH] = matched["depth"].to_numpy()
            table[UPHOLE] = 1e-3 * (matched["uphole"] * (matched["depth"] > 0)).to_numpy()
        cause = f"this relation refers to a point that is not in {files[kind].name}"
        refuse_rows(files["X"], table[names[0]].isna(), cause)
    channels = traces["first"] + traces["step"] * channel_index
    index = pd.MultiIndex.from_arrays([traces["field_record"], channels])
    twice = pd.Series(index.duplicated(), traces.index)
    refuse_rows(files["X"], twice, "a channel of this field record is listed twice")
    return table.set_index(index)


def apply_sps(headers: pd.DataFrame, path: PathLike, units: str | None) -> None:
    """Give each trace the positions of its field record and channel, in place.

    Where the headers have no such numbers, they come from the file's name and the trace's place.
    """
    seismic = ~headers["auxiliary"]
    in_name = headers["file"].map({name: number_in_name(name) for name in headers["file"].unique()})
    record = headers["field_record"].where(headers["field_record"] > 0, in_name)
    if record.groupby(headers["file"]).first().duplicated().any() and in_name.notna().all():
        record = in_name  # Some instruments give every file the same record number.
    trace_number = seismic.groupby(headers["shot"]).cumsum()
    channel = headers["field_channel"].where(headers["field_channel"] > 0, trace_number)
    geometry = read_sps(path, units).reindex(pd.MultiIndex.from_arrays([record, channel]))
    needed = (headers["excluded"] == "") & (headers.get("gain", 1) != 0)
    missing = np.flatnonzero(geometry["line"].isna().to_numpy() & needed)
    if len(missing):
        row = missing[0]
        raise InputError(
            f"{path}: the SPS relation file has no entry for field record {record[row]:g}, channel "
            f"{channel[row]:g} of {headers['file'][row]} ({len(missing)} traces have no entry)"
        )
    headers[[*POSITIONS, "line"]] = geometry[[*POSITIONS, "line"]].to_numpy()
    headers[SOURCE_DEPTH], upholes = np.nan_to_num(geometry[[SOURCE_DEPTH, UPHOLE]].to_numpy().T)
    headers[UPHOLE] = np.where(upholes > 0, upholes, headers.get(UPHOLE, 0.0))


def _find_files(path: Path) -> dict[str, Path]:
    folder = path if path.is_dir() else path.parent
    kinds = {file: sps_kind(file) for file in sorted(folder.iterdir()) if file.is_file()}
    files = {}
    for kind in "SRX":
        candidates = [path] if kinds.get(path) == kind else [f for f in kinds if kinds[f] == kind]
        candidates = [file for file in candidates if file.stem == path.stem] or candidates
        if len(candidates) != 1:
            raise InputError(
                f"{folder}: the folder must hold exactly one SPS {kind} file, but it holds "
                f"{len(candidates)}"
            )
        files[kind] = candidates[0]
    return files


def _header_values(lines: list[str]) -> dict[str, str]:
    """The text of each header record, by its number: ``H20`` and ``H200`` are both ``200``."""
    values: dict[str, str] = {}
    for line in lines:
        if match := re.match("H([0-9]{2})([0-9 ])", line):
            values.setdefault(match[1] + match[2].replace(" ", "0"), line[4:].strip())
    return values


def _is_original(path: Path, headers: dict[str, str]) -> bool:
    version = headers.get("000", "")
    is_original = bool(re.search(r"SPS ?0*[01]\b", version.upper()))
    # A date such as 12.15.21 or 2.1.2021 is no revision.
    if not is_original and not re.search(r"(?<![0-9])(?<![0-9]\.)0*2\.10*(?!\.?[0-9])", version):
        raise InputError(
            f"{path}: the SPS revision is not known, so the columns cannot be read. The H00 header "
            "record must say SPS 2.1 or SPS001"
        )
    return is_original


def _grid_unit(path: Path, headers: dict[str, str]) -> float:
    """The metres in a unit of the grid, from H201, or else from the free text of H20."""
    name = re.sub("(?i)description of grid units", "", headers.get("200", "")).strip(" ;")
    factor = re.search(r"[0-9]*\.[0-9]+|[0-9]+", headers.get("201", ""))
    stated, named = float(factor[0]) if factor else 0.0, feet_named_in(name)
    if stated and named and abs(stated / named - 1) > 1e-3:
        raise InputError(
            f"{path}: the header record H20 gives the unit as {name}, but H201 gives a unit of "
            f"{stated:g} m; give --units to say which is right"
        )
    if not stated and not named and name and not re.search(r"(?i)\bm\b|met(er|re)|n/a", name):
        raise InputError(
            f"{path}: the grid unit {name!r} is not recognised; give --units, or add an H201 "
            "header record with the factor that converts it to metres"
        )
    metres = stated or named or 1.0
    if metres != 1:
        log.warning(
            f"{path}: positions, elevations and depths are in units of {metres:.8g} m, and were "
            "converted to metres"
        )
    return metres


def _in_metres(path: Path, points: pd.DataFrame, metres: float) -> pd.DataFrame:
    points = points.drop_duplicates([*_KEY, "x", "y", "z", "depth"]).copy()
    twice = points.duplicated(_KEY)
    refuse_rows(path, twice, "this point is listed twice, with different positions or depths")
    if points["static"].any():
        log.warning(f"{path}: its field statics are not applied, since fbpick computes its own")
    if (points["water"] > 0).any():
        log.warning(
            f"{path}: its water depths are not used; give --water-level to include a water layer"
        )
    points[["x", "y", "z", "depth"]] *= metres
    return points.assign(z=points["z"] - points["depth"])


def _read_records(
    path: Path, text: list[str], kind: str, original: bool, line_numbers: dict[str, float]
) -> pd.DataFrame:
    """One file's records. Lines that have names get numbers, which are kept in ``line_numbers``."""
    lines = pd.Series(text, np.arange(1, len(text) + 1))
    lines = lines[lines.str.startswith(kind)]
    table = pd.DataFrame(index=lines.index)
    for name, places in (_RELATION_FIELDS if kind == "X" else _POINT_FIELDS).items():
        first, last = places[original]
        cells = lines.str[first - 1 : last].str.strip()
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        if name in ("line", "spread") and original:
            for label in cells[values.isna()].unique():
                values[cells == label] = line_numbers.setdefault(label, -1.0 - len(line_numbers))
        values = values.mask(cells == "", _DEFAULTS.get(name, np.nan))
        table[name] = np.nan_to_num(values, posinf=0, neginf=0) if name in _LENIENT else values
        refuse_rows(path, ~np.isfinite(table[name]), f"columns {first}-{last} must hold a number")
    return table
