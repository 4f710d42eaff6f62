"""The pick table under review. Every change is on the disk before it is acknowledged."""

from __future__ import annotations

import threading
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import MANUAL, TRACE, TRIGGER, is_kept, is_manual
from fbpick.io.files import require_file, write_text
from fbpick.io.picks import read_picks
from fbpick.io.text import csv_text

_EDITED = ["time_s", "sigma_s", "status", "reason", TRIGGER]
_ROWS_A_PIECE = 2000


class Edits:
    """``picks.csv``, with undo. Whoever reads or changes `table` holds the `lock`.

    The table is replaced and never changed in place, so one that was taken stays as it was.
    """

    table: pd.DataFrame
    _pieces: dict[int, str]

    def __init__(self, path: Path) -> None:
        self.path, self.lock = require_file(path), threading.RLock()
        self._read()

    def refresh(self) -> None:
        """Read the file again if another program has written it."""
        with self.lock:
            if self._stamp() != self._seen:
                self._read()

    def set_times(self, rows: np.ndarray, times: np.ndarray) -> None:
        """Make manual picks. A time of NaN rejects the pick, and its old time stays on record."""
        with self.lock:
            self.refresh()
            new, given = self.table.loc[rows, _EDITED].copy(), np.isfinite(times)
            # A person is taken to be as sure as the picker usually is.
            usual = self.table["sigma_s"][is_kept(self.table)].median()
            new["time_s"] = np.where(given, times.round(9), new["time_s"])
            new["sigma_s"] = np.where(given, round(usual, 9), new["sigma_s"])
            new["status"], new["reason"] = (
                np.where(given, MANUAL, "rejected"),
                np.where(given, "", MANUAL),
            )
            self._change(new)

    def take_from(self, picks: pd.DataFrame) -> int:
        """Take new picks of the shots that nobody has edited. Returns how many those are."""
        with self.lock:
            self.refresh()
            table = self.table
            found = pd.MultiIndex.from_frame(picks[TRACE]).get_indexer(
                pd.MultiIndex.from_frame(table[TRACE])
            )
            rows = (found >= 0) & ~table["shot"].isin(table["shot"][is_manual(table)]).to_numpy()
            if rows.any():
                self._change(
                    picks.reindex(columns=_EDITED, fill_value=0.0)
                    .iloc[found[rows]]
                    .set_axis(table.index[rows])
                )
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

    def _change(self, new: pd.DataFrame) -> None:
        self._undo.append(self._write(new))
        self._redo.clear()

    def _write(self, new: pd.DataFrame) -> pd.DataFrame:
        """Put some rows in, and return what they replaced. Other rows keep their text."""
        table, pieces = self.table.copy(), dict(self._pieces)
        for name in _EDITED:
            table.loc[new.index, name] = new[name].to_numpy()
        count = -(-len(table) // _ROWS_A_PIECE)
        for piece in set(new.index // _ROWS_A_PIECE) | (set(range(count)) - set(pieces)):
            pieces[piece] = csv_text(
                table.iloc[piece * _ROWS_A_PIECE :][:_ROWS_A_PIECE], piece == 0
            )
        write_text(self.path, "".join(pieces[piece] for piece in range(count)))
        old = self.table.loc[new.index, _EDITED]
        self.table, self._pieces, self._seen = table, pieces, self._stamp()
        return old

    def _read(self) -> None:
        seen, table = self._stamp(), read_picks(self.path)
        if table.duplicated(TRACE).any():
            raise InputError(f"{self.path}: some traces have two rows, so it cannot be reviewed")
        if hasattr(self, "table") and not table[[*TRACE, "shot"]].equals(
            self.table[[*TRACE, "shot"]]
        ):
            raise InputError(f"{self.path}: it now holds other traces; start the review again")
        self.table = table if TRIGGER in table else table.assign(**{TRIGGER: 0.0})
        self._seen, self._pieces = seen, dict[int, str]()
        self._undo, self._redo = list[pd.DataFrame](), list[pd.DataFrame]()

    def _stamp(self) -> tuple[int, int, int]:
        status = require_file(self.path).stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
