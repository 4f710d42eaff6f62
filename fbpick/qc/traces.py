"""Where a survey's traces lie, which are neighbours, and the usual curve of a value by offset."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from fbpick.core.table import RECEIVER, endpoints, is_kept
from fbpick.picking.lines import split_lines
from tomography.utils.arrays import unique_rows


@dataclass(frozen=True, eq=False)
class Traces:
    """A table's rows under one geometry.

    Attributes
    ----------
    shot : numpy.ndarray
        Each row's shot, counted from 0.
    order, line : numpy.ndarray
        The rows along each shot's receiver lines in turn, and a number for the line of each.
    """

    shot: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray
    order: np.ndarray
    line: np.ndarray

    @classmethod
    def of(cls, picks: pd.DataFrame) -> Traces:
        """A shot with no positions is taken as channels 1 m apart, round its earliest picks."""
        (sources, receivers), lines = endpoints(picks), list(shot_lines(picks))
        if not np.isfinite([sources, receivers])[:, is_kept(picks)].all():
            times = picks["time_s"].where(is_kept(picks)).to_numpy()
            sources, receivers = np.zeros((2, len(picks), 3))
            for rows in lines:
                smooth = pd.Series(times[rows]).rolling(3, 1, center=True).median().fillna(np.inf)
                receivers[rows, 0], sources[rows, 0] = np.arange(len(rows)), smooth.argmin() - 0.5
        shot = np.unique(picks["shot"], return_inverse=True)[1]
        line = np.repeat(np.arange(len(lines)), [*map(len, lines)])
        ends = (
            pd.DataFrame(end).ffill().bfill().fillna(0).to_numpy() for end in (sources, receivers)
        )
        return cls(shot, next(ends), next(ends), np.concatenate(lines), line)

    @cached_property
    def offsets(self) -> np.ndarray:
        """The distance from each source to its receiver."""
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @cached_property
    def spacing(self) -> float:
        """The usual distance between neighbours."""
        steps = np.linalg.norm(np.diff(self.receivers[self.order], axis=0), axis=1)
        steps = steps[(np.diff(self.line) == 0) & (steps > 0)]
        return float(np.median(steps) if len(steps) else max(self.offsets.max() / 24, 1e-3))

    @cached_property
    def stations(self) -> tuple[np.ndarray, np.ndarray]:
        """The receivers' distinct positions, and which of them each row has."""
        return unique_rows(self.receivers)

    def neighbours(self, known: np.ndarray, side: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The last ``known`` row before each one on its line, and how many traces away it is.

        For the ``side`` -1, it is the next one. Where there is none, it is infinitely far.
        """
        order, line, place = self.order[::side], self.line[::side], np.arange(len(self.order))
        last = np.append(-1, np.maximum.accumulate(np.where(known[order], place, -1))[:-1])
        apart = np.where((last >= 0) & (line[last] == line), place - last, np.inf)
        back = np.argsort(order)
        return order[last][back], apart[back]


def shot_lines(picks: pd.DataFrame) -> Iterator[np.ndarray]:
    """Yield the rows of each shot on each of its receiver lines, in order along the line."""
    receivers = picks[RECEIVER].to_numpy(float)
    for rows in picks.groupby(["file", "shot"]).indices.values():
        placed = np.isfinite(receivers[rows]).all(axis=1)
        for part in (rows[placed], rows[~placed]):
            yield from (part[line] for line in split_lines(len(part), receivers[part]) if len(part))


@dataclass(frozen=True, eq=False)
class Curve:
    """The usual value against offset. It never falls, and is straight between its points."""

    offsets: np.ndarray
    values: np.ndarray

    @classmethod
    def fit(cls, offsets: np.ndarray, values: np.ndarray) -> Curve:
        """Return the curve through the medians of the finite values, in bins of offset."""
        order = np.flatnonzero(np.isfinite(values))
        order = order[np.argsort(offsets[order], kind="stable")]
        # Bins are narrow near the shot, where the curve bends.
        shares = np.linspace(0, 1, int(np.clip(len(order) / 10, 2, 24)) + 1) ** 1.6
        edges = np.unique((shares * len(order)).astype(int))
        bins = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        middle = (edges[:-1] + edges[1:] - 1) / 2
        ranked = offsets[order], values[order][np.lexsort((values[order], bins))]
        x, t = (np.interp(middle, np.arange(len(order)), column) for column in ranked)
        t = isotonic_regression(t).x
        x, t = np.append(min(x[0], 1e-9) - 1e-9, x), np.append(min(t[0], 0.0), t)
        start = max(len(x) - 4, len(x) // 2 - 1)
        slope = (t[-1] - t[start]) / max(x[-1] - x[start], 1e-12)
        return cls(np.append(x, 100 * x[-1]), np.append(t, t[-1] + 99 * x[-1] * slope))

    def __call__(self, offsets: np.ndarray) -> np.ndarray:
        return np.interp(offsets, self.offsets, self.values)

    def steps(self, offsets: np.ndarray, spacing: float) -> np.ndarray:
        """Its rise over one station at these offsets."""
        near = np.maximum(offsets - spacing / 2, 0)
        return self(near + spacing) - self(near)
