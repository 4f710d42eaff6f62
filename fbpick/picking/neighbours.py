"""Stacking a weak trace with its like in other shots, which shows lobes that noise hides in one.

The strong lobes align the traces, so the stack carries the rise time of the clearer ones.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from fbpick.core.gather import Gather
from fbpick.core.table import PROBABILITY, RECEIVER, endpoints, is_kept, offsets
from fbpick.io.survey import Survey
from fbpick.picking.lines import split_lines
from fbpick.picking.panel import cut_panel
from fbpick.picking.scales import normalise_gather

# Samples in a period, those that are kept either side of a break, and the largest lag.
_PERIOD, _REACH, _MAX_LAG = 20, 112, 20
# A partner counts half as much at this ratio of offsets, or this many median offsets away.
_PARTNERS, _OFFSET_SCALE, _MIDPOINT_SCALE = 12, 0.3, 1.5
_ALIGNMENTS = 2
# A lag's log likelihood for a perfect match, and its scale alone and between neighbours in periods.
_MATCH, _LAG_SCALE, _STEP_SCALE = 4.0, 0.4, 0.06
# Even a trace with no noise differs from its partners by about this share of its power.
_UNLIKE = 0.1


@dataclass(frozen=True, eq=False)
class Stacks:
    """For each row of a survey: its aligned time, the stack round it, and the partners' weight.

    That weight is relative to the trace's own, and is 0 for a row that was not stacked.
    """

    times: np.ndarray
    windows: Gather
    gain: np.ndarray


def stack_neighbours(
    survey: Survey,
    picks: pd.DataFrame,
    times: np.ndarray,
    wanted: np.ndarray,
    period: float,
    either_sign: bool,
) -> Stacks:
    """Stack each ``wanted`` row's trace with others of about its offset and midpoint."""
    rows, dt = np.flatnonzero(wanted), period / _PERIOD
    partners, closeness = _partners(picks, rows, np.flatnonzero(is_kept(picks) | wanted))
    needed = np.isin(np.arange(len(picks)), partners[closeness > 0]) | wanted
    traces, lines = np.zeros((len(picks), 2 * _REACH), np.float32), []
    receivers = picks[RECEIVER].to_numpy(float)
    for shot in range(len(survey)):
        if (here := needed[shot_rows := survey.rows(shot)]).any():
            gather = normalise_gather(survey[shot].take(here))[0]
            starts = times[shot_rows[here]] - _REACH * dt
            traces[shot_rows[here]] = cut_panel(gather, starts, dt, 2 * _REACH).filled()
        if wanted[shot_rows].any():
            lines += [shot_rows[n] for n in split_lines(len(shot_rows), receivers[shot_rows])]
    lags, trust = np.zeros(len(picks)), np.nan_to_num(picks[PROBABILITY].to_numpy(), nan=1.0)

    def stacked(weights: np.ndarray, windows: np.ndarray, lobes: np.ndarray) -> np.ndarray:
        total = np.zeros((len(rows), windows.shape[1]), np.float32)
        for others, weight in zip(partners.T, (closeness * weights[partners]).T, strict=True):
            if either_sign:
                weight = weight * np.sign((lobes[rows] * lobes[others]).sum(axis=1))
            total += weight[:, None].astype(np.float32) * windows[others]
        return total

    for turn in range(_ALIGNMENTS + 1):
        windows, weights = _scaled(traces, lags, needed)
        lobes = np.arcsinh(2 * windows[:, _REACH - 2 * _PERIOD : _REACH + 65])
        middle = _unit(lobes[:, _MAX_LAG:-_MAX_LAG])
        if turn < _ALIGNMENTS:
            pilots, likeness = (
                _unit(stacked(weights * trust, middle, middle)),
                np.zeros((len(picks), 2 * _MAX_LAG + 1)),
            )
            shifted = sliding_window_view(lobes[rows], middle.shape[1], axis=1)
            likeness[rows] = np.einsum("tls,ts->tl", shifted, pilots)
            likeness[rows] /= np.sqrt(np.einsum("tls,tls->tl", shifted, shifted)) + 1e-9
            for line in lines:
                lags[line] += _lags_along(likeness[line], wanted[line])
    gain = np.zeros(len(picks))
    gain[rows] = (closeness * weights[partners]).sum(axis=1) / weights[rows]
    windows[rows] = weights[rows, None] * windows[rows] + stacked(weights, windows, middle)
    return Stacks(times + dt * lags, Gather(windows, dt, -_REACH * dt), gain)


def _partners(
    picks: pd.DataFrame, rows: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the most alike trace in each of a few other shots, and how close each is."""
    distance, shots = offsets(picks), picks["shot"].to_numpy()
    if not np.isfinite(distance[usable]).all():
        return rows[:, None], np.zeros((len(rows), 1))
    usual = np.median(distance[usable]) or 1.0
    midpoints = np.add(*endpoints(picks)) / (2 * _MIDPOINT_SCALE * usual)
    places = np.column_stack([np.log(distance + 0.1 * usual) / _OFFSET_SCALE, midpoints])
    count = np.arange(1, min(6 * _PARTNERS, len(usable)) + 1)
    apart, nearest = KDTree(places[usable]).query(places[rows], count)
    nearest = usable[nearest]
    order = np.argsort(shots[nearest], axis=1, kind="stable")
    apart, nearest = (np.take_along_axis(values, order, axis=1) for values in (apart, nearest))
    is_first = np.diff(shots[nearest], prepend=shots.min() - 1) != 0
    closeness = np.exp(-0.5 * apart**2) * (is_first & (shots[nearest] != shots[rows, None]))
    best = np.argsort(-closeness, axis=1, kind="stable")[:, :_PARTNERS]
    return np.take_along_axis(nearest, best, axis=1), np.take_along_axis(closeness, best, axis=1)


def _scaled(
    traces: np.ndarray, lags: np.ndarray, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The windows, moved by their lags and with arrivals of unit power, and each one's weight."""
    windows, weights = np.zeros_like(traces), np.zeros(len(traces))
    moved = cut_panel(Gather(traces[needed], 1.0), lags[needed], 1.0, traces.shape[1]).filled()
    moved -= moved[:, _REACH - 2 * _PERIOD : _REACH].mean(axis=1, keepdims=True)
    moved /= np.sqrt((moved[:, _REACH : _REACH + 30] ** 2).mean(axis=1, keepdims=True)) + 1e-9
    noise = moved[:, _REACH - 2 * _PERIOD : _REACH - 2].var(axis=1)
    windows[needed], weights[needed] = moved, np.sqrt(1 - noise.clip(0, 0.9)) / (noise + _UNLIKE)
    return windows, weights


def _lags_along(likeness: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The lag of each trace in a line, as a Markov chain. So a run moves by a lobe together."""
    if not free.any():
        return np.zeros(len(free))
    lags = np.arange(-_MAX_LAG, _MAX_LAG + 1)
    scale = _PERIOD * np.where(free, _LAG_SCALE, _STEP_SCALE / 2)[:, None]
    ahead = np.exp(_MATCH * likeness * np.abs(likeness) - 0.5 * (lags / scale) ** 2) + 1e-30
    step = (1 + ((lags[:, None] - lags) / (_PERIOD * _STEP_SCALE)) ** 2 / 3) ** -2.0
    own, behind = ahead.copy(), np.ones_like(ahead)
    for i in range(1, len(own)):
        ahead[i] *= (ahead[i - 1] / ahead[i - 1].sum()) @ step
        later = behind[-i] * own[-i]
        behind[-i - 1] = step @ (later / later.sum())
    belief = ahead * behind
    belief *= np.abs(lags - lags[belief.argmax(axis=1), None]) <= 3
    return free * (belief @ lags) / belief.sum(axis=1)


def _unit(windows: np.ndarray) -> np.ndarray:
    return windows / (np.linalg.norm(windows, axis=1, keepdims=True) + 1e-9)
