"""`fbpick deblend`: separating sources that were fired together."""

from __future__ import annotations

from typing import Unpack

from fbpick.core.errors import require_positive
from fbpick.core.keywords import public
from fbpick.core.types import PathLike
from fbpick.io.geometry.firing import Firing
from fbpick.io.options import READ_OPTIONS, ReadKeywords, ReadOptions
from fbpick.io.survey import open_survey
from fbpick.processing.deblending import ITERATIONS, deblend_survey
from fbpick.processing.midpoints import Midpoints
from fbpick.workflows.shared import SHARED_HELP


@public(READ_OPTIONS, shared=SHARED_HELP)
def deblend(
    survey: PathLike,
    output: PathLike,
    *,
    firing_times: Firing,
    iterations: int = ITERATIONS,
    frequency: float | None = None,
    min_velocity: float | None = None,
    **options: Unpack[ReadKeywords],
) -> float:
    """Separate blended records into a shot for each source.

    Parameters
    ----------
    output : path
        The SEG-Y file to write. Its shots are in the order of the firing table's rows.
    iterations : int
        The number of iterations. With 0, the records are only pseudo-deblended.
    min_velocity : float, optional
        The velocity of the slowest wave that matters, in m/s. By default, the strongest wave's.

    Returns
    -------
    float
        The share of the records' power that no coherent wave explains. About that much of the
        cross-talk is left.

    Examples
    --------
    >>> firing_times = fbpick.blend("dense.sgy", "blended.sgy", fold=3)
    >>> fbpick.deblend("blended.sgy", "shots.sgy", firing_times=firing_times, iterations=4) < 0.5
    True
    """
    require_positive(iterations=iterations or None, min_velocity=min_velocity)
    records = Midpoints(open_survey(survey, ReadOptions(**options)))
    return deblend_survey(records, firing_times, output, iterations, frequency, min_velocity)
