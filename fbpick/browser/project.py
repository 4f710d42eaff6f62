"""A result folder with its records: what the page shows of each shot."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt

from fbpick.browser.edits import Edits
from fbpick.core.errors import InputError, naming_input
from fbpick.core.gather import Gather
from fbpick.core.table import (
    PREDICTED,
    RECEIVER,
    TRACE,
    TRIGGER,
    is_kept,
    is_manual,
    offsets,
    traveltimes,
)
from fbpick.core.types import PathLike
from fbpick.io.models import read_model
from fbpick.io.picks import read_picks
from fbpick.io.summary import Inputs
from fbpick.io.survey import Survey
from fbpick.modelling.forward import predict_times
from fbpick.picking.lines import split_lines
from fbpick.qc.reciprocity import reciprocal_times
from tomography.utils.arrays import robust_std

# No pick could be made on these, so they say nothing of a shot's quality.
_UNPICKABLE_REASONS = ("dead trace", "auxiliary trace")
_MAX_SAMPLES = 8_000_000


class Project:
    """The picks, the records, and the model if there is one. Shots go by their numbers."""

    def __init__(self, folder: Path, records: PathLike | None, reading: dict[str, Any]) -> None:
        self.folder, self.edits = folder, Edits(folder / "picks.csv")
        stored = Inputs.of_result(folder)
        # A moved survey uses only the given options, since the stored ones may name lost files.
        reading = reading if records else stored.reading | reading
        self.inputs = replace(stored, survey=records or stored.survey, reading=reading)
        if self.inputs.survey is None or not Path(self.inputs.survey).exists():
            problem = (
                f"{self.inputs.survey} is not there"
                if self.inputs.survey
                else "it names no records"
            )
            raise InputError(f"{folder}: {problem}; give the survey with --records")
        self.survey, table = Survey(self.inputs.survey, **reading), self.edits.table
        traces = pd.MultiIndex.from_frame(self.survey.headers[TRACE])
        self.trace = traces.get_indexer(pd.MultiIndex.from_frame(table[TRACE]))
        if (self.trace < 0).any():
            row = table[self.trace < 0].iloc[0]
            raise InputError(
                f"{self.edits.path}: {self.survey.path} has no channel {row['channel']} in a file "
                f"{row['file']!r}"
            )
        seismic = table[~self.survey.headers["auxiliary"].to_numpy()[self.trace]]
        if seismic.groupby("shot")["file"].nunique().max() != 1:
            raise InputError(f"{self.edits.path}: each shot's traces must be in one file")
        self.shots = {
            int(shot): np.asarray(rows) for shot, rows in seismic.groupby("shot").groups.items()
        }
        self.read_result()

    def read_result(self) -> None:
        """Load the folder's model and its predicted times."""
        self.model = read_model(self.folder) if (self.folder / "model.nc").exists() else None
        self.predicted = np.full(len(self.trace), np.nan)
        if (self.folder / "residuals.csv").exists():
            fitted = read_picks(self.folder / "residuals.csv").drop_duplicates(TRACE)
            self.predicted = self.edits.table[TRACE].merge(fitted, how="left")[PREDICTED].to_numpy()

    def ranking(self) -> list[dict[str, Any]]:
        """The shots, worst first: by the fraction of picks rejected and the relative RMS misfit."""
        table = self.edits.table
        kept, manual = is_kept(table), is_manual(table)
        residuals = np.where(kept, traveltimes(table) - self.predicted, np.nan)
        rejected = ~kept & ~manual & ~table["reason"].isin(_UNPICKABLE_REASONS)
        by_shot = pd.DataFrame(
            {"lost": rejected, "square": residuals**2, "manual": manual}
        ).groupby(table["shot"])
        shots = by_shot.mean().loc[list(self.shots)]
        rms = np.sqrt(shots["square"])
        score = shots["lost"] + 0.1 * (rms / (robust_std(residuals) + 1e-12)).fillna(0)
        columns = {
            "lost": shots["lost"],
            "rms_ms": 1e3 * rms,
            "edits": by_shot["manual"].sum(),
            "score": score,
        }
        ranked = (
            pd.DataFrame(columns).sort_values("score", ascending=False, kind="stable").reset_index()
        )
        return [
            dict(zip(ranked, row, strict=True))
            for row in zip(*map(to_json_list, ranked.values.T), strict=True)
        ]

    def rows(self, shot: int) -> np.ndarray:
        """A shot's rows of the table, line by line."""
        if shot not in self.shots:
            raise InputError(f"there is no shot {shot}")
        rows = self.shots[shot]
        return rows[
            np.hstack(split_lines(len(rows), self.edits.table.loc[rows, RECEIVER].to_numpy()))
        ]

    def gather(self, shot: int, low: float = 0.0, high: float = 0.0) -> Gather:
        """The traces with unit peaks, after any zero-phase filter. A very long record is cut."""
        rows = self.rows(shot)
        gather = self.survey.readers.gather(self.survey.headers.iloc[self.trace[rows]])
        latest = np.nan_to_num(self.edits.table["time_s"][rows].max())
        n_samples = max(
            _MAX_SAMPLES // len(rows), int((1.5 * latest - gather.first_sample) / gather.dt)
        )
        traces = np.nan_to_num(gather.traces[:, :n_samples], posinf=0, neginf=0)
        traces /= np.abs(traces).max(axis=1, keepdims=True) + 1e-30
        traces -= np.median(traces[:, :: 1 + traces.shape[1] // 128], axis=1, keepdims=True)
        if not (0 <= low < (high or np.inf) and 0 <= max(low, high) < 0.5 / gather.dt):
            raise InputError(
                f"the filter's corners must be in order, and below {0.5 / gather.dt:g} Hz"
            )
        for kind, corner in (("highpass", low), ("lowpass", high)):
            if corner:
                sos = butter(2, corner, kind, fs=1 / gather.dt, output="sos")
                traces = sosfiltfilt(sos, traces, padlen=min(traces.shape[1] - 1, 64))
        traces /= np.abs(traces).max(axis=1, keepdims=True) + 1e-30
        return replace(gather, traces=traces.astype("<f4"))

    def picks(self, shot: int) -> dict[str, Any]:
        """A list for each column of a shot's picks."""
        rows = self.edits.table.loc[self.rows(shot)]
        columns = {
            name: to_json_list(rows[name])
            for name in ("channel", "time_s", "sigma_s", "status", "reason")
        }
        return columns | {
            "shot": shot,
            "file": rows["file"].iloc[0],
            "offset": to_json_list(offsets(rows)),
        }

    def guides(self, shot: int) -> dict[str, Any]:
        """The model's times and the reciprocal picks, both with the shot's trigger error added."""
        table, rows = self.edits.table, self.rows(shot)
        trigger, times = table[TRIGGER][rows].fillna(0.0).to_numpy(), self.predicted[rows]
        if self.model is not None and np.isnan(times).any():
            with naming_input(self.folder):
                times = np.where(np.isnan(times), predict_times(self.model, table.loc[rows]), times)
        return {
            "model": to_json_list(times + trigger),
            "reciprocal": to_json_list(reciprocal_times(table, rows) + trigger),
        }


def to_json_list(values: Any) -> list[Any]:
    """The values as a list for JSON, with None for NaN."""
    return [None if value != value else value for value in np.asarray(values).tolist()]
