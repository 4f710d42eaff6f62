"""A delay of all the shots, as from a pre-trigger that the headers lack."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from fbpick.qc.evidence import AIR_ERROR, Evidence, Mistake
from tomography.models.profiles import normal_scores
from tomography.utils.arrays import robust_std

_ODDS = -2.0
# In seconds: the delays that are tried, the size of a real one, and that of one too small to name.
_DELAYS, _FAULTY, _SOUND = np.linspace(-0.03, 0.03, 601), 0.008, 0.0009
# The usual velocity of the soil in m/s, and the deviation of its logarithm.
_SOIL, _SOIL_STD = 350.0, 0.55
# The density, per second, of a clock's time where it has followed something else.
_BY_CHANCE = 0.2
_ACTION = (
    "Check the trigger and the recording delay, which --first-sample or --time-zero sets. Compare "
    "a run with --no-triggers --delays shots."
)


def common_delay(evidence: Evidence) -> Iterator[Mistake]:
    """The delay that the air wave and the nearest picks give, as clocks."""
    if (
        "picks" not in evidence.witnesses
        or not evidence.on_surface
        or np.nanmax(evidence.witnesses["picks"]) < 5 * _SOUND
    ):
        return
    # Shots off the ends are left out, since their distance may be what is wrong.
    nearest = np.array([evidence.traces.offsets[rows].min() for rows in evidence.shots])
    air = evidence.air_times[
        (nearest < 1.6 * evidence.traces.spacing) & np.isfinite(evidence.air_times)
    ]
    likelihood = _by_nearest_picks(evidence) if len(air) < 2 else 1.0
    if len(air):
        error = np.hypot(
            AIR_ERROR / 2, (robust_std(air - np.median(air)) + AIR_ERROR) / len(air) ** 0.5
        )
        likelihood *= _density(_DELAYS - np.median(air), error) + _BY_CHANCE ** len(air)
    sound, faulty = (likelihood * _density(_DELAYS, size) for size in (_SOUND, _FAULTY))
    faulty *= np.abs(_DELAYS) > 3 * _SOUND
    delay = _DELAYS[np.searchsorted(faulty.cumsum(), faulty.sum() / 2)]
    clock = "the air wave" if len(air) else "the direct wave"
    message = (
        f"Every shot is about {1e3 * abs(delay):.2g} ms {'late' if delay > 0 else 'early'}: "
        f"{clock} does not start at time zero."
    )
    rows, gain = np.arange(len(evidence.picks)), float(np.log(faulty.sum() / sound.sum()))
    yield Mistake("timing", message, _ODDS, rows, None, None, delay, False, gain, _ACTION)


def _density(values: np.ndarray, size: float | np.ndarray) -> np.ndarray:
    """Nearly a normal density, with longer tails."""
    return (1 + (values / size) ** 2 / 30) ** -15.5 / size / 2.53


def _by_nearest_picks(evidence: Evidence) -> np.ndarray:
    """A direct wave starts at zero. A refracted one starts later, by what the soil above allows."""
    traces, times = evidence.traces, evidence.witnesses["picks"]
    table = pd.DataFrame({"x": traces.offsets, "t": times, "shot": traces.shot}).dropna()
    nearest = table.groupby("shot")["x"].transform("min")
    ring = np.floor((table["x"] - nearest) / traces.spacing + 0.4)
    chosen = (nearest <= nearest.min() + 0.6 * traces.spacing) & (ring < 3)
    rings = table[chosen].groupby([table["shot"], ring]).mean().groupby(level=1)
    if rings.ngroups < 3:
        return np.ones(len(_DELAYS))
    (x, t), count = rings.median()[["x", "t"]].to_numpy().T, rings.size().min()
    slopes = (np.diff(t) / np.diff(x)).clip(1e-5)
    error = np.hypot(6e-4, (rings["t"].std().fillna(1e-3).iloc[0] + 1e-3) / count**0.5)
    error *= np.hypot(1, 0.5 * x[0] / traces.spacing)
    first, direct = t[0] - _DELAYS, slopes[0] * x[0]
    # The slower and the straighter the first picks are, the likelier they are to be direct.
    is_direct = expit(5 * np.log(slopes[0] * 3 * _SOIL)) * expit(
        6 + 12 * np.log(slopes[1] / slopes[0])
    )
    trials = max(x[0], 1e-3) / _SOIL * np.exp(_SOIL_STD * normal_scores(50))
    refracted = _density(first[:, None] - np.maximum(trials, direct), error + 0.1 * trials).mean(
        axis=1
    )
    return is_direct * _density(first - direct, error) + (1 - is_direct) * refracted + _BY_CHANCE
