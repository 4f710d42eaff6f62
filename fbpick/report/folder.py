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


def save_result(
    result: Result, folder: PathLike, survey: Survey | None = None, more: list[Any] | None = None
) -> None:
    """Write every file of a result. With the survey, the report shows its gathers too."""
    from fbpick.report import page

    folder = output_folder(folder)
    (folder / "model.prj").unlink(
        missing_ok=True
    )  # An earlier result's grid may not be this one's.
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
    sections = (more or []) + page.fit_sections(
        result._fit, result.residuals, result.statics, result.summary
    )
    if survey is not None:
        sections += page.gather_sections(survey, result.picks, result.residuals)
    write_text(folder / "report.html", page.render(result.summary, result.picks, sections))
