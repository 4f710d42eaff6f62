"""Stacking velocities from semblance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # It loads scipy.signal, which is slow, only when that is used.
from scipy.ndimage import gaussian_filter1d

from fbpick.core.errors import InputError
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, agc, nmo_correct

_TRIAL_VELOCITIES = 120
_TRACES_PER_PANEL = 240


@dataclass(frozen=True, eq=False)
class SemblancePanel:
    """The ``semblance[velocity, time]`` about one midpoint, and the peaks that were picked."""

    position: np.ndarray
    velocities: np.ndarray
    times: np.ndarray
    semblance: np.ndarray
    picks: pd.DataFrame


def velocity_analysis(
    midpoints: Midpoints,
    count: int,
    limits: tuple[float, float],
    statics: np.ndarray | None = None,
    stretch: float = STRETCH,
) -> list[SemblancePanel]:
    """Panels at ``count`` midpoints that divide the traces evenly, which avoids low-fold ends."""
    if count < 1 or not 0 < limits[0] < limits[1] < np.inf:
        raise InputError(
            "velocity analysis needs at least one location, and 0 < min_velocity < max_velocity"
        )
    velocities, order, panels = np.geomspace(*limits, _TRIAL_VELOCITIES), midpoints.order, []
    for fraction in (np.arange(count) + 1) / (count + 1):
        centre = midpoints.centres[midpoints.cmp[order[int(fraction * len(order))]]]
        distance = np.linalg.norm(midpoints.centres - centre, axis=1)[midpoints.cmp]
        traces = np.sort(np.argsort(distance, kind="stable")[:_TRACES_PER_PANEL])
        samples = agc(midpoints.read(traces, statics))
        values = semblance(samples, midpoints.times, midpoints.offsets[traces], velocities, stretch)
        picks = _pick_velocities(values, velocities, midpoints.times, _mean_period(samples))
        picks = picks.assign(x=centre[0].round(3), y=centre[1].round(3))
        panels.append(SemblancePanel(centre, velocities, midpoints.times, values, picks))
    return panels


def velocity_table(panels: list[SemblancePanel], name: object) -> pd.DataFrame:
    """Every panel's picks."""
    table = pd.concat([panel.picks for panel in panels], ignore_index=True)
    if table.empty:
        raise InputError(f"{name}: no reflection is coherent enough to give a stacking velocity")
    return table[["x", "y", "time_s", "velocity", "semblance"]].drop_duplicates()


def semblance(
    samples: np.ndarray,
    times: np.ndarray,
    offsets: np.ndarray,
    velocities: np.ndarray,
    stretch: float,
) -> np.ndarray:
    """The share of the energy that stacks, over about half a period, for each velocity and time."""
    width, rows = max(_mean_period(samples) / 4, 1.0), []
    for velocity in velocities:
        corrected = nmo_correct(samples, times, offsets, np.full(samples.shape, velocity), stretch)
        # A few near traces agree at any velocity, so low fold is penalised.
        fold = np.count_nonzero(corrected, axis=0) + 0.1 * len(samples)
        parts = corrected.sum(axis=0) ** 2, fold * (corrected**2).sum(axis=0)
        stack_power, total_power = (gaussian_filter1d(part, width) for part in parts)
        rows.append(stack_power / (total_power + 0.02 * len(samples) * fold))
    return np.array(rows)


def _mean_period(samples: np.ndarray) -> float:
    """The mean period, in samples."""
    return float(2 * np.pi * np.sqrt(np.sum(samples**2) / (np.sum(np.diff(samples) ** 2) + 1e-30)))


def _pick_velocities(
    values: np.ndarray, velocities: np.ndarray, times: np.ndarray, period: float
) -> pd.DataFrame:
    """The strongest chain of peaks whose velocity never falls far, since multiples are slow."""
    best, height = values.argmax(axis=0), values.max(axis=0)
    peaks = scipy.signal.find_peaks(
        height, max(0.3 * height.max(), 0.05), distance=max(1.5 * period, 1)
    )[0]
    peaks = peaks[(best[peaks] > 0) & (best[peaks] < len(velocities) - 1)]
    before, score, after = (values[best[peaks] + k, peaks] for k in (-1, 0, 1))
    position = best[peaks] + 0.5 * (after - before) / (2 * score - before - after + 1e-12)
    velocity = np.interp(position, np.arange(len(velocities)), velocities)

    def strongest(chains: list[list[int]]) -> list[int]:
        return max(chains, key=lambda chain: (score[chain] ** 2).sum(), default=[])

    chains: list[list[int]] = []
    for k, peak in enumerate(peaks):
        time_ratio = times[peak] / times[peaks[:k]]
        may_follow = (velocity[k] > 0.97 * velocity[:k]) & (velocity[k] < time_ratio * velocity[:k])
        chains.append([*strongest([chains[j] for j in np.flatnonzero(may_follow)]), k])
    chain = strongest(chains)
    columns = times[peaks[chain]].round(6), velocity[chain].round(1), score[chain].round(3)
    return pd.DataFrame(dict(zip(("time_s", "velocity", "semblance"), columns, strict=True)))
