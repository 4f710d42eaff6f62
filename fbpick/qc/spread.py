"""A survey's traces, laid out as tables of shots by stations for the checks of geometry."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fbpick.picking.lines import split_lines
from tomography.utils.arrays import group_indices, median_spacing, unique_rows

# How many stations a line is carried on beyond each end.
PAD = 12
# Long lines are judged in overlapping tiles, so that the work grows linearly.
_TILE, _OVERLAP = 256, 64
_MIN_STATIONS = 5


@dataclass(frozen=True, eq=False)
class Tile:
    """Consecutive stations of one receiver line, and the shots that they heard.

    Attributes
    ----------
    stations : numpy.ndarray
        Their positions, with `PAD` more at each end. If the tile is `by_channel`, each shot has
        its own, as ``[shot, station, 3]``.
    shots : numpy.ndarray
        Indices from 0, in the order of the survey.
    rows : numpy.ndarray
        Shaped ``[shot, station]``: the trace there, or -1.
    """

    stations: np.ndarray
    shots: np.ndarray
    rows: np.ndarray

    @property
    def size(self) -> int:
        """How many stations there are between the ends."""
        return self.rows.shape[1]

    @property
    def by_channel(self) -> bool:
        """Whether a column is a channel of a moving spread, so that its mistakes move with it."""
        return self.stations.ndim == 3

    def values(self, per_trace: np.ndarray) -> np.ndarray:
        """Arrange a value for each trace as ``[shot, station]``, with NaN where there is none."""
        return np.where(self.rows >= 0, per_trace[self.rows], np.nan)


@dataclass(frozen=True, eq=False)
class Spread:
    """A survey's traces under one geometry. ``shot`` is each trace's index into ``sources``."""

    shot: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray

    @property
    def busiest(self) -> np.ndarray:
        """The receivers of the shot that has most."""
        return self.receivers[self.shot == np.bincount(self.shot).argmax()]

    @cached_property
    def spacing(self) -> float:
        """The usual distance between the receivers of a shot."""
        stations = unique_rows(self.busiest)[0]
        return median_spacing(stations) if len(stations) > 1 else 1.0

    @cached_property
    def offsets(self) -> np.ndarray:
        """The distance from each trace's source to its receiver."""
        return np.linalg.norm(self.receivers - self.sources[self.shot], axis=1)

    @cached_property
    def tiles(self) -> list[Tile]:
        """Every receiver line, in tiles; and then the channels, if the spread moves."""
        stations, station = unique_rows(self.receivers)
        traces, tiles = [*group_indices(station), np.zeros(0, int)], []
        for line in _join_lines(split_lines(len(stations), stations), stations):
            positions, line = _fill_gaps(stations[line], line)
            for part in _parts(np.arange(len(line))) if len(line) >= _MIN_STATIONS else ():
                if (line[part] >= 0).any():
                    tiles.append(self._tile(positions[part], [traces[k] for k in line[part]]))
        return tiles + self._channel_tiles() if tiles else []

    def _tile(self, stations: np.ndarray, traces: list[np.ndarray]) -> Tile:
        rows, column = np.concatenate(traces), np.repeat(range(len(traces)), list(map(len, traces)))
        shots, shot = np.unique(self.shot[rows], return_inverse=True)
        table = np.full((len(shots), len(stations)), -1)
        table[shot, column] = rows
        return Tile(_padded(stations), shots, table)

    def _channel_tiles(self) -> list[Tile]:
        counts = np.bincount(self.shot)
        size = int(np.bincount(counts).argmax())
        shots, by_shot = np.flatnonzero(counts == size), group_indices(self.shot)
        if len(shots) < 2 or not _MIN_STATIONS <= size <= _TILE:
            return []
        rows = np.array([by_shot[shot] for shot in shots])
        stations = self.receivers[rows]
        steps = np.linalg.norm(np.diff(stations, axis=1), axis=2)
        moves = np.abs(stations - stations[0]).max(axis=2).min(axis=1) > 0
        if not moves.any() or steps.max() > 6 * self.spacing:
            return []
        filled = [_fill_gaps(*shot) for shot in zip(stations, rows, strict=True)]
        if len({(line < 0).tobytes() for _, line in filled}) == 1:
            stations, rows = (np.array(values) for values in zip(*filled, strict=True))
        return [Tile(np.array([_padded(line) for line in stations]), shots, rows)]


def is_straight(stations: np.ndarray) -> bool:
    """Whether stations lie along one line on the map."""
    sizes = np.linalg.eigvalsh(np.cov(stations[:, :2].T))
    return bool(sizes[0] < 0.01 * sizes[1])


def _padded(stations: np.ndarray) -> np.ndarray:
    beyond = np.arange(1, PAD + 1)[:, None]
    first, last = (np.median(np.diff(end, axis=0), axis=0) for end in (stations[:4], stations[-4:]))
    return np.vstack([stations[0] - beyond[::-1] * first, stations, stations[-1] + beyond * last])


def _join_lines(lines: list[np.ndarray], stations: np.ndarray) -> list[np.ndarray]:
    """Join the lines that carry on from one another after a gap, which may not really be there."""
    joined: list[np.ndarray] = []
    for line in lines:
        for number, other in enumerate(joined[-8:], max(len(joined) - 8, 0)):
            options = (np.append(a, b) for a in (other, other[::-1]) for b in (line, line[::-1]))
            whole = next((o for o in options if _carries_on(stations[o, :2], len(other))), None)
            if whole is not None:
                joined[number] = whole
                break
        else:
            joined.append(line)
    return joined


def _carries_on(points: np.ndarray, joint: int) -> bool:
    if not 3 <= joint <= len(points) - 3:
        return False
    before, gap, after = np.diff(points[[joint - 3, joint - 1, joint, joint + 2]], axis=0)
    length = np.linalg.norm(gap)
    straight = all(gap @ side > 0.9 * length * np.linalg.norm(side) for side in (before, after))
    return bool(straight and length < PAD / 2 * np.linalg.norm(before))


def _fill_gaps(positions: np.ndarray, line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put empty stations, numbered -1, in the gaps of a line."""
    steps = np.linalg.norm(np.diff(positions[:, :2], axis=0), axis=1)
    if len(steps) == 0 or np.median(steps) == 0:
        return positions, line
    counts = np.where(steps > 1.8 * np.median(steps), (steps / np.median(steps)).round(), 1)
    places = np.append(0, np.cumsum(counts.clip(1, PAD))).astype(int)
    filled = np.full(places[-1] + 1, -1)
    filled[places] = line
    axes = [np.interp(range(len(filled)), places, axis) for axis in positions.T]
    return np.column_stack(axes), filled


def _parts(line: np.ndarray) -> Iterator[np.ndarray]:
    for first in range(0, max(len(line) - _OVERLAP, 1), _TILE - _OVERLAP):
        yield line[first : first + _TILE]
