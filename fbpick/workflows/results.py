"""The result of an inversion, and the folder that it is saved in."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fbpick.errors import InputError
from fbpick.io.files import PathLike, existing, output_folder, write_text
from fbpick.io.models import write_model
from fbpick.io.survey import Survey
from fbpick.io.text import write_table
from tomography.models.grid import GridModel
from tomography.times import Fit


@dataclass(frozen=True, eq=False)
class Result:
    """What `invert` and `run` return.

    Attributes:
        model: The velocity model.
        picks: The whole pick table.
        residuals: The picks that were used, with ``predicted_s`` and ``residual_s``.
        statics: A row a station.
        summary: What ``summary.json`` holds.
    """

    model: GridModel
    picks: pd.DataFrame = field(repr=False)
    residuals: pd.DataFrame = field(repr=False)
    statics: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    _fit: Fit = field(repr=False)


def save(
    result: Result, folder: PathLike, survey: Survey | None = None, more: list[Any] | None = None
) -> None:
    """Write every file of a result. With the survey, the report shows its gathers too."""
    from fbpick.report import page

    folder = output_folder(folder)
    write_model(result.model, folder / "model.nc")
    write_model(result.model, folder / "model.csv")
    write_table(result.residuals, folder / "residuals.csv")
    write_table(result.statics, folder / "statics.csv")
    write_summary(result.summary, folder)
    sections = (more or []) + page.fit_sections(result._fit, result.residuals, result.statics)
    if survey is not None:
        sections += page.gather_sections(survey, result.picks, result.residuals)
    write_text(folder / "report.html", page.render(result.summary, result.picks, sections))


def write_summary(summary: dict[str, Any], folder: Path) -> None:
    """Write ``summary.json``."""
    write_text(folder / "summary.json", json.dumps(summary, indent=2) + "\n")


def read_summary(folder: Path) -> dict[str, Any]:
    """Read ``summary.json``."""
    path = existing(folder / "summary.json")
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        summary["settings"]["method"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a summary written by fbpick") from error
    return summary
