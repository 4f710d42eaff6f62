"""`fbpick invert` and `fbpick forward`: between picks and models."""

from __future__ import annotations

import logging
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fbpick.errors import InputError, blamed_on
from fbpick.io.files import PathLike, output_folder
from fbpick.io.models import read_model
from fbpick.io.picks import check_pick_suffix, read_picks, write_picks
from fbpick.notes import collected_warnings
from fbpick.progress import progress
from fbpick.qc.plausibility import warn_of_picks, warn_of_residuals
from fbpick.table import (
    POSITIONS,
    PREDICTED,
    UPHOLE,
    complete,
    ends,
    kept,
    look_angular,
    traveltimes,
)
from fbpick.version import __version__
from fbpick.workflows.results import Result, save
from fbpick.workflows.statics import station_statics
from tomography.errors import DataError
from tomography.methods import METHODS
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.settings import Settings
from tomography.statics.corrections import Datum
from tomography.times import Fit, Times

log = logging.getLogger(__name__)
Picks: TypeAlias = PathLike | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Plan:
    """A method and its settings, checked before any long work begins."""

    method: str
    settings: Settings
    start: GridModel | None

    @classmethod
    def of(cls, method: str, start: PathLike | GridModel | None, settings: dict[str, Any]) -> Plan:
        """From the arguments of `invert`."""
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        unknown = set(settings) - {setting.name for setting in fields(Settings)}
        if unknown:
            raise TypeError(f"unknown setting {unknown.pop()!r}")
        model = start if start is None or isinstance(start, GridModel) else read_model(start)
        with blamed_on("settings"):
            return cls(method, Settings(**settings), model)

    def fit(self, table: pd.DataFrame, name: str, title: str = "Inverting") -> Fit:
        """Invert the picks that are kept."""
        with blamed_on(name), progress(title, None) as step:
            times = times_of(table, self.settings.dimensions)
            return METHODS[self.method](times, self.settings, step, self.start)


def invert(
    picks: Picks,
    output: PathLike | None = None,
    *,
    method: str = "grid",
    start: PathLike | GridModel | None = None,
    time_zero: float = 0.0,
    time_unit: str | None = None,
    **settings: Any,
) -> Result:
    """Invert picks for a velocity model, with its errors and its statics.

    Args:
        picks: A pick table, or a file that holds one. Every pick that is not rejected is used.
        output: A folder for the model, the residuals, the statics, a summary and a report.
        method: ``grid``, ``gli`` or ``hybrid``.
        start: A model to start from, in place of the best 1-D one.
        time_zero: The moment of the shot on the picks' clock, in seconds.
        time_unit: Of the times in the file, where it is wrong or silent: s, ms, us or ns.
        settings: See `tomography.settings.Settings`.
    """
    plan = Plan.of(method, start, settings)
    with collected_warnings() as warnings:
        table, name = load_picks(picks, time_unit)
        if output is not None:
            output_folder(output)
        if time_zero:
            table["time_s"] -= time_zero
        warn_of_picks(table, name)
        result = result_of(table, name, plan, plan.fit(table, name))
    result.summary["settings"] |= {"time_zero": time_zero, "time_unit": time_unit}
    result.summary["warnings"] = warnings
    if output is not None:
        save(result, output)
    return result


def forward(
    model: PathLike | GridModel, picks: Picks, output: PathLike | None = None
) -> pd.DataFrame:
    """The pick table with ``predicted_s``: the model's time for each pair, in the same order.

    The table needs only its positions. Written as ``.sgt``, the predicted times are the picks.
    """
    if output is not None:
        check_pick_suffix(output)
    grid = model if isinstance(model, GridModel) else read_model(model)
    table, name = load_picks(picks, times_needed=False)
    table = table.drop(columns=["residual_s", "delay_s"], errors="ignore")
    with blamed_on(name):
        table[PREDICTED] = modelled(grid, table)
    if table[PREDICTED].isna().all():
        raise InputError(f"{name}: no row has source and receiver positions")
    if output is not None and Path(output).suffix.lower() != ".csv":
        pairs = table[["file", "shot", "channel", *POSITIONS, "sigma_s"]]
        write_picks(complete(pairs.assign(time_s=table[PREDICTED])), output)
    elif output is not None:
        write_picks(table, output)
    return table


def load_picks(
    picks: Picks, time_unit: str | None = None, times_needed: bool = True
) -> tuple[pd.DataFrame, str]:
    """A complete copy of the table, and what to call it in messages."""
    if isinstance(picks, pd.DataFrame):
        return complete(picks), "the pick table"
    return read_picks(picks, time_unit, times_needed), str(picks)


def times_of(table: pd.DataFrame, dimensions: int | None = None) -> Times:
    """The kept picks, corrected for their triggers."""
    used = table[kept(table)]
    lacking = [name for name in POSITIONS if used[name].isna().any() and "_y" not in name]
    if lacking:
        raise DataError(
            f"some picks have no {', '.join(lacking)}. An inversion needs positions in metres; "
            "pick again with --geometry, or fill in those columns"
        )
    if look_angular(np.vstack(ends(used))):
        raise DataError("the positions look like longitude and latitude; project them to metres")
    times = Times.of(*ends(used), traveltimes(used), used["sigma_s"].to_numpy(), dimensions)
    return times.with_upholes(used[UPHOLE].to_numpy(float)) if UPHOLE in used else times


def modelled(model: GridModel, table: pd.DataFrame) -> np.ndarray:
    """The model's time for each row; NaN where a position is missing."""
    times, placed = np.full(len(table), np.nan), table[POSITIONS].notna().all(axis=1).to_numpy()
    if placed.any():
        times[placed] = model.traveltimes(*ends(table[placed]))
    return times.round(12)


def _layers(model: GridModel) -> list[dict[str, float]]:
    """The median velocity and base of each layer, where the rays are."""
    if not isinstance(model, LayeredModel):
        return []
    seen = model.investigated > 0
    layers = [{"velocity": float(np.median(values[seen]))} for values in model.layer_velocity]
    for layer, base in zip(layers, model.bases, strict=False):
        layer["base_m"] = float(np.median(base[seen]))
    return layers


def result_of(
    table: pd.DataFrame, name: str, plan: Plan, fit: Fit, datum: Datum | None = None
) -> Result:
    """Residuals, statics and the summary of a fit."""
    good = kept(table)
    # Any uphole times come after the picks.
    predicted, delays, sigma = (own[: good.sum()] for own in (fit.predicted, fit.delays, fit.sigma))
    residuals = table[good].assign(**{PREDICTED: predicted.round(12)})
    if plan.settings.delays != "none":
        residuals["delay_s"] = delays.round(12)
    left = traveltimes(residuals) - predicted
    residuals["residual_s"] = left.round(12)
    warn_of_residuals(residuals, name, plan.settings.delays != "none")
    if plan.method == "hybrid" and not isinstance(fit.model, LayeredModel):
        log.warning("%s: the picks show no distinct layers, so this is the smooth model", name)
    statics, datum = station_statics(fit.model, table, datum or Datum())
    summary = {
        "input": Path(name).name,
        "n_picks": int(good.sum()),
        "n_rejected": int((~good).sum()),
        "rms_ms": float(1e3 * np.sqrt(np.mean(left**2))),
        "chi2": float(np.mean((left / sigma) ** 2)),
        "errors": "given" if (residuals["sigma_s"] > 0).mean() > 0.5 else "estimated",
        "median_sigma_ms": float(1e3 * np.median(sigma)),
        "depth_of_investigation_m": float(fit.model.investigated.max()),
        "settings": {"method": plan.method, **asdict(plan.settings), **fit.chosen},
        "layers": _layers(fit.model),
        "statics": asdict(datum),
        "version": __version__,
    }
    return Result(fit.model, table, residuals, statics, summary, fit)
