"""`fbpick deblend`: separating sources that were fired together."""

from __future__ import annotations

from typing import Unpack

from fbpick.core.errors import InputError, require_positive
from fbpick.core.keywords import public
from fbpick.core.types import PathLike, StaticsTables, Velocities
from fbpick.io.geometry.firing import Firing
from fbpick.io.options import READ_OPTIONS, ReadKeywords, ReadOptions
from fbpick.io.statics import read_statics
from fbpick.io.survey import open_survey
from fbpick.processing.deblending import ITERATIONS, deblend_survey
from fbpick.processing.land_deblending import LandSteps, deblend_land
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, read_moveout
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
    duration: float | None = None,
    land: bool = False,
    low_cut: float | None = None,
    velocities: Velocities | None = None,
    statics: StaticsTables = (),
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
    duration : float, optional
        How many seconds of each shot to keep. By default it is as long as the record, and what is
        left there of later shots may mislead the picker.
    low_cut : float, optional
        With ``land``, the corner of the filter against ground roll, in Hz, or 0 for none. By
        default there is one if the cross-talk is clearly lower in frequency than the arrivals.
    velocities : path or pandas.DataFrame, optional
        With ``land``, stacking velocities. The reflections are then cleaned too, by the parabolic
        Radon transform.
    statics : path, pandas.DataFrame or a sequence of them
        Statics that align those reflections, such as ``statics.csv``. The output is not shifted.

    Returns
    -------
    float
        The share of the records' power that no coherent wave explains. About that much of the
        cross-talk is left. With ``land``, it is the share of the first arrivals that were weaker
        than the cross-talk, and that now come from their neighbours.

    Examples
    --------
    >>> firing_times = fbpick.blend("dense.sgy", "blended.sgy", fold=3)
    >>> fbpick.deblend("blended.sgy", "shots.sgy", firing_times=firing_times, iterations=4) < 0.5
    True
    """
    require_positive(iterations=iterations or None, min_velocity=min_velocity, duration=duration)
    records = Midpoints(open_survey(survey, ReadOptions(**options)))
    if land:
        moveout = None if velocities is None else read_moveout(velocities, STRETCH)
        return deblend_land(
            records, firing_times, output, LandSteps(low_cut, moveout, statics), frequency, duration
        )
    if low_cut is not None or velocities is not None or read_statics(statics):
        raise InputError("low_cut, velocities and statics go with --land")
    return deblend_survey(
        records, firing_times, output, iterations, frequency, min_velocity, duration=duration
    )
