"""`fbpick feedback`: let the reflections correct the picks and the model (Law 4.5)."""

from typing import Any

from fbpick.config.invert import inversion_options
from fbpick.config.options import options_of
from fbpick.config.pick import Check, Pick
from fbpick.config.read import Read
from fbpick.config.reflections import Feedback
from fbpick.core.types import PathLike, Picks
from fbpick.modelling.result import Result
from fbpick.pipeline.configuring import configure
from fbpick.pipeline.stages import process
from fbpick.workflows.shared import command
from tomography.methods.registry import STATICS_METHOD

_PICKING = options_of(Pick, "model", "device", "repick", "edits")


@command(Read, _PICKING, Check, Feedback, *inversion_options(STATICS_METHOD))
def feedback(
    survey: PathLike | None = None,
    output: PathLike | None = None,
    *,
    picks: Picks | None = None,
    config: PathLike | None = None,
    **options: Any,
) -> Result:
    """Invert, stack, and feed the residual statics back, until the stack stops improving.

    Parameters
    ----------
    survey : path
        A file of shot records, or a folder of such files. The records must hold reflections.
    output : path, optional
        The folder to write the results in: everything that `run` writes, and also the stack, its
        velocities and the residual statics.
    picks : path or pandas.DataFrame, optional
        First-break picks for these records, matched to them by file and channel. By default, the
        records are picked first.

    Returns
    -------
    Result
        The same kind of result as `run` returns. Its ``summary["feedback"]`` says how much the
        stack's power grew.

    Notes
    -----
    This follows sections 4.3 to 4.5 of Law's thesis, which the manual's references cite in full.
    There, ``model_weight`` is Wm, ``data_weight`` is Wd, ``misfit_limit`` is K and ``min_static``
    is ε.

    Examples
    --------
    >>> result = fbpick.feedback("dense.sgy", stacking_velocities="stacking.csv", rounds=1)
    >>> result.summary["feedback"]["stack_power_gain"] >= 1
    True
    """
    # The stacks need each blow on its own clock, and the whole survey at once.
    options |= {"survey": survey, "picks": picks, "stack_blows": False, "partition_size": 0}
    settings = configure("feedback", config, options, {"invert": {"method": STATICS_METHOD}})
    return process("feedback", settings, output).result
