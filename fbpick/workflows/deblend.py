"""`fbpick deblend`: separating sources that were fired together."""

import logging
from typing import Any

from fbpick.config.options import options_of
from fbpick.config.pick import Deblend
from fbpick.config.read import Read
from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import Firing, PathLike, StaticsTables, Velocities
from fbpick.io.statics import read_statics
from fbpick.io.survey import open_survey
from fbpick.io.writing import claim
from fbpick.processing.deblending import ITERATIONS, deblend_survey
from fbpick.processing.land_deblending import LandSteps, deblend_land
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, read_moveout
from fbpick.workflows.shared import command

log = logging.getLogger(__name__)


@command(Read, shared=options_of(Deblend))
def deblend(
    survey: PathLike,
    output: PathLike,
    *,
    firing_times: Firing,
    iterations: int = ITERATIONS,
    frequency: float | None = None,
    min_velocity: float | None = None,
    duration: float | None = None,
    land: bool = False,
    low_cut: float | None = None,
    velocities: Velocities | None = None,
    statics: StaticsTables = (),
    **options: Any,
) -> float:
    """Separate blended records into a shot for each source.

    Parameters
    ----------
    output : path
        The SEG-Y file to write. Its shots are in the order of the firing table's rows.
    iterations : int
        The number of iterations. With 0, the records are only pseudo-deblended: each source's
        firing delay is removed, and the cross-talk from the others remains.
    min_velocity : float, optional
        The velocity of the slowest wave to keep, in m/s. By default, that of the strongest wave.
    duration : float, optional
        The length of each output shot, in seconds. By default it is as long as the blended record,
        and remnants of later shots at late times may mislead the picker.
    low_cut : float, optional
        With ``land``, the corner of the low-cut filter that removes ground roll, in Hz, or 0 for no
        filter. By default, the filter is used if the cross-talk is clearly lower in frequency than
        the first arrivals.
    velocities : path or pandas.DataFrame, optional
        With ``land``, a table of stacking velocities. If it is given, cross-talk is also removed
        from the reflections, by the parabolic Radon transform.
    statics : path, pandas.DataFrame or a sequence of them
        With ``land`` and ``velocities``, statics that align the reflections for the Radon
        transform, such as ``statics.csv``. They are not applied to the output.

    Returns
    -------
    float
        The fraction of the records' power that no coherent wave explains. About that fraction of
        the cross-talk remains. With ``land``, it is the fraction of the first arrivals that were
        weaker than the cross-talk, and were rebuilt from neighbouring traces.

    Examples
    --------
    >>> firing_times = fbpick.blend("dense.sgy", "blended.sgy", fold=3)
    >>> fbpick.deblend("blended.sgy", "shots.sgy", firing_times=firing_times, iterations=4) < 0.5
    True
    """
    require_positive(iterations=iterations or None, min_velocity=min_velocity, duration=duration)
    claim(output)
    records = Midpoints(open_survey(survey, Read(**options)))
    if land:
        if iterations != ITERATIONS or min_velocity is not None:
            log.warning("--iterations and --min-velocity have no effect with --land")
        moveout = None if velocities is None else read_moveout(velocities, STRETCH)
        steps = LandSteps(low_cut, moveout, statics)
        return deblend_land(records, firing_times, output, steps, frequency, duration)
    if low_cut is not None or velocities is not None or read_statics(statics):
        raise InputError("low_cut, velocities and statics can be used only with --land")
    return deblend_survey(
        records, firing_times, output, iterations, frequency, min_velocity, duration=duration
    )
