"""`fbpick checkerboard`: which features a survey could resolve."""

from __future__ import annotations

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.errors import InputError, blamed_on
from fbpick.io.files import PathLike, write_figure
from fbpick.io.models import node_table, read_model
from fbpick.io.picks import read_picks
from fbpick.io.text import write_table
from fbpick.progress import progress
from fbpick.report.models import checkerboard_figure
from fbpick.workflows.inversion import times_of
from fbpick.workflows.results import read_summary
from tomography.grid import checkerboard as test
from tomography.settings import Settings

_RESOLVED = 0.7


def checkerboard(
    folder: PathLike,
    *,
    width: float | None = None,
    height: float | None = None,
    amplitude: float = 0.2,
) -> dict[str, Any]:
    """Test a result's resolution, and write ``checkerboard.png`` and ``.csv`` beside it.

    Args:
        folder: From `invert` or `run`, with the grid method.
        width: Of a square, in metres. By default about a sixth of the survey.
        height: The same. By default a quarter of the depth of investigation.
        amplitude: The relative change of velocity at a square's centre.

    Returns:
        The sizes, and ``resolved_depth_m``: how deep the pattern comes back under half the columns.
    """
    folder = Path(folder)
    model, summary = read_model(folder), read_summary(folder)
    stored, mesh = summary["settings"], model.mesh
    if stored["method"] != "grid":
        raise InputError(f"{folder}: the checkerboard test needs a result of the grid method")
    covered = model.investigated > 0
    width = width or float(f"{max(np.ptp(mesh.level[0]) / 6, 3 * stored['cell']):.2g}")
    height = height or float(f"{np.median(model.investigated[covered]) / 4:.2g}")
    if not (width > 0 and height > 0 and 0 < amplitude <= 0.5):
        raise InputError("width and height must be positive, and amplitude between 0 and 0.5")

    picks = read_picks(folder / "residuals.csv")
    with blamed_on(folder), progress("Inverting the checkerboard", None) as step:
        settings = Settings(
            **{f.name: stored[f.name] for f in fields(Settings) if f.name in stored}
        )
        times, noise = times_of(picks, model.frame.ndim), summary["rms_ms"] / 1e3
        found = test.checkerboard(model, times, settings, (width, height), amplitude, noise, step)

    table = node_table(model).loc[:, :"z"]
    write_table(
        table.assign(**{k: v.ravel().round(4) for k, v in vars(found).items()}),
        folder / "checkerboard.csv",
    )
    write_figure(checkerboard_figure(model, found), folder / "checkerboard.png")
    good = np.median(found.likeness[:, covered], axis=1) >= _RESOLVED
    depth = mesh.depths[max(int(np.argmin(np.append(good, False))) - 1, 0)]
    return {
        "width_m": width,
        "height_m": height,
        "amplitude": amplitude,
        "resolved_depth_m": float(depth),
    }
