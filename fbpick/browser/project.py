"""A result folder with its records: what the page shows of each gather."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fbpick.browser.edits import Edits
from fbpick.browser.reciprocity import reciprocal_times
from fbpick.browser.traces import display_gather
from fbpick.config.config import Config
from fbpick.config.pick import Check
from fbpick.config.read import PLACING
from fbpick.core.errors import InputError, naming_input
from fbpick.core.findings import summarise
from fbpick.core.gather import Gather
from fbpick.core.table import (
    DEAD,
    NEVER_PICKED,
    PREDICTED,
    RECEIVER,
    TRACE,
    TRIGGER,
    channels_in_shot,
    endpoints,
    is_kept,
    is_manual,
    offsets,
    traveltimes,
)
from fbpick.core.types import PathLike
from fbpick.io.files import require_file
from fbpick.io.labels import name_traces
from fbpick.io.models import read_model
from fbpick.io.picks import read_picks
from fbpick.io.survey import Survey
from fbpick.modelling.forward import predict_times
from fbpick.picking.lines import split_lines
from fbpick.qc.checks import check_positions, check_records, is_first_breaks
from fbpick.results.folder import DEBLENDED, ResultFolder
from tomography.utils.arrays import robust_std

# No pick could be made on these, so they say nothing of a shot's quality.
_UNPICKABLE_REASONS = (DEAD, *NEVER_PICKED)
SHOTS = "shots"


class Project:
    """The picks, the records, and the model if there is one.

    A gather's kind is ``shots`` or ``receivers``. Receivers are numbered from 1, by position.
    """

    def __init__(self, folder: Path, records: PathLike | None, reading: dict[str, Any]) -> None:
        self.folder, path = folder, require_file(folder / "picks.csv")
        self.result = ResultFolder(folder)
        self._given = reading | ({"survey": records} if records else {})
        self.config = Config.of((), {}, self.settings())
        survey = self.config.inputs.survey
        if survey is None or not Path(survey).exists():
            problem = (
                f"{survey} is not there" if survey else "it does not say where its records are"
            )
            raise InputError(f"{folder}: {problem}; give the survey with --records")
        self.survey = Survey(survey, **vars(self.config.read))
        self.edits = Edits(path, lambda given: name_traces(self.survey, given, str(path)))
        table = self.edits.table
        traces = pd.MultiIndex.from_frame(self.survey.headers[TRACE])
        self.trace = traces.get_indexer(pd.MultiIndex.from_frame(table[TRACE]))
        if (self.trace < 0).any():
            row = table[self.trace < 0].iloc[0]
            raise InputError(
                f"{self.edits.path}: {self.survey.path} has no channel {row['channel']} in a file "
                f"{row['file']!r}"
            )
        excluded = self.survey.headers["auxiliary"].to_numpy()[self.trace]
        seismic = table[~excluded & ~table["reason"].isin(NEVER_PICKED)]
        if seismic.groupby("shot")["file"].nunique().max() != 1:
            raise InputError(f"{self.edits.path}: each shot's traces must be in one file")
        self.shots = {
            int(shot): np.asarray(rows) for shot, rows in seismic.groupby("shot").groups.items()
        }
        self.channel_in_shot = channels_in_shot(table)
        # Without positions, a channel stands for its receiver.
        placed = seismic[RECEIVER].notna().all(axis=None)
        keys = [table[name] for name in RECEIVER] if placed else self.channel_in_shot
        self.receiver = table.groupby(keys).ngroup().fillna(-1).to_numpy(int) + 1
        by_receiver = seismic.groupby(self.receiver[seismic.index]).groups
        self.receivers = {int(number): np.asarray(rows) for number, rows in by_receiver.items()}
        self.read_result()

    def settings(self) -> dict[str, dict[str, Any]]:
        """The folder's configuration as it stands now, with the records that are under review."""
        saved, given = self.result.saved(), self._given
        if saved.pop("deblend", {}).get("firing_times"):
            # The saved options for reading are those of the records that were blended.
            given, saved["read"] = {"survey": self.folder / DEBLENDED} | given, {}
        reading = saved.get("read", {})
        lost = [name for name, v in reading.items() if isinstance(v, Path) and not v.exists()]
        if "survey" in given and (lost or given.keys() & PLACING):
            saved["read"] = {k: v for k, v in reading.items() if k not in {*PLACING, *lost}}
        if not self.result.holds(saved.get("inputs", {}).get("picks")):
            saved.pop("pick_file", None)
        return Config.of(["inputs", "read"], given, saved).values()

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
        ranked = shots[["lost"]].assign(
            rms_ms=1e3 * rms, edits=by_shot["manual"].sum(), score=score
        )
        ranked = ranked.sort_values("score", ascending=False, kind="stable").reset_index()
        return json.loads(ranked.to_json(orient="records"))

    def findings(self) -> dict[str, Any]:
        """The verdict and the findings, each with the ``gathers`` that show it."""
        stored = self.result.summary()
        table = self.edits.table
        if "findings" not in stored:
            found = (
                check_positions(table, Check(mend=False)).findings if is_first_breaks(table) else []
            )
            stored = summarise(found + check_records(table))
        findings = [
            finding | {"gathers": self._gathers_of(finding)} for finding in stored["findings"]
        ]
        return {"verdict": stored["verdict"], "findings": findings}

    def _gathers_of(self, finding: dict[str, Any]) -> list[str]:
        shots = [shot for shot in finding["shots"] if shot in self.shots]
        named = np.isin(self.channel_in_shot, finding["channels"])
        if shots and named.any():
            # A mistake in the channels is plainest in the shots that are nearest to them.
            distance = pd.Series(offsets(self.edits.table)[named])
            nearest = distance.groupby(self.edits.table["shot"].to_numpy()[named]).mean()
            shots = list(nearest.reindex(shots).sort_values(kind="stable").index)
        if shots or not named.any():
            return [f"shots/{shot}" for shot in shots or [row["shot"] for row in self.ranking()]]
        return [f"receivers/{n}" for n in np.unique(self.receiver[named]) if n in self.receivers]

    def rows(self, number: int, kind: str = SHOTS) -> np.ndarray:
        """The rows of the table in a shot's gather, line by line, or in a receiver's."""
        rows = (self.shots if kind == SHOTS else self.receivers).get(number)
        if rows is None:
            raise InputError(f"there is no {kind[:-1]} {number}")
        sources, receivers = endpoints(self.edits.table.loc[rows])
        if kind == SHOTS:
            return rows[np.hstack(split_lines(len(rows), receivers))]
        along = np.nan_to_num(np.ptp(sources, axis=0)).argmax()
        return rows[np.argsort(sources[:, along], kind="stable")]

    def gather(self, rows: np.ndarray, low: float = 0.0, high: float = 0.0) -> Gather:
        """The traces of some rows, as the page draws them."""
        latest = np.nan_to_num(self.edits.table["time_s"][rows].max())
        headers = self.survey.headers.iloc[self.trace[rows]]
        return display_gather(self.survey, headers, latest, low, high)

    def picks(self, number: int, kind: str = SHOTS) -> dict[str, Any]:
        """A list for each column of a gather's picks, and what to call the gather."""
        index = self.rows(number, kind)
        rows = self.edits.table.loc[index]
        columns = {
            name: to_json_list(rows[name])
            for name in ("channel", "time_s", "sigma_s", "status", "reason")
        }
        (x, y, _), file = rows[RECEIVER].iloc[0], rows["file"].iloc[0]
        place = f"x = {x:.1f}{f', y = {y:.1f}' if y else ''} m" if np.isfinite(x) else "no position"
        return columns | {
            "gather": f"{kind}/{number}",
            "title": f"{kind[:-1].title()} {number} · {file if kind == SHOTS else place}",
            "shot": number if kind == SHOTS else None,
            "file": file,
            "shots": to_json_list(rows["shot"]),
            "receivers": to_json_list(self.receiver[index]),
            "channel_in_shot": to_json_list(self.channel_in_shot[index]),
            "offset": to_json_list(offsets(rows)),
        }

    def guides(self, number: int, kind: str = SHOTS) -> dict[str, Any]:
        """The model's times and a shot's reciprocal picks, both with the trigger errors added."""
        table, rows = self.edits.table, self.rows(number, kind)
        trigger, times = table[TRIGGER][rows].fillna(0.0).to_numpy(), self.predicted[rows]
        if self.model is not None and np.isnan(times).any():
            with naming_input(self.folder):
                times = np.where(np.isnan(times), predict_times(self.model, table.loc[rows]), times)
        reciprocal = reciprocal_times(table, rows) if kind == SHOTS else np.nan
        return {
            "model": to_json_list(times + trigger),
            "reciprocal": to_json_list(reciprocal + trigger),
        }


def to_json_list(values: Any) -> list[Any]:
    """The values as a list for JSON, with None for NaN."""
    return [None if value != value else value for value in np.asarray(values).tolist()]
