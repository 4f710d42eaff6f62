"""A survey's labelled traces as runs along receiver lines, with their headers kept on disk."""

from __future__ import annotations

import hashlib
import os
import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from fbpick.config.options import changed_fields
from fbpick.core.gather import Gather
from fbpick.core.table import POSITIONS
from fbpick.io.records.record import GAIN, SampleReaders
from fbpick.io.survey import Survey
from fbpick.picking.lines import split_lines
from fbpick.picking.survey import shot_fingerprints

_LONGEST_RUN = 128
_COLUMNS = ["label", *POSITIONS, "channel", "first_sample_s", "dt_s", GAIN]
# The options that change the samples. All others show in the headers.
_FILTERS = ("notch", "band_pass", "zero_phase", "sweep", "pilot", "record_length")


class LineStore:
    """Reads any run of neighbouring traces, without the rest of its shot or its survey's headers.

    Attributes
    ----------
    runs : pandas.DataFrame
        For each run that has a label: its ``shot``, that shot's ``fingerprint``, its number of
        ``labels``, and a ``digest`` of its labels and headers. The order is that of the
        fingerprints, so the files' names do not change it.
    """

    def __init__(self, parts: Iterable[tuple[Survey, np.ndarray]]) -> None:
        handle, self.path = tempfile.mkstemp(prefix="fbpick-lines-")
        weakref.finalize(self, _remove, self.path, os.getpid())
        self.readers, self.filters, runs = list[SampleReaders](), "", []
        with open(handle, "wb") as stream:  # noqa: PTH123
            for survey, labels in parts:
                headers = survey.headers.assign(label=labels, **{GAIN: survey.headers.get(GAIN, 1)})
                table, found = headers[_COLUMNS].to_numpy(float), []
                shots = [k for k in range(len(survey)) if np.isfinite(labels[survey.rows(k)]).any()]
                for shot, fingerprint in zip(shots, shot_fingerprints(survey, shots), strict=True):
                    file, number = headers[["file", "shot"]].iloc[survey.rows(shot)[0]]
                    for rows in _runs_of(survey, shot):
                        if count := int(np.isfinite(labels[rows]).sum()):
                            place = len(self.readers), file, stream.tell(), len(rows)
                            stream.write(content := table[rows].tobytes())
                            digest = hashlib.sha256(content).hexdigest()[:12]
                            found.append((number, fingerprint, count, digest, *place))
                names = "shot fingerprint labels digest part file start traces".split()  # noqa: SIM905
                runs.append(pd.DataFrame(found, columns=names))
                self.readers.append(survey.readers)
                changed = changed_fields(survey.reading)
                self.filters = repr({name: changed[name] for name in _FILTERS if name in changed})
        self.runs = pd.concat([run for run in runs if len(run)] or runs)
        self.runs = self.runs.sort_values("fingerprint", kind="stable", ignore_index=True)

    def read(self, number: int) -> tuple[Gather, np.ndarray]:
        """Return a run's traces in order along their line, and a label or NaN for each."""
        run = self.runs.iloc[number]
        table = np.fromfile(self.path, float, run["traces"] * len(_COLUMNS), offset=run["start"])
        columns = dict(zip(_COLUMNS, table.reshape(run["traces"], -1).T, strict=True))
        numbers = {
            "file": run["file"],
            "shot": run["shot"],
            "channel": columns["channel"].astype(int),
        }
        return self.readers[run["part"]].gather(pd.DataFrame(columns | numbers)), columns["label"]


def _runs_of(survey: Survey, shot: int) -> Iterable[np.ndarray]:
    rows, headers = survey.rows(shot), survey.shot(shot)
    has_lines = "line" in headers and headers["line"].notna().all()
    lines = headers["line"].to_numpy() if has_lines else None
    for line in split_lines(len(rows), headers[POSITIONS[3:]].to_numpy(float), lines):
        yield from np.array_split(rows[line], -(-len(line) // _LONGEST_RUN))


def _remove(path: str, owner: int) -> None:
    """A forked worker shares the file, and must leave it to the process that made it."""
    if os.getpid() == owner:
        Path(path).unlink(missing_ok=True)
