"""The result of an inversion: its model, residuals, statics and summary."""

from __future__ import annotations

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.findings import Finding
from fbpick.core.table import (
    PREDICTED,
    grid_of,
    is_kept,
    phase_labels,
    pick_errors,
    traveltimes,
)
from fbpick.io.files import name_of
from fbpick.io.models.depths import interface_table
from fbpick.modelling.boreholes import check_boreholes, compare_boreholes
from fbpick.modelling.depths import summarise_depths
from fbpick.modelling.inversion import Inversion
from fbpick.modelling.statics import station_statics
from fbpick.qc.checks import check_corrections, is_first_breaks
from fbpick.qc.outcome import check_fit, check_model, check_rays, check_support
from fbpick.qc.positions import check_water
from fbpick.qc.verdict import announce
from fbpick.version import __version__
from tomography.inversion.fit import Fit
from tomography.methods.registry import setting_defaults
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.statics.corrections import Datum

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Result:
    """What `invert` and `run` return.

    Attributes
    ----------
    model : GridModel
        The velocity model.
    picks : pandas.DataFrame
        The whole pick table.
    residuals : pandas.DataFrame
        The picks that were used, with ``predicted_s`` and ``residual_s``.
    statics : pandas.DataFrame
        A row a station.
    summary : dict[str, Any]
        What ``summary.json`` holds.
    """

    model: GridModel
    picks: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(repr=False)
    statics: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    _fit: Fit = field(repr=False)

    @property
    def interfaces(self) -> pd.DataFrame:
        """The depth of each interface along the survey, as in ``interfaces.csv``."""
        return interface_table(self.model)


def _summarise_layers(model: GridModel) -> list[dict[str, float]]:
    """The median velocity and base of each layer, where the rays are."""
    if not isinstance(model, LayeredModel):
        return []
    covered = model.investigated > 0
    layers = [{"velocity": float(np.median(values[covered]))} for values in model.layer_velocity]
    for layer, base in zip(layers, model.bases, strict=False):
        layer["base_m"] = float(np.median(base[covered]))
    return layers


def _summarise_misfit(residuals: np.ndarray, normalised: np.ndarray) -> dict[str, Any]:
    """The count, RMS misfit and chi-squared of the picks that a ray reaches."""
    traced = np.isfinite(residuals)
    if not traced.any():
        return {"n_traced": 0, "rms_ms": None, "chi2": None}
    rms, chi2 = np.sqrt(np.mean(residuals[traced] ** 2)), np.mean(normalised[traced] ** 2)
    return {"n_traced": int(traced.sum()), "rms_ms": float(1e3 * rms), "chi2": float(chi2)}


def build_result(
    table: pd.DataFrame,
    name: str,
    inversion: Inversion,
    fit: Fit,
    datum: Datum | None = None,
    findings: Sequence[Finding] = (),
) -> Result:
    """Residuals, statics and the summary of a fit. ``findings`` are those of earlier checks."""
    kept, grid = inversion.uses(table), grid_of(table)
    if grid:
        fit = replace(fit, model=replace(fit.model, frame=replace(fit.model.frame, crs=grid)))
    # Any uphole times come after the picks.
    predicted, delays, sigma = (
        values[: kept.sum()] for values in (fit.predicted, fit.delays, fit.sigma)
    )
    residuals = table[kept].assign(**{PREDICTED: predicted.round(12)})
    if inversion.settings.delays != "none":
        residuals["delay_s"] = delays.round(12)
    residual = traveltimes(residuals) - predicted
    residuals["residual_s"] = residual.round(12)
    residuals = residuals.assign(**fit.columns)
    normalised = fit.columns.get("misfit", residual / sigma)
    normalised, traced = (
        np.where(np.isnan(normalised), residual / sigma, normalised),
        np.isfinite(predicted),
    )
    if not traced.any():
        raise InputError(f"{name}: no ray reaches any receiver; try another start model")
    errors_given = (residuals["sigma_s"] > 0).mean() > 0.5
    findings = [*findings, *check_model(fit.model, table), *check_rays(traced)]
    timed = traced & np.isnan(fit.columns.get("misfit", np.nan))
    if timed.any():
        chi2 = float(np.mean(normalised[timed] ** 2)) if errors_given else None
        findings += check_fit(residuals[timed], chi2, inversion.settings.delays != "none")
    if is_first_breaks(residuals):
        findings += check_corrections(table) + check_support(table)
    if fit.doubt:
        action = "Check what was held and the number of layers, or leave those options out."
        findings.append(Finding("model", fit.doubt, action))
    ties = None
    if inversion.boreholes is not None and fit.untied is not None:
        ties = compare_boreholes(inversion.boreholes, fit.model, fit.untied)
        findings += check_boreholes(ties)
    if not inversion.in_water:
        findings += check_water(residuals)
    for warning in fit.warnings:
        log.warning("%s: %s", name, warning)

    statics, datum = station_statics(fit.model, table, datum or inversion.inputs.statics_datum)
    summary = {
        **announce(findings, name),
        "input": name_of(name),
        "crs": grid or None,
        "n_picks": int(kept.sum()),
        "n_rejected": int((~is_kept(table)).sum()),
        **_summarise_misfit(residual, normalised),
        "errors": "given" if errors_given else "estimated",
        "median_sigma_ms": float(1e3 * np.median(sigma)),
        "shared_sigma_ms": 1e3 * pick_errors(residuals)[1],
        "depth_of_investigation_m": float(fit.model.investigated.max()),
        "settings": {"method": inversion.method.name}
        | setting_defaults()
        | asdict(inversion.settings)
        | {
            "water_level": inversion.inputs.water_level,
            "min_offset": inversion.inputs.min_offset,
            "max_offset": inversion.inputs.max_offset,
            "contour": inversion.inputs.contours or None,
        }
        | fit.chosen,
        "reason": fit.reason,
        "depths": summarise_depths(fit.model, inversion.inputs.contours, ties is not None),
        "boreholes": [] if ties is None else json.loads(ties.to_json(orient="records")),
        "layers": _summarise_layers(fit.model),
        "statics": asdict(datum),
        "version": __version__,
    }
    if inversion.method.later_phases:
        labels = phase_labels(residuals)
        summary["phases"] = {
            str(label) or "first": {"n_picks": int((rows := labels == label).sum())}
            | _summarise_misfit(residual[rows], normalised[rows])
            for label in np.unique(labels)
        }
    return Result(fit.model, table, residuals, statics, summary, fit)
