"""What one fresh shot says to the crew: how far its breaks are clear, and of what ground."""

from typing import Any

import numpy as np
import pandas as pd

from fbpick.core.gather import Gather
from fbpick.core.table import PROBABILITY, SURE, is_kept, offsets, traveltimes
from fbpick.picking.scales import dominant_period, normalise_gather
from tomography.methods.gli.settings import GliSettings
from tomography.methods.gli.start import fit_flat_layers

# A break is clear if its first lobes peak at this many times the noise's RMS.
_CLEAR, _FEWEST_PICKS, _MOST_BLOWS = 4.0, 6, 100
# Another layer counts if it cuts the misfit to this share, and is this many times as fast.
_BETTER, _FASTER = 0.7, 1.3


def describe_shot(gather: Gather, picks: pd.DataFrame) -> list[str]:
    """Sentences about a gather, whose ``picks`` have a row for each of its traces."""
    distance, times = offsets(picks), traveltimes(picks)
    good = is_kept(picks) & ~(picks[PROBABILITY] < SURE).to_numpy() & (distance > 0) & (times > 0)
    if good.sum() < _FEWEST_PICKS:
        return ["Too few breaks are clear to say more. Check the trigger, and stack more blows."]
    return [_reach(gather, picks, good), _ground(distance[good], times[good])]


def _reach(gather: Gather, picks: pd.DataFrame, good: np.ndarray) -> str:
    """Signal over noise falls as a power of offset, and grows as the root of the blows."""
    distance, times = offsets(picks), np.where(good, picks["time_s"], np.nan)
    gather = normalise_gather(gather)[0]
    lag = (gather.times - times[:, None]) / dominant_period(gather, times)
    before = (lag < -0.25) & (lag > -4)
    rows = good & (before.sum(axis=1) > 8)
    noise = np.std(gather.traces[rows], axis=1, where=before[rows]) + 1e-9
    power = np.mean(gather.traces[rows] ** 2, axis=1, where=np.abs(lag[rows] - 0.4) < 0.4)
    ratios = np.sqrt(2 * (power / noise**2 - 1).clip(0.25))
    farthest = distance.max()
    if rows.sum() < _FEWEST_PICKS:
        return f"The breaks are clear out to {distance[good].max():.0f} m."
    outer = distance[rows] >= np.quantile(distance[rows], 0.3)
    line: Any = np.polynomial.Polynomial.fit(
        np.log(distance[rows][outer]), np.log(ratios[outer]), 1
    )
    shortfall = _CLEAR / np.exp(line(np.log(farthest)))
    if shortfall <= 1:
        return f"The breaks are clear out to the last geophone, at {farthest:.0f} m."
    reach = distance[good & (line(np.log(distance.clip(1e-3))) >= np.log(_CLEAR))].max(initial=0)
    more = int(np.ceil(shortfall**2)) - 1
    need = (
        f"about {more} more blow{'s' * (more > 1)}" if more < _MOST_BLOWS else "a stronger source"
    )
    clear = f"The breaks are clear out to {reach:.0f} m."
    return f"{clear} The rest, to {farthest:.0f} m, would need {need}."


def _ground(distance: np.ndarray, times: np.ndarray) -> str:
    """The fewest level layers that fit."""
    speeds = np.array([distance @ distance / (distance @ times)])
    misfit, crossovers = np.std(times - distance / speeds[0]), np.zeros(0)
    for count in (2, 3):
        layers = fit_flat_layers(distance, times, count, GliSettings())
        slowness = layers.slowness
        delays = np.sqrt((slowness[:-1] ** 2 - slowness[:, None] ** 2).clip(0))
        intercepts = 2 * delays @ layers.thickness
        error = np.std(times - (distance[:, None] * slowness + intercepts).min(axis=1))
        if error < _BETTER * misfit and (slowness[:-1] > _FASTER * slowness[1:]).all():
            speeds, misfit = 1 / slowness, error
            crossovers = -np.diff(intercepts) / np.diff(slowness)
    first, *others = (f"{float(f'{speed:.2g}'):.0f} m/s" for speed in speeds)
    later = [f", then {speed} from {x:.0f} m" for speed, x in zip(others, crossovers, strict=True)]
    ending = "." if later else ", with no crossover. A longer spread might show a refractor."
    return f"The first arrivals travel at about {first}{''.join(later)}{ending}"
