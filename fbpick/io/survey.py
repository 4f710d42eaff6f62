"""A survey: record files read lazily, a shot at a time."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.errors import InputError
from fbpick.gather import Gather
from fbpick.io import hardpicks, seg2, segy
from fbpick.io.files import PathLike, existing
from fbpick.io.geometry import HOW_TO_SUPPLY, read_geometry
from fbpick.io.record import Record
from fbpick.table import POSITIONS, SOURCE, TRACE, ends

log = logging.getLogger(__name__)

# The content decides a file's format. These names only tell a broken record, which stops the
# work, from a stray file, which is skipped.
_RECORD_SUFFIXES = {".sgy", ".segy", ".su", ".sg2", ".seg2", ".dat", ".hdf5"}
_FOREIGN = "not a SEG-Y, SU, SEG-2 or hardpicks file"


class Survey:
    """The shots of a record file, or of a folder of them. Samples are read only when asked for.

    ``survey[i]`` is the `Gather` of shot ``i + 1``, and iteration gives every gather in turn.

    Args:
        path: A record file, a folder of them, or a folder that holds ``records/``.
        geometry: A geometry table. By default, ``geometry.csv`` in the folder if there is one.

    Attributes:
        headers: A row a trace: ``file``, ``shot``, ``channel``, positions and ``first_sample_s``.
    """

    def __init__(self, path: PathLike, geometry: PathLike | None = None) -> None:
        self.path = Path(path)
        self.records = {record.path.name: record for record in _open_records(self.path)}
        for note in dict.fromkeys(n for record in self.records.values() for n in record.notes):
            log.warning("%s: %s", self.path, note)
        headers = pd.concat(map(_trace_table, self.records.values()), ignore_index=True)
        geometry = geometry or self.beside("geometry.csv")
        if geometry is not None:
            _apply_geometry(headers, geometry, whole_survey=self.path.is_dir())
        keys = ["file", "shot"] if geometry is None else ["file", "shot", *SOURCE[:2]]
        headers["shot"] = headers.groupby(keys, sort=False, dropna=False).ngroup() + 1
        self.headers = headers
        by_shot = headers.groupby("shot").indices
        self._rows = [np.asarray(by_shot[shot]) for shot in sorted(by_shot)]

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Gather]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Gather:
        headers = self.headers.iloc[self._rows[index]]
        record = self.records[headers["file"].iloc[0]]
        first_sample = headers["first_sample_s"].to_numpy()
        traces = record.read(headers["channel"].to_numpy() - 1)
        traces = _on_one_time_axis(traces, (first_sample - first_sample.min()) / record.dt)
        sources, receivers = ends(headers)
        known = bool(np.isfinite([sources, receivers]).all())
        return Gather(
            traces,
            record.dt,
            float(first_sample.min()),
            sources if known else None,
            receivers if known else None,
            headers["line"].to_numpy() if "line" in record.headers else None,
        )

    def rows(self, index: int) -> np.ndarray:
        """The rows of `headers` that gather ``index`` is made of."""
        return self._rows[index]

    def beside(self, name: str) -> Path | None:
        """The survey folder's file of that name, if there is one."""
        return self.path / name if (self.path / name).is_file() else None

    def require_positions(self) -> None:
        """Raise, saying how to supply them, unless every trace has its positions."""
        unknown = self.headers[POSITIONS].isna().any(axis=1)
        if unknown.any():
            record = self.records[self.headers["file"][unknown].iloc[0]]
            raise InputError(
                f"{record.path}: no usable source and receiver positions: "
                f"{_why_no_positions(record)}. {HOW_TO_SUPPLY}"
            )


def _open_records(path: Path) -> list[Record]:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        record = _open_record(path)
        if record is None:
            raise InputError(f"{path}: {_FOREIGN}")
        return [record]
    folder = path / "records" if (path / "records").is_dir() else path
    records, skipped = [], []
    for file in sorted(folder.iterdir(), key=_natural_order):
        if file.is_dir() or file.name.startswith(".") or file.suffix.lower() == ".csv":
            continue
        expected = file.suffix.lower() in _RECORD_SUFFIXES
        record = _open_record(file) if expected or file.stat().st_size else None
        if record is not None:
            records.append(record)
        elif expected:
            raise InputError(f"{file}: {_FOREIGN}; move it out of the folder")
        else:
            skipped.append(file.name)
    names = ", ".join(skipped[:5]) + (", ..." if len(skipped) > 5 else "")
    if not records:
        found = f"only {names}" if skipped else "nothing to read"
        raise InputError(f"{folder}: no SEG-Y, SU or SEG-2 records in this folder, {found}")
    if skipped:
        log.warning("%s: skipped %d file(s) that are not records: %s", folder, len(skipped), names)
    return records


def _open_record(path: Path) -> Record | None:
    with existing(path).open("rb") as stream:
        head = stream.read(segy.HEAD_BYTES)
    if seg2.is_seg2(head):
        return seg2.open_seg2(path)
    if hardpicks.is_hdf5(head):
        return None if path.suffix == ".nc" else hardpicks.open_hardpicks(path)
    file = segy.identify(path, head)
    return None if file is None else segy.open_segy(file)


def _natural_order(path: Path) -> list[str | int]:
    parts = re.split(r"([0-9]+)", path.name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def _why_no_positions(record: Record) -> str:
    sources, receivers = ends(record.headers)
    if record.why_no_positions:
        return record.why_no_positions
    if not np.isfinite([sources, receivers]).all():
        return "its headers lack them"
    if not np.ptp(receivers, axis=0).any() and (len(receivers) > 1 or not receivers.any()):
        return "its headers put every receiver at one point"
    return ""


def _trace_table(record: Record) -> pd.DataFrame:
    table = record.headers.copy()
    table.insert(0, "file", record.path.name)
    table.insert(1, "channel", np.arange(1, len(table) + 1))
    if _why_no_positions(record):
        table[POSITIONS] = np.nan
    return table


def _apply_geometry(headers: pd.DataFrame, path: PathLike, whole_survey: bool) -> None:
    geometry = read_geometry(path)
    traces = pd.MultiIndex.from_frame(headers[TRACE])
    # Table and headers may be in different frames, so one never fills the other's gaps.
    missing = ~traces.isin(geometry.index)
    if missing.any():
        file, channel = traces[missing][0]
        raise InputError(
            f"{path}: no row for {file}, channel {channel} ({missing.sum()} traces lack one)"
        )
    if whole_survey and len(geometry) > len(headers):
        log.warning("%s: %d row(s) match no trace", path, len(geometry) - len(headers))
    for name, values in geometry.reindex(traces).items():
        headers[name] = np.where(values.isna(), headers[name], values)


def _on_one_time_axis(traces: np.ndarray, late_by: np.ndarray) -> np.ndarray:
    """Resample traces that start ``late_by`` samples after the earliest onto its time axis."""
    if not late_by.any():
        return traces
    own = np.arange(traces.shape[1])
    common = np.arange(traces.shape[1] + int(np.ceil(late_by.max())))
    moved = [
        np.interp(common, own + s, trace, 0, 0) for trace, s in zip(traces, late_by, strict=True)
    ]
    return np.array(moved, np.float32)
