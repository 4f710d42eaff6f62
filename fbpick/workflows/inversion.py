"""`fbpick invert`: from picks to a model."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fbpick.errors import InputError, blamed_on
from fbpick.io.files import PathLike, output_folder
from fbpick.io.models import read_model
from fbpick.io.phases import Meanings
from fbpick.io.picks import read_picks, seconds_in
from fbpick.notes import collected_warnings
from fbpick.progress import progress
from fbpick.qc.plausibility import warn_of_picks, warn_of_residuals
from fbpick.table import (
    POSITIONS,
    PREDICTED,
    SLOPES,
    UPHOLE,
    complete,
    ends,
    keep_first_arrivals,
    kept,
    look_angular,
    phase_labels,
    traveltimes,
)
from fbpick.version import __version__
from fbpick.workflows.execution import LOCAL, Execution, executing
from fbpick.workflows.inputs import Inputs
from fbpick.workflows.phasing import meanings_for, one_reflection, stand_on, use_all_phases
from fbpick.workflows.results import Result, save
from fbpick.workflows.statics import station_statics
from fbpick.workflows.wells import known_slowness
from tomography.errors import DataError
from tomography.methods import METHODS
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.phases import Phases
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
    meanings: Meanings = field(default_factory=dict)
    logs: Sequence[PathLike] = ()
    wells: Sequence[float] | None = None

    @classmethod
    def of(cls, method: str, start: PathLike | GridModel | None, settings: dict[str, Any]) -> Plan:
        """From the arguments of `invert`."""
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        settings = dict(settings)
        files = [settings.pop(name, None) for name in ("phases", "reflectors")]
        logs, wells = settings.pop("logs", None) or (), settings.pop("wells", None)
        if (logs or wells) and not (logs and method == "series"):
            raise InputError("logs go with the method series, and wells with logs")
        logs = [logs] if isinstance(logs, str | Path) else logs
        unknown = set(settings) - {setting.name for setting in fields(Settings)}
        if unknown:
            raise TypeError(f"unknown setting {unknown.pop()!r}")
        model = start if start is None or isinstance(start, GridModel) else read_model(start)
        meanings, model = meanings_for(model, *files)
        with blamed_on("settings"):
            plan = cls(method, Settings(**settings), model, meanings, logs, wells)
            METHODS[method].check(plan.settings)
        return plan

    def suited(self, table: pd.DataFrame, name: str) -> tuple[Plan, pd.DataFrame]:
        """Reject in place what the method cannot use, and settle what the phases mean.

        Returns the plan, and the picks that are not reflections.
        """
        stand_on(self.start, table, name)
        if not METHODS[self.method].phased:
            keep_first_arrivals(table, name, self.meanings)
            return self, table
        use_all_phases(table, self.meanings, name)
        used = table[kept(table)]
        guess = self.method in ("reflector", "pef") and not self.meanings
        plan = replace(self, meanings=one_reflection(used, name) if guess else self.meanings)
        with blamed_on(name):
            return plan, used[~Phases.of(phase_labels(used), plan.meanings).reflected]

    def fit(
        self, table: pd.DataFrame, name: str, title: str = "Inverting", execution: Execution = LOCAL
    ) -> Fit:
        """Invert the picks that are kept."""
        with blamed_on(name), progress(title, None) as step:
            method, used = METHODS[self.method], table[kept(table)]
            if not method.phased:
                times = times_of(table, self.settings.dimensions)
            else:
                times = times_of(
                    used.drop(columns=UPHOLE, errors="ignore"), self.settings.dimensions
                )
                times = replace(times, phases=Phases.of(phase_labels(used), self.meanings))
            if SLOPES[0] in used:
                slopes = used.reindex(columns=SLOPES).fillna(dict.fromkeys(SLOPES[4:], 0.0))
                times = replace(times, slopes=slopes.to_numpy(float))
            if self.method == "series" and not times.layout.in_boreholes:
                log.warning(
                    "%s: a series suits boreholes, and will fit a surface spread badly", name
                )
            if self.logs:
                times = replace(times, known=known_slowness(self.logs, self.wells, times.layout))
            if self.method == "layers" and self.start is not None:
                times = replace(times, layout=self.start.placed(*ends(used)))
            start = None if self.start is None else self.start.velocity
            journal = execution.of(self.method, self.settings, self.meanings, start, used).journal
            times = replace(times, journal=journal)
            if execution.cluster is not None:
                if self.method not in ("grid", "hybrid", "reflector"):
                    log.warning("The method %s solves no time fields, so it runs here", self.method)
                times = replace(times, layout=replace(times.layout, mapper=execution.cluster.map))
            return method.invert(times, self.settings, step, self.start)


def invert(
    picks: Picks,
    output: PathLike | None = None,
    *,
    method: str = "grid",
    start: PathLike | GridModel | None = None,
    phases: PathLike | None = None,
    reflectors: PathLike | None = None,
    first_breaks: Picks | None = None,
    logs: PathLike | Sequence[PathLike] = (),
    wells: Sequence[float] | None = None,
    time_zero: float = 0.0,
    time_unit: str | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> Result:
    """Invert picks for a velocity model, with its errors and its statics.

    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Args:
        picks: A pick table, or a file that holds one. Every pick that is not rejected is used.
        output: A folder for the model, the residuals, the statics, a summary and a report.
        method: ``grid``, ``gli`` or ``hybrid`` for first arrivals; ``layers`` or ``reflector`` for
            reflections too; ``stereo`` for the events of `slopes`; ``pef`` for `residual_times`;
            ``series`` for first arrivals without rays.
        start: A model to start from, in place of the best 1-D one.
        phases: An ``r.in`` or a table that says which rays each code in the phase column means.
        reflectors: An ``f.in``. By default, the one beside ``phases``.
        first_breaks: More picks, to be inverted with those.
        logs: For ``series``: sonic logs in LAS, or tables of x, y, z, velocity and sigma.
        wells: The x, y and elevation of depth 0, for each LAS file in turn.
        time_zero: The moment of the shot on the picks' clock, in seconds.
        time_unit: Of the times in the file, where it is wrong or silent: s, ms, us or ns.
        scheduler: The address of a dask.distributed scheduler, whose workers then trace the rays.
        settings: See `tomography.settings.Settings`.
    """
    kept_in = None if output is None else Path(output) / "model.nc"
    with collected_warnings() as warnings, executing(scheduler, kept_in) as execution:
        files = {"phases": phases, "reflectors": reflectors, "logs": logs, "wells": wells}
        plan = Plan.of(method, start, settings | files)
        table, name = load_picks(picks, time_unit)
        if first_breaks is not None:
            table = complete(pd.concat([table, load_picks(first_breaks)[0]]))
        if output is not None:
            output_folder(output)
        if time_zero:
            table["time_s"] -= time_zero
        plan, refracted = plan.suited(table, name)
        warn_of_picks(refracted, name)
        result = result_of(table, name, plan, plan.fit(table, name, execution=execution))
        result.summary["settings"] |= {"time_zero": time_zero, "time_unit": time_unit}
        if plan.logs:
            result.summary["settings"] |= {"logs": list(map(str, plan.logs)), "wells": wells}
        result.summary["warnings"] = warnings
        if output is not None:
            inputs = replace(Inputs.of_result(Path(output)), start=start, settings=settings | files)
            result.summary["inputs"] = inputs.stored(Path(output))
            save(result, output)
    return result


def load_picks(
    picks: Picks, time_unit: str | None = None, times_needed: bool = True
) -> tuple[pd.DataFrame, str]:
    """A complete copy of the table, and what to call it in messages."""
    if isinstance(picks, pd.DataFrame):
        table = complete(picks)
        table[["time_s", "sigma_s"]] *= seconds_in(time_unit) or 1.0
        return table, "the pick table"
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


def _layers(model: GridModel) -> list[dict[str, float]]:
    """The median velocity and base of each layer, where the rays are."""
    if not isinstance(model, LayeredModel):
        return []
    seen = model.investigated > 0
    layers = [{"velocity": float(np.median(values[seen]))} for values in model.layer_velocity]
    for layer, base in zip(layers, model.bases, strict=False):
        layer["base_m"] = float(np.median(base[seen]))
    return layers


def _misfit(left: np.ndarray, scaled: np.ndarray) -> dict[str, Any]:
    """Of the picks that a ray reaches."""
    traced = np.isfinite(left)
    if not traced.any():
        return {"n_traced": 0, "rms_ms": None, "chi2": None}
    rms, chi2 = np.sqrt(np.mean(left[traced] ** 2)), np.mean(scaled[traced] ** 2)
    return {"n_traced": int(traced.sum()), "rms_ms": float(1e3 * rms), "chi2": float(chi2)}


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
    residuals = residuals.assign(**fit.columns)
    scaled = fit.columns.get("misfit", left / sigma)
    scaled, traced = np.where(np.isnan(scaled), left / sigma, scaled), np.isfinite(predicted)
    if not traced.any():
        raise InputError(f"{name}: no ray reaches any receiver; try another start model")
    if traced.mean() < 0.9:
        log.warning("%s: no ray explains %.0f%% of the picks", name, 100 * (~traced).mean())
    timed = residuals[traced & np.isnan(fit.columns.get("misfit", np.nan))]
    if len(timed):
        warn_of_residuals(timed, name, plan.settings.delays != "none")
    if plan.method == "hybrid" and not isinstance(fit.model, LayeredModel):
        log.warning("%s: the picks show no distinct layers, so this is the smooth model", name)
    statics, datum = station_statics(fit.model, table, datum or Datum())
    summary = {
        "input": Path(name).name,
        "n_picks": int(good.sum()),
        "n_rejected": int((~good).sum()),
        **_misfit(left, scaled),
        "errors": "given" if (residuals["sigma_s"] > 0).mean() > 0.5 else "estimated",
        "median_sigma_ms": float(1e3 * np.median(sigma)),
        "depth_of_investigation_m": float(fit.model.investigated.max()),
        "settings": {"method": plan.method, **asdict(plan.settings), **fit.chosen},
        "layers": _layers(fit.model),
        "statics": asdict(datum),
        "version": __version__,
    }
    if METHODS[plan.method].phased:
        labels = phase_labels(residuals)
        summary["phases"] = {
            str(own) or "first": {"n_picks": int((rows := labels == own).sum())}
            | _misfit(left[rows], scaled[rows])
            for own in np.unique(labels)
        }
    return Result(fit.model, table, residuals, statics, summary, fit)
