"""The pick table under review. Every change is on the disk before it is acknowledged."""

import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import MANUAL, PICKERS_ERRORS, TRACE, TRIGGER, is_kept, is_manual
from fbpick.io.files import require_file, write_text
from fbpick.io.picks import read_picks
from fbpick.io.text import csv_text
from fbpick.io.writing import RESULT, changing, folder_lock, ledger
from fbpick.results.edits import find_edits, with_edits
from fbpick.results.pick_file import keep_beside, read_edits

_EDITED_COLUMNS = ["time_s", "sigma_s", "status", "reason", TRIGGER, *PICKERS_ERRORS]
_ROWS_PER_CHUNK = 2000


class Edits:
    """``picks.csv``, with undo. Whoever reads or changes `table` holds the `lock`.

    The table is replaced and never changed in place, so a reference to it is a stable snapshot.
    ``conform`` gives the table to review for the one that was read.
    """

    table: pd.DataFrame
    _edits: pd.DataFrame
    _last_stamp: tuple[int, int, int]
    _csv_chunks: dict[int, str]

    def __init__(self, path: Path, conform: Callable[[pd.DataFrame], pd.DataFrame]) -> None:
        self.path, self.lock, self._conform = require_file(path), threading.RLock(), conform
        self._read()

    def refresh(self) -> None:
        """Read the file again if another program has written it."""
        with self.lock:
            if self._file_stamp() != self._last_stamp:
                self._read()

    def set_times(self, rows: np.ndarray, times: np.ndarray) -> None:
        """Make manual picks. A time of NaN rejects the pick, and its old time stays on record."""
        with self.lock:
            self.refresh()
            edited, has_time = self.table.loc[rows, _EDITED_COLUMNS].copy(), np.isfinite(times)
            # A manual pick gets the median uncertainty of the kept picks.
            median_sigma = self.table["sigma_s"][is_kept(self.table)].median()
            edited["time_s"] = np.where(has_time, times.round(9), edited["time_s"])
            edited["sigma_s"] = np.where(has_time, round(median_sigma, 9), edited["sigma_s"])
            edited.loc[has_time, PICKERS_ERRORS] = np.nan
            edited["status"] = np.where(has_time, MANUAL, "rejected")
            edited["reason"] = np.where(has_time, "", MANUAL)
            self._apply_edit(edited)

    def take_from(self, picks: pd.DataFrame, wanted: np.ndarray) -> int:
        """Take new picks for the ``wanted`` rows, and return how many shots those are in."""
        with self.lock:
            self.refresh()
            table = self.table
            new = table[TRACE].merge(picks, "left", TRACE)
            rows = new["status"].notna().to_numpy() & wanted & ~is_manual(table)
            if rows.any():
                self._apply_edit(new.reindex(columns=_EDITED_COLUMNS, fill_value=0.0)[rows])
            return int(table["shot"][rows].nunique())

    def step(self, back: bool) -> int | None:
        """Undo or redo. Returns the first shot that changed, or None if there is nothing to do."""
        with self.lock:
            self.refresh()
            source, target = (self._undo, self._redo) if back else (self._redo, self._undo)
            if not source:
                return None
            target.append(self._write(source[-1]))
            return int(self.table["shot"][source.pop().index[0]])

    def _apply_edit(self, new: pd.DataFrame) -> None:
        self._undo.append(self._write(new))
        self._redo.clear()

    def _write(self, new: pd.DataFrame) -> pd.DataFrame:
        """Put some rows in, and return what they replaced. Other rows keep their text."""
        table, chunks = self.table.copy(), dict(self._csv_chunks)
        for name in _EDITED_COLUMNS:
            table.loc[new.index, name] = new[name].to_numpy()
        n_chunks = -(-len(table) // _ROWS_PER_CHUNK)
        for chunk in set(new.index // _ROWS_PER_CHUNK) | (set(range(n_chunks)) - set(chunks)):
            chunks[chunk] = csv_text(
                table.iloc[chunk * _ROWS_PER_CHUNK :][:_ROWS_PER_CHUNK], chunk == 0
            )
        is_result = RESULT in ledger(self.path.parent).get(self.path.name, ())
        with changing(RESULT if is_result else "pick") as change, folder_lock(self.path.parent):
            if self._file_stamp() != self._last_stamp:
                raise InputError(f"{self.path}: another program has just written it; try again")
            write_text(self.path, "".join(chunks[chunk] for chunk in range(n_chunks)))
            keep_beside(self.path, edits := find_edits(table, table, self._edits))
            change.commit()
            stamp = self._file_stamp()
        old = self.table.loc[new.index, _EDITED_COLUMNS]
        self.table, self._edits, self._csv_chunks, self._last_stamp = table, edits, chunks, stamp
        return old

    def _read(self) -> None:
        stamp, table = self._file_stamp(), self._conform(read_picks(self.path))
        self._edits = read_edits(self.path)
        table = with_edits(table, self._edits)
        if table.duplicated(TRACE).any():
            raise InputError(f"{self.path}: some traces have two rows, so it cannot be reviewed")
        if hasattr(self, "table") and not table[[*TRACE, "shot"]].equals(
            self.table[[*TRACE, "shot"]]
        ):
            raise InputError(
                f"{self.path}: the file has changed, and now holds other traces; start the review "
                "again"
            )
        defaults = {TRIGGER: 0.0} | dict.fromkeys(PICKERS_ERRORS, np.nan)
        self.table = table.assign(**{k: value for k, value in defaults.items() if k not in table})
        self._last_stamp, self._csv_chunks = stamp, dict[int, str]()
        self._undo, self._redo = list[pd.DataFrame](), list[pd.DataFrame]()

    def _file_stamp(self) -> tuple[int, int, int]:
        status = self.path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
