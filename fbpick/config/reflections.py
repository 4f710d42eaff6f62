"""The options that the commands for reflections share."""

from dataclasses import dataclass

from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import StaticsTables, Velocities
from tomography.utils.units import Metres


@dataclass(frozen=True)
class Prestack:
    """How traces are chosen, binned and corrected before they are stacked or compared.

    Parameters
    ----------
    velocities : path or pandas.DataFrame
        Stacking velocities: a table of ``time_s`` and ``velocity``, as from ``fbpick velocities``.
    statics : path, pandas.DataFrame or a sequence of them
        Statics to apply first, such as ``statics.csv`` or the table of ``fbpick residual-statics``.
        If there are several, they are added up.
    header_statics : bool
        Also apply the statics in the SEG-Y headers, except any that have been applied already.
    min_offset : float, optional
        Leave out offsets that are shorter than this, in metres. By default there is no limit.
    max_offset : float, optional
        Leave out offsets that are longer than this, in metres. By default there is no limit.
    bin_size : float, optional
        The size of a midpoint bin, in metres. By default, half a receiver interval.
    stretch : float
        The stretch mute. Samples are muted where normal moveout lengthens the wavelet by more than
        this fraction.
    """

    velocities: Velocities | None = None
    statics: StaticsTables = ()
    header_statics: bool = False
    min_offset: Metres | None = None
    max_offset: Metres | None = None
    bin_size: Metres | None = None
    stretch: float = 0.3


@dataclass(frozen=True)
class Search:
    """Where residual statics are sought.

    Parameters
    ----------
    max_shift : float
        The largest residual static to search for, in seconds.
    window : tuple of float, optional
        The zero-offset times between which traces are correlated, in seconds, as in ``0.3,0.9``. By
        default, the whole trace is used.
    pilot_fold : int
        The smallest fold of a pilot trace. Where a midpoint bin has fewer traces than this,
        neighbouring bins are added to its pilot trace. 1 turns that off.
    """

    TITLE = "Residual statics"

    max_shift: float = 0.02
    window: tuple[float, float] | None = None
    pilot_fold: int = 8

    def __post_init__(self) -> None:
        require_positive(max_shift=self.max_shift, pilot_fold=self.pilot_fold)
        if self.window is not None and len(self.window) != 2:
            raise InputError("the window needs two times in seconds, as in 0.3,0.9")


@dataclass(frozen=True)
class Feedback(Search):
    """The stacks of the feedback, and how their residual statics become Law's weights Wm and Wd.

    Parameters
    ----------
    stacking_velocities : path or pandas.DataFrame, optional
        The stacking velocities, as a table of ``time_s`` and ``velocity``. By default they are
        picked from semblance.
    rounds : int
        The maximum number of feedback rounds. Each round inverts the picks again.
    average_over : float, optional
        The length over which residual statics are smoothed, in metres. By default, 31 receiver
        intervals.
    model_weight : bool
        Start each inversion from the previous model, adjusted so that its statics include the
        smoothed residual statics.
    slowness_share : float
        The fraction of the smoothed residual statics that is explained by changing the layers'
        slowness, from 0 to 1. The rest is explained by changing their thickness.
    data_weight : bool
        Reject the picks that disagree with the reflections.
    misfit_limit : float
        A pick disagrees with the reflections if its misfit exceeds this many standard deviations.
    min_static : float, optional
        Picks are rejected only where the smoothed residual statics are at least this large, in
        seconds. By default, a quarter of the sample interval.
    """

    stacking_velocities: Velocities | None = None
    rounds: int = 6
    average_over: Metres | None = None
    model_weight: bool = True
    slowness_share: float = 0.5
    data_weight: bool = True
    misfit_limit: float = 2.0
    min_static: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(average_over=self.average_over, misfit_limit=self.misfit_limit)
        if not 0 <= self.slowness_share <= 1:
            raise InputError(f"slowness_share must be from 0 to 1, not {self.slowness_share}")
        if not 0 <= (self.min_static or 0) < 1:
            raise InputError(f"min_static must be in seconds, such as 0.001, not {self.min_static}")
