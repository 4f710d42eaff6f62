"""`fbpick datum`: wave-equation datuming, and replacing the near surface."""

from typing import Any

from fbpick.config.read import Read
from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import PathLike
from fbpick.io.models import load_model
from fbpick.io.survey import open_survey
from fbpick.io.writing import claim
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.redatuming import datum_survey, plan_datuming
from fbpick.workflows.shared import command
from tomography.models.grid import GridModel
from tomography.utils.units import Metres

_SIDES = ("both", "receivers", "sources")


@command(Read)
def datum(
    survey: PathLike,
    model: PathLike | GridModel,
    output: PathLike,
    *,
    datum: Metres | None = None,
    base: Metres | None = None,
    replacement_velocity: float | None = None,
    side: str = "both",
    frequency: float | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Move a line's stations to a level datum by the wave equation, and replace the near surface.

    Parameters
    ----------
    output : path
        The SEG-Y file to write.
    datum : float, optional
        The elevation of the datum, in metres. By default, that of the highest station.
    base : float, optional
        The elevation down to which the near surface is replaced, in metres. By default, as deep as
        the model's rays reach. If the datum is below the base, nothing is replaced.
    replacement_velocity : float, optional
        The velocity that replaces the near surface, in m/s. By default, the model's median velocity
        at the base.
    side : str
        Which stations to move: ``both``, ``receivers`` or ``sources``.

    Returns
    -------
    dict
        The datum, the base and the velocity that were used, and how each side was moved.

    Examples
    --------
    >>> fbpick.datum("line.sgy", "out", "datumed.sgy", datum=2.0, side="receivers")["datum"]
    2.0
    """
    require_positive(replacement_velocity=replacement_velocity)
    if side not in _SIDES:
        raise InputError(f"the side must be one of {', '.join(_SIDES)}, not {side!r}")
    claim(output)
    model, line = load_model(model), Midpoints(open_survey(survey, Read(**options)))
    line.survey.refuse_as_output(output)
    if line.frame.ndim != 2 or model.frame.ndim != 2:
        raise InputError(f"{survey}: datuming works along a line, not in 3-D; use fbpick statics")
    job = plan_datuming(model, line, datum, base, replacement_velocity, frequency)
    return datum_survey(job, line, side, output)
