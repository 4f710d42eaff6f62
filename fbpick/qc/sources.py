"""Searching for the shot positions that best explain a survey's links."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fbpick.qc.links import LinkModel
from fbpick.qc.spread import is_straight
from tomography.utils.arrays import group_indices

# Below this many shots, a line's receiver delays cannot be told from one shot's misfits.
_SHOTS_FOR_DELAYS = 5
# A move counts if it is at least this many stations.
_MIN_MOVE = 0.7
_NEAR_TRACES = 24
_NEAR_STEPS, _FAR_STEPS = np.arange(-2, 2.1, 0.5), np.array([-8, -4, -3, 3, 4, 8])


@dataclass(frozen=True, eq=False)
class ShotMistake:
    """Some shots, by index from 0, were fired at other ``positions`` than the stated ones.

    Attributes
    ----------
    kind : str
        ``misplaced``; ``displaced``, if all are off by one vector; or ``scaled``, if their
        distances along the line are ``scale`` times the stated ones about the point ``pivot``.
    gain : float
        By how much it lowers the cost of the links.
    """

    kind: str
    shots: np.ndarray
    positions: np.ndarray
    gain: float
    scale: float = 1.0
    pivot: np.ndarray | None = None


class ShotSearch:
    """Finds where each shot's arrivals say that it was fired."""

    def __init__(self, model: LinkModel) -> None:
        self.model, self.spread, self.sources = model, model.spread, model.spread.sources
        self.heard: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.delays: list[np.ndarray | None] = []
        lines = [tile for tile in self.spread.tiles if not tile.by_channel]
        for number, tile in enumerate(lines):
            columns, shots = np.arange(tile.size), np.arange(len(tile.shots))
            enough = len(shots) >= _SHOTS_FOR_DELAYS
            self.delays.append(model.costs(number, columns, columns, shots)[2] if enough else None)
            for row, shot in enumerate(tile.shots.tolist()):
                self.heard[shot].append((number, row))
        stations = np.vstack([tile.stations for tile in lines])
        self.stations, self.tree = stations, KDTree(stations[:, :2])
        self.source_tree = KDTree(self.sources[:, :2])
        self.on_line = is_straight(stations)
        self.axis = np.append(np.linalg.eigh(np.cov(stations[:, :2].T))[1][:, 1], 0.0)
        self.traces = [
            rows[np.isfinite(model.times[rows])] for rows in group_indices(self.spread.shot)
        ]
        self.best = {s: self._locate(s) for s in self.heard if len(self.traces[s]) >= 8}

    def misplaced(self) -> list[ShotMistake]:
        """Return each shot that would fit better beside other receivers, however small its gain."""
        return [
            ShotMistake("misplaced", np.array([shot]), position[None], gain)
            for shot, (position, gain) in self.best.items()
            if self._changes_nearest(shot, position)
            and self._is_earlier(shot, position)
            and self._fits_times(shot, position)
        ]

    def common(self) -> list[ShotMistake]:
        """Return the displacement, and on a line the scale, that would explain most shots."""
        inside = [s for s, (position, _) in self.best.items() if self._is_inside(s, position)]
        if not inside:
            return []
        pinned = len(inside)
        if pinned < 3:
            # Shots just off the ends are placed less surely, but a short line has little else.
            inside += [s for s in self.best if s not in inside and self._is_at_receivers(s)]
        stated, seen = self.sources[inside], np.array([self.best[s][0] for s in inside])
        half = self.spread.spacing / 2
        moves = (seen - stated)[:pinned] * [1, 1, 0]
        if self.on_line:
            moves = np.outer(np.round(moves @ self.axis / half) * half, self.axis)
        move = moves[np.linalg.norm(moves - np.median(moves, axis=0), axis=1).argmin()]
        mistakes = []
        if np.linalg.norm(move) > 1.4 * half:
            mistakes.append(self._judge("displaced", self.sources + move, inside))

        first, second = np.triu_indices(min(len(inside), 200), 1)
        true, given = (_map_distances(p[first], p[second]) for p in (seen, stated))
        apart = given > 6 * half
        scale = float(np.median(true[apart] / given[apart])) if apart.any() else 1.0
        if scale > 0.05 and abs(np.log(scale)) > 0.08:
            pivot = np.median(seen - scale * stated, axis=0) / (1 - scale)
            moved = self.sources + (scale - 1) * (self.sources - pivot) * [1, 1, 0]
            mistakes.append(self._judge("scaled", moved, inside, scale, pivot))
        return mistakes

    def _judge(
        self,
        kind: str,
        positions: np.ndarray,
        inside: list[int],
        scale: float = 1.0,
        pivot: np.ndarray | None = None,
    ) -> ShotMistake:
        shots = np.arange(len(self.sources))
        positions = np.array([self._on_ground(s, positions[[s]])[0] for s in shots.tolist()])
        costs = {s: self._costs(s, np.array([self.sources[s], positions[s]])) for s in self.best}
        gains = {s: stated - moved for s, (stated, moved) in costs.items()}
        pinning = np.array([gains[s] for s in inside])
        least = 3 if 0 < abs(np.log(scale)) < 0.25 else 2
        agreeing = (pinning > -0.5).mean() >= 0.7 and (pinning > 1).sum() >= least
        if not self.on_line:
            agreeing &= np.mean([self._fits_times(s, positions[s]) for s in inside]) > 0.3
        return ShotMistake(kind, shots, positions, sum(gains.values()) * agreeing, scale, pivot)

    def _locate(self, shot: int) -> tuple[np.ndarray, float]:
        """Try positions round the earliest arrivals, and those of other shots near them."""
        rows, spacing = self.traces[shot], self.spread.spacing
        earliest = self.spread.receivers[rows[np.argsort(self.model.times[rows])[:3]]]
        steps = spacing * np.append(_NEAR_STEPS, _FAR_STEPS)
        if self.on_line:
            moves = np.outer(steps, self.axis)
        else:
            moves = np.pad(np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2), ((0, 0), (0, 1)))
        centres = earliest[: 1 + 2 * (np.ptp(earliest, axis=0).max() > 3 * spacing)]
        n_others = min(6, len(self.sources))
        others = np.atleast_1d(self.source_tree.query(earliest[0, :2], n_others)[1])
        near = self._on_ground(shot, (centres[:, None] + moves).reshape(-1, 3))
        positions = np.vstack([self.sources[[shot, *others]], near])
        costs = self._costs(shot, positions)
        # A position that the crew wrote down is likelier than any one of the many others.
        costs[1 + len(others) :] += 1.5
        return positions[costs.argmin()], float(costs[0] - costs.min())

    def _costs(self, shot: int, positions: np.ndarray) -> np.ndarray:
        heard = self.heard[shot]
        costs = [self.model.shot_costs(t, row, positions, self.delays[t]) for t, row in heard]
        return np.sum(costs, axis=0)

    def _on_ground(self, shot: int, positions: np.ndarray) -> np.ndarray:
        """The positions, as far under the nearest stations as the shot is stated to be."""
        distance, nearest = self.tree.query(np.vstack([self.sources[shot], positions])[:, :2], 2)
        ground = np.average(self.stations[nearest, 2], axis=1, weights=1 / (distance + 1e-9))
        beside = distance[0, 0] < self.spread.spacing
        height = beside * (self.sources[shot, 2] - ground[0])
        return np.column_stack([positions[:, :2], ground[1:] + height])

    def _changes_nearest(self, shot: int, position: np.ndarray) -> bool:
        """Moving away along the line only delays a shot's times, which a late trigger does too."""
        receivers, spacing = self.spread.receivers[self.traces[shot], :2], self.spread.spacing
        old, new = (_map_distances(receivers, p) for p in (self.sources[shot], position))
        least = _MIN_MOVE * spacing
        if not self.on_line and _is_outside(receivers, self.sources[shot], position):
            least = 3 * max(new.min(), spacing)
        if not np.linalg.norm((position - self.sources[shot])[:2]) > least:
            return False
        new_was_farther = old[new < new.min() + 0.1 * spacing].max() - old.min()
        old_is_farther = new[old < old.min() + 0.1 * spacing].max() - new.min()
        return bool(max(new_was_farther, old_is_farther) > 0.4 * spacing)

    def _is_earlier(self, shot: int, position: np.ndarray) -> bool:
        """Whether the picks round a position are earlier than those round the stated one."""
        rows, means = self.traces[shot], []
        for place in (self.sources[shot], position):
            distance = _map_distances(self.spread.receivers[rows], place)
            near = distance < np.partition(distance, 2)[2] + 0.25 * self.spread.spacing
            means.append(self.model.times[rows[near]].mean())
        return bool(means[1] <= means[0])

    def _fits_times(self, shot: int, position: np.ndarray) -> bool:
        """Picks on ground roll are as steep as a near shot's, but are much too late to be."""
        rows = self.traces[shot]
        times, receivers = self.model.times[rows], self.spread.receivers[rows]
        places = self.sources[shot], position
        offsets = np.array([np.linalg.norm(receivers - p, axis=1) for p in places])
        residuals = times - self.model.curve(offsets)
        old, new = np.median(np.abs(residuals), axis=1)
        if new >= max(old, 0.3 * np.median(np.abs(times))):
            return False
        # Beside a line, thinner soil flattens the links as a greater distance would. It does not
        # also change the times of one line against another's, so those must improve too.
        near = residuals[:, np.unique(np.argsort(offsets, axis=1)[:, :_NEAR_TRACES])]
        old, new = np.abs(near - np.median(near, axis=1, keepdims=True)).mean(axis=1)
        return self.on_line or bool(new < 0.75 * old)

    def _is_at_receivers(self, shot: int) -> bool:
        """Whether a shot's best position is within a station or so of one of its receivers."""
        distance = _map_distances(self.spread.receivers[self.traces[shot]], self.best[shot][0])
        return bool(distance.min() < 1.6 * self.spread.spacing)

    def _is_inside(self, shot: int, position: np.ndarray) -> bool:
        """Whether there are picks on both sides of a position, so that they pin it down."""
        towards = (self.spread.receivers[self.traces[shot]] - position)[:, :2]
        towards = towards[np.argsort(np.linalg.norm(towards, axis=1))[:8]]
        return bool((towards @ towards[-1] < -0.1 * self.spread.spacing**2).any())


def _map_distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[:, :2] - others[..., :2], axis=1)


def _is_outside(receivers: np.ndarray, *positions: np.ndarray) -> bool:
    """Whether, seen from each position, all the receivers lie within half a turn."""
    for position in positions:
        angles = np.sort(np.arctan2(*(receivers - position[:2]).T))
        if np.diff(angles, append=angles[0] + 2 * np.pi).max() < 0.98 * np.pi:
            return False
    return True
