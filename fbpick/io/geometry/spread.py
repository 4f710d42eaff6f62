"""A regular spread, given by its receiver spacing and its shot positions."""

import logging

import numpy as np
import pandas as pd

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.table import RECEIVER, SOURCE
from fbpick.core.types import PathLike
from fbpick.core.units import FOOT

log = logging.getLogger(__name__)


def receiver_indices(headers: pd.DataFrame, name: PathLike, reading: Read) -> pd.Series:
    """Each trace's place along its shot's spread, from 0. The components of a receiver share one.

    A channel that a file leaves out keeps its place. Chosen channels that come at a regular step,
    such as every third, are neighbours.
    """
    seismic = headers[~headers["auxiliary"]]
    groups = [seismic["shot"], *([seismic["component"]] if "component" in seismic else [])]
    index = seismic.groupby(groups).cumcount()
    if "component" in seismic and seismic.groupby("shot")["component"].nunique().max() > 1:
        counts = index.groupby(groups).size().groupby(level=0).nunique()
        if (counts == 1).all():
            return index.reindex(headers.index)
        # Unequal numbers are of different sensors along one spread, such as over a river.
        index = seismic.groupby("shot").cumcount()
    index += _skipped_channels(headers)[seismic.index]
    if (index != seismic.groupby("shot").cumcount()).any():
        log.warning(
            f"{name}: some channel numbers are missing, so gaps are left for them in the spread"
        )
    chosen = reading.channel_list
    step = 1 if chosen is None or len(chosen) < 3 else int(np.gcd.reduce(np.diff(chosen)))
    if step > 1:
        log.warning(
            f"{name}: --channels selects one channel in every {step}, and those are placed at "
            "consecutive stations"
        )
    return (index // step).reindex(headers.index)


def _skipped_channels(headers: pd.DataFrame) -> pd.Series:
    """How many of the crew's channel numbers are missing before each trace of its shot."""
    numbers, shots = headers["field_channel"], headers["shot"]
    steps = numbers.groupby(shots).diff()
    mostly_consecutive = (steps == 1).sum() > 0.5 * steps.count()
    if not (numbers > 0).all() or (steps <= 0).any() or not mostly_consecutive:
        return pd.Series(0, headers.index)
    firsts, lasts = numbers.groupby(shots).transform("min"), numbers.groupby(shots).transform("max")
    # Where the numbers run on from shot to shot, each shot starts afresh.
    restarted = firsts.max() < lasts.min() and firsts.mode()[0] == firsts.min()
    origin = firsts.min() if restarted else firsts
    return (numbers - origin - headers.groupby("shot").cumcount()).astype(int)


def apply_spread(headers: pd.DataFrame, survey: PathLike, reading: Read) -> None:
    """Put receivers at an even spacing, and shots where they are said to be, on level ground."""
    both = reading.spacing is not None and reading.shots is not None
    metres = FOOT if both and reading.units == "ft" else 1.0
    if reading.units == "ft" and both:
        log.warning(f"{survey}: --spacing and --shots are taken as feet, because of --units ft")
    elif reading.units == "ft":
        log.warning(
            f"{survey}: --spacing and --shots are taken as metres, since only one of them is "
            "given. To give feet, write the unit, as in --spacing 10ft"
        )
    if reading.spacing is not None:
        index = receiver_indices(headers, survey, reading)
        along = reading.first_receiver + reading.spacing * index
        headers[RECEIVER] = np.outer(metres * along, [1, 0, 0]).round(9)
    if reading.shots is not None:
        if len(reading.shot_list) != headers["shot"].max():
            raise InputError(
                f"{survey}: {len(reading.shot_list)} shot position(s) were given for "
                f"{headers['shot'].max()} shots; --shots needs one position for each shot"
            )
        along = metres * np.array(reading.shot_list)[headers["shot"] - 1]
        headers[SOURCE] = np.outer(along, [1, 0, 0]).round(9)


def require_level_line(headers: pd.DataFrame, survey: PathLike) -> None:
    """Raise if one end has been put on a level line, and the other still has y or z."""
    if headers[[*SOURCE[1:], *RECEIVER[1:]]][~headers["auxiliary"]].abs().max().max() > 0:
        raise InputError(
            f"{survey}: its headers hold y coordinates or elevations, which cannot be mixed with "
            "distances along a level line; give both --spacing and --shots"
        )
