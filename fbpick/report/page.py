"""``report.html``: one file that opens offline."""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fbpick.core.table import PREDICTED, SLOPES, TRIGGER, UNREADABLE, endpoints
from fbpick.io.models.depths import interfaces_of
from fbpick.io.survey import Survey
from fbpick.report import fit as pictures
from fbpick.report import phases
from fbpick.report.models import depth_maps, velocity_figure
from tomography.inversion.fit import Fit
from tomography.models import plotting, quantities
from tomography.models.reflector import ReflectorModel
from tomography.models.stratified import StrataModel
from tomography.utils.arrays import unique_rows

_MAX_GATHERS = 24


@dataclass(frozen=True)
class Section:
    """A heading, a few words on how to read the pictures, and the pictures in base64 PNG."""

    title: str
    caption: str
    images: list[str]

    @classmethod
    def of(cls, title: str, caption: str, *figures: Figure) -> Section:
        """The section that shows these figures."""
        return cls(title, caption, [_base64_png(figure) for figure in figures])


def fit_sections(
    fit: Fit, residuals: pd.DataFrame, statics: pd.DataFrame, summary: dict[str, Any]
) -> list[Section]:
    """The sections on the model, its uncertainty, its fit and its statics."""
    model, frame, contours = fit.model, fit.model.frame, summary["settings"]["contour"] or []
    stations = frame.to_local(unique_rows(np.vstack(endpoints(residuals)))[0])
    velocity = velocity_figure(model, stations, contours, summary["boreholes"])
    deviation, coverage = (
        plotting.draw(Figure(), model, quantity(model), stations)
        for quantity in (quantities.deviation, quantities.coverage)
    )
    caption = "Blank below the depth that the rays reach. Dots are stations."
    if interfaces_of(model):
        caption += " Dashes are interfaces, in a pale band of two deviations."
    if contours and frame.ndim == 2:
        caption += " Dotted lines give the range of each contour."
    if summary["boreholes"]:
        caption += (
            " Boreholes are white, with bars for depths and dots for velocities. A tie that the "
            "picks contradict is a cross."
        )
    maps = depth_maps(model, contours, summary["boreholes"]) if frame.ndim == 3 else []
    return [
        Section.of("Velocity", caption, velocity),
        *([Section.of("Depths", "", *maps)] if maps else []),
        Section.of(
            "What to believe",
            "The deviation is large where the velocity changes fast, because the depth of the "
            "change is uncertain. Where the coverage is white, no ray constrains the model.",
            deviation,
            coverage,
        ),
        *(_event_sections if "misfit" in fit.columns else _time_sections)(fit, residuals),
        Section.of("Convergence", "", pictures.convergence_figure(fit)),
        Section.of(
            "Statics",
            "A static is added to a trace's times, so a negative one moves the trace earlier.",
            pictures.statics_figure(statics, frame),
        ),
    ]


def _event_sections(fit: Fit, residuals: pd.DataFrame) -> list[Section]:
    from fbpick.report import events

    first_arrivals = residuals[residuals[SLOPES[0]].isna()]
    section = Section.of(
        "Scatter points",
        "Bars lie along each event's dip, and gather on reflectors where the velocity is right. A "
        "positive misfit asks for a lower velocity above the point.",
        events.scatter_figure(fit.model, residuals),
        events.event_misfit_figure(fit.model, residuals),
    )
    return [section, *(_time_sections(fit, first_arrivals) if len(first_arrivals) else [])]


def _time_sections(fit: Fit, residuals: pd.DataFrame) -> list[Section]:
    section = Section.of(
        "Residuals",
        "A row of one colour suggests a trigger error, and a column a misplaced receiver. Grey has "
        "no pick.",
        pictures.residuals_figure(residuals.dropna(subset=PREDICTED), fit.model.frame),
    )
    if fit.rays:
        return [*_phase_sections(fit, residuals), section]
    figure = pictures.times_figure(residuals, fit.model.frame)
    return [Section.of("Picked and modelled times", "", figure), section]


def _phase_sections(fit: Fit, residuals: pd.DataFrame) -> list[Section]:
    model, figures = fit.model, [phases.rays_figure(fit)]
    if isinstance(model, StrataModel):
        figures.append(phases.mesh_figure(model))
    if isinstance(model, ReflectorModel) and model.frame.ndim == 3:
        figures.append(phases.reflector_figure(model))
    return [
        Section.of(
            "Rays and interfaces",
            "Some rays of each phase. Floating reflectors are bold, and grey bands are two "
            "deviations of a depth.",
            *figures,
        ),
        Section.of(
            "Picked and modelled times",
            "A panel a shot. Picks are coloured by phase, and modelled times are black.",
            phases.reduced_figure(residuals, fit),
        ),
    ]


def gather_sections(survey: Survey, picks: pd.DataFrame, residuals: pd.DataFrame) -> list[Section]:
    """Shots with their picks: evenly spread ones, and those with the most rejections."""
    from fbpick.report.gathers import shot_figure

    shots = np.arange(len(survey))
    caption = ""
    if len(shots) > _MAX_GATHERS:
        rejected = (picks["status"] == "rejected").groupby(picks["shot"]).mean().to_numpy()
        spread = np.linspace(0, len(shots) - 1, _MAX_GATHERS - 6).round().astype(int)
        shots = np.union1d(spread, np.argsort(rejected)[-6:])
        caption = f"{len(shots)} of {len(survey)} shots, with those that lost the most picks."
    shots = np.setdiff1d(shots, picks.loc[picks["reason"] == UNREADABLE, "shot"] - 1)
    modelled = residuals[PREDICTED] + residuals.get(TRIGGER, 0.0)
    picks = picks.assign(**{PREDICTED: modelled})
    images = [
        _base64_png(shot_figure(survey[i], picks.iloc[survey.rows(i)])) for i in shots.tolist()
    ]
    return [Section("Gathers", caption, images)]


def render(summary: dict[str, Any], picks: pd.DataFrame, sections: list[Section]) -> str:
    """The page. All text is escaped, so file names and header text stay text."""
    source = files("fbpick.report").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    reasons = picks.loc[picks["status"] == "rejected", "reason"].value_counts().to_dict()
    said = [finding["message"] for finding in summary["findings"]]
    warnings = [w for w in summary.get("warnings", []) if not any(text in w for text in said)]
    return template.render(summary=summary, warnings=warnings, reasons=reasons, sections=sections)


def png(figure: Figure) -> bytes:
    """A figure as the bytes of a file."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def _base64_png(figure: Figure) -> str:
    return base64.b64encode(png(figure)).decode("ascii")
