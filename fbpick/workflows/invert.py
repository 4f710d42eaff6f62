"""`fbpick invert`: from picks to a model."""

from pathlib import Path
from typing import Any

from fbpick.config.config import Compute, Inputs
from fbpick.config.invert import inversion_options
from fbpick.config.options import options_of
from fbpick.config.pick import Check
from fbpick.config.read import GivenPicks
from fbpick.core.types import PathLike, Picks
from fbpick.modelling.result import Result
from fbpick.pipeline.configuring import configure, with_origin
from fbpick.pipeline.stages import process
from fbpick.results.folder import ResultFolder
from fbpick.workflows.shared import command


@command(
    GivenPicks, Check, *inversion_options(reflections=True), Compute, shared=options_of(Inputs)
)
def invert(
    picks: Picks | None = None,
    output: PathLike | None = None,
    *,
    config: PathLike | None = None,
    **options: Any,
) -> Result:
    """Invert picks for a velocity model, with its errors and its statics.

    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Parameters
    ----------
    output : path, optional
        The folder to write the model, the residuals, the statics, a summary and a report in.

    Returns
    -------
    Result
        The ``model``, ``picks``, ``residuals``, ``statics`` and ``summary``.

    Examples
    --------
    >>> result = fbpick.invert("picks.csv", method="gli", layers=2)
    >>> round(result.summary["layers"][0]["base_m"])
    7
    """
    settings = configure("invert", config, options | {"picks": picks})
    if output is not None and (folder := ResultFolder(Path(output))).holds(settings.inputs.picks):
        settings = with_origin(settings, folder.saved())
    return process("invert", settings, output).result
