"""The HDF5 layout of the hardpicks benchmark (hard-rock mining surveys)."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from fbpick.core.errors import InputError
from fbpick.io.records.record import Record, header_table
from tomography.utils.arrays import unique_rows

GROUP = "TRACE_DATA/DEFAULT"


def is_hdf5(head: bytes) -> bool:
    """Whether a file that starts with these bytes is HDF5."""
    return head.startswith(b"\x89HDF\r\n\x1a\n")


@dataclass(frozen=True)
class HardpicksFile:
    """A hardpicks survey whose headers have not been read."""

    path: Path

    def __len__(self) -> int:
        return len(_dataset(self.path, "REC_PEG", slice(None)))


def open_hardpicks(file: HardpicksFile, run: range | None = None) -> Record:
    """Read the headers of a hardpicks survey, or of a ``run`` of its traces."""
    path, run = file.path, run or range(len(file))
    column = partial(_column, path, run)
    scales = dict.fromkeys("XY", np.maximum(np.abs(column("COORD_SCALE")), 1))
    scales["HT"] = np.maximum(np.abs(column("HT_SCALE")), 1)
    sources, receivers = (
        np.column_stack([column(f"{end}_{axis}") / scale for axis, scale in scales.items()])
        for end in ("SOURCE", "REC")
    )
    shots = unique_rows(np.column_stack([column("SHOTID"), column("SHOT_PEG")]))[1]
    intervals = column("SAMP_RATE") / 1e6
    headers = header_table(shots, sources, receivers, np.zeros(len(shots)), intervals)
    headers["line"] = column("REC_PEG") // pegs_per_line(path)
    read = partial(_read_samples, path, run.start)
    n_samples = read(np.array([0])).shape[1]
    return Record(path, "hardpicks", n_samples, headers, read, first_trace=run.start)


def pegs_per_line(path: Path) -> int:
    """What a receiver's peg is divided by, to give its line."""
    return 10000 if "halfmile" in path.name.lower() else 1000


def label_field(path: Path) -> str:
    """The header field that holds the published picks."""
    return "SPARE2" if "lalor" in path.name.lower() else "SPARE1"


def read_hardpicks_labels(record: Record) -> np.ndarray:
    """Each trace's published pick in seconds, NaN where it has none."""
    run = range(record.first_trace, record.first_trace + len(record.headers))
    milliseconds = _column(record.path, run, label_field(record.path))
    return np.where(milliseconds > 0, milliseconds / 1e3, np.nan)


def _column(path: Path, run: range, name: str) -> np.ndarray:
    return _dataset(path, name, slice(run.start, run.stop)).astype(float).ravel()


def _read_samples(path: Path, first: int, rows: np.ndarray) -> np.ndarray:
    ascending, inverse = np.unique(first + rows, return_inverse=True)
    return _dataset(path, "data_array", ascending)[inverse].astype(np.float32)


def _dataset(path: Path, name: str, rows: slice | np.ndarray) -> np.ndarray:
    try:
        import h5py

        with h5py.File(path, "r") as file:
            if f"{GROUP}/{name}" not in file:
                raise InputError(
                    f"{path}: this HDF5 file is not in the hardpicks layout, since it has no "
                    f"{GROUP}/{name}"
                )
            return file[f"{GROUP}/{name}"][rows]
    except OSError as error:
        raise InputError(f"{path}: the HDF5 file is damaged ({error})") from error
