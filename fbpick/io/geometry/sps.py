"""SPS 2.1: source, receiver and relation files, in fixed columns."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import POSITIONS, RECEIVER, SOURCE
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.text import read_lines, refuse_rows

# First and last column of each field, from 1.
_POINT_FIELDS = {"line": (2, 11), "point": (12, 21), "index": (24, 24), "depth": (31, 34)}
_POINT_FIELDS |= {"x": (47, 55), "y": (56, 65), "z": (66, 71)}
_RELATION_FIELDS = {"field_record": (8, 15), "line": (18, 27), "point": (28, 37), "index": (38, 38)}
_RELATION_FIELDS |= {"first": (39, 43), "last": (44, 48), "step": (49, 49), "spread": (50, 59)}
_RELATION_FIELDS |= {"from": (60, 69), "to": (70, 79), "spread_index": (80, 80)}
_DEFAULTS = {"index": 1.0, "spread_index": 1.0, "step": 1.0, "depth": 0.0}
_KEY = ["line", "point", "index"]


def sps_kind(path: Path) -> str:
    """``S``, ``R`` or ``X`` for an SPS file of that kind; else an empty string."""
    with path.open("rb") as stream:
        lines = stream.read(2**16).decode("latin-1").splitlines()
    first = next((line for line in lines if line.strip() and not line.startswith("H")), "")
    return (
        first[0] if re.match(r"[SRX][ 0-9A-Za-z]{6}[ 0-9.]{8}", first) and len(first) > 70 else ""
    )


def is_sps(path: PathLike) -> bool:
    """Whether this is an SPS file, or a folder, which is then taken to hold some."""
    return Path(path).is_dir() or bool(sps_kind(require_file(path)))


def read_sps(path: PathLike) -> pd.DataFrame:
    """Positions and receiver ``line``, indexed by field record and channel.

    ``path`` is one of the three files or their folder. A source lies at its depth.
    """
    files = _find_files(Path(path))
    sources, receivers = (
        _read_records(files[kind], kind, _POINT_FIELDS).drop_duplicates() for kind in "SR"
    )
    for kind, points in (("S", sources), ("R", receivers)):
        refuse_rows(files[kind], points.duplicated(_KEY), "this point already has a different row")
        points["z"] -= points["depth"]
    relations = _read_records(files["X"], "X", _RELATION_FIELDS)
    n_channels = (relations["last"] - relations["first"]) // relations["step"] + 1
    refuse_rows(files["X"], ~n_channels.between(1, 10**5), "the channels do not run upwards")
    traces = relations.loc[relations.index.repeat(n_channels)]
    channel_index = traces.groupby(level=0).cumcount()
    fraction = channel_index / np.maximum(n_channels.loc[traces.index] - 1, 1)
    station = (traces["from"] + fraction * (traces["to"] - traces["from"])).round(2)
    keys = {
        "S": [traces[n] for n in _KEY],
        "R": [traces["spread"], station, traces["spread_index"]],
    }
    table = pd.DataFrame({"line": traces["spread"]})
    for kind, points, names in (("S", sources, SOURCE), ("R", receivers, RECEIVER)):
        matched = points.set_index(_KEY).reindex(pd.MultiIndex.from_arrays(keys[kind]))
        table[names] = matched[["x", "y", "z"]].to_numpy()
        refuse_rows(files["X"], table[names[0]].isna(), f"a point is not in {files[kind].name}")
    index = pd.MultiIndex.from_arrays(
        [traces["field_record"], traces["first"] + traces["step"] * channel_index]
    )
    refuse_rows(files["X"], pd.Series(index.duplicated(), traces.index), "a channel comes twice")
    return table.set_index(index)


def apply_sps(headers: pd.DataFrame, path: PathLike) -> None:
    """Give each trace the positions of its field record and channel, in place.

    Where the headers have no such numbers, they come from the file's name and the trace's place.
    """
    seismic = ~headers["auxiliary"]
    number_in_name = pd.to_numeric(headers["file"].str.extract(r"([0-9]+)\D*(?:\.\w+)?$")[0])
    record = headers["field_record"].where(headers["field_record"] > 0, number_in_name)
    trace_number = seismic.groupby(headers["shot"]).cumsum()
    channel = headers["field_channel"].where(headers["field_channel"] > 0, trace_number)
    geometry = read_sps(path).reindex(pd.MultiIndex.from_arrays([record, channel]))
    missing = np.flatnonzero(geometry["line"].isna().to_numpy() & seismic)
    if len(missing):
        row = missing[0]
        raise InputError(
            f"{path}: no relation for field record {record[row]:g}, channel {channel[row]:g} of "
            f"{headers['file'][row]} ({len(missing)} traces lack one)"
        )
    headers[[*POSITIONS, "line"]] = geometry[[*POSITIONS, "line"]].to_numpy()


def _find_files(path: Path) -> dict[str, Path]:
    folder = path if path.is_dir() else path.parent
    kinds = {file: sps_kind(file) for file in sorted(folder.iterdir()) if file.is_file()}
    files = {}
    for kind in "SRX":
        candidates = [path] if kinds.get(path) == kind else [f for f in kinds if kinds[f] == kind]
        candidates = [file for file in candidates if file.stem == path.stem] or candidates
        if len(candidates) != 1:
            raise InputError(
                f"{folder}: one SPS {kind} file is needed here, but there are {len(candidates)}"
            )
        files[kind] = candidates[0]
    return files


def _read_records(path: Path, kind: str, fields: dict[str, tuple[int, int]]) -> pd.DataFrame:
    text = read_lines(path)
    if not any(line.startswith("H00") and "2.1" in line for line in text[:200]):
        raise InputError(f"{path}: its H00 record does not say SPS 2.1, and older columns differ")
    lines = pd.Series(text, np.arange(1, len(text) + 1))
    lines = lines[lines.str.startswith(kind)]
    table = pd.DataFrame(index=lines.index)
    for name, (first, last) in fields.items():
        cells = lines.str[first - 1 : last].str.strip()
        values = pd.to_numeric(cells, errors="coerce").astype(float)
        table[name] = values.mask(cells == "", _DEFAULTS.get(name, np.nan))
        refuse_rows(path, ~np.isfinite(table[name]), f"columns {first}-{last} must hold a number")
    feet = any(line.startswith("H20") and re.search("f[eo]{2}t", line.lower()) for line in text)
    if feet and kind != "X":
        table[["x", "y", "z", "depth"]] *= 0.3048
    return table
