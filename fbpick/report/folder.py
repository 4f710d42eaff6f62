"""Writing the folder of results."""

from __future__ import annotations

from typing import Any

from fbpick.core.types import PathLike
from fbpick.io.files import output_folder, write_text
from fbpick.io.models import write_model
from fbpick.io.models.depths import contour_table
from fbpick.io.summary import write_summary
from fbpick.io.survey import Survey
from fbpick.io.text import write_table
from fbpick.modelling.result import Result
from fbpick.report import REPORT_MODULE
from fbpick.report.shots import choose_shots
from fbpick.runtime.forking import begin_call


def save_result(
    result: Result, folder: PathLike, survey: Survey | None = None, more: list[Any] | None = None
) -> None:
    """Write every file of a result. With the survey, the report shows its gathers too."""
    folder, picks, residuals = output_folder(folder), result.picks, result.residuals
    reasons = picks.loc[picks["status"] == "rejected", "reason"].value_counts().to_dict()
    shots = None if survey is None else choose_shots(survey, picks, residuals)
    contents = result._fit, residuals, result.statics, result.summary, reasons, shots, more or []
    report = begin_call(REPORT_MODULE, "report", *contents)
    # An earlier result's grid may not be this one's.
    (folder / "model.prj").unlink(missing_ok=True)
    write_model(result.model, folder / "model.nc")
    write_model(result.model, folder / "model.csv")
    write_table(result.interfaces, folder / "interfaces.csv")
    if contours := result.summary["settings"]["contour"]:
        write_table(contour_table(result.model, contours), folder / "contours.csv")
    else:
        (folder / "contours.csv").unlink(missing_ok=True)
    write_table(result.residuals, folder / "residuals.csv")
    write_table(result.statics, folder / "statics.csv")
    write_summary(result.summary, folder)
    write_text(folder / "report.html", report())
