"""`fbpick run`: from records to picks, a model, statics and a report."""

from typing import Any

from fbpick.config.config import Compute, Inputs
from fbpick.config.invert import inversion_options
from fbpick.config.options import options_of
from fbpick.config.pick import Check, Deblend, Pick
from fbpick.config.read import Read
from fbpick.core.types import PathLike
from fbpick.io.survey import Records
from fbpick.modelling.result import Result
from fbpick.pipeline.configuring import configure
from fbpick.pipeline.stages import process
from fbpick.workflows.shared import command


@command(Read, Deblend, Pick, Check, *inversion_options(), Compute, shared=options_of(Inputs))
def run(
    survey: Records | None = None,
    output: PathLike | None = None,
    *,
    config: PathLike | None = None,
    **options: Any,
) -> Result:
    """Turn records into picks, a velocity model, statics and a report.

    This picks, checks the picks, inverts, picks again where the model disagrees, and inverts again.
    With an ``output``, an interrupted run resumes when it is called again in the same way.

    Parameters
    ----------
    output : path, optional
        The folder to write the results in. Your edits of its ``picks.csv`` are kept.

    Returns
    -------
    Result
        The ``model``, ``picks``, ``residuals``, ``statics`` and ``summary``.

    Examples
    --------
    >>> result = fbpick.run("line-7/", "results", method="gli", layers=2)
    >>> round(result.summary["layers"][0]["base_m"])
    7
    """
    return process("run", configure("run", config, options | {"survey": survey}), output).result
