"""Splitting a shot into receiver lines, so that a panel's traces are neighbours on the ground."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from fbpick.core.gather import Gather

_MIN_LINE_LENGTH = 6
_NEIGHBOURS = 16
_MIN_TURN_COSINE = np.cos(np.radians(50))


def receiver_lines(gather: Gather) -> list[np.ndarray]:
    """The trace numbers of each receiver line, in order along it. Each trace is in one line."""
    return split_lines(len(gather), gather.receivers, gather.lines)


def split_lines(
    n_traces: int, receivers: np.ndarray | None, lines: np.ndarray | None = None
) -> list[np.ndarray]:
    """As `receiver_lines`. With positions, the result does not depend on the trace order."""
    labels = np.zeros(n_traces) if lines is None else lines
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    if receivers is None or not np.isfinite(receivers).all():
        return groups
    ordered_lines = []
    for rows in groups:
        ordered = rows[np.lexsort(receivers[rows].T[::-1])]
        points = np.ascontiguousarray(receivers[ordered], float)
        ordered_lines += [ordered[chain] for chain in _find_lines(points.tobytes())]
    return ordered_lines


@lru_cache(maxsize=8)  # successive shots mostly share one spread
def _find_lines(point_bytes: bytes) -> list[np.ndarray]:
    points = np.frombuffer(point_bytes).reshape(-1, 3)
    points = points - points.mean(axis=0)
    extent = np.ptp(points, axis=0)
    if extent[2] < extent[:2].max():
        points = points[:, :2]
    direction = np.linalg.eigh(points.T @ points)[1][:, -1]
    along = points @ (direction * np.sign(direction[np.abs(direction).argmax()]))
    order = np.argsort(along, kind="stable")
    path_length = np.linalg.norm(np.diff(points[order], axis=0), axis=1).sum()
    if path_length <= 1.5 * np.ptp(along) or len(points) < 2 * _MIN_LINE_LENGTH:
        return [order]

    chains = [np.array(chain) for chain in _follow_lines(points)]
    long_chains = [chain for chain in chains if len(chain) >= _MIN_LINE_LENGTH]
    leftover = order[~np.isin(order, np.concatenate(long_chains))] if long_chains else order
    return [*long_chains, leftover] if len(leftover) else long_chains


def _follow_lines(points: np.ndarray) -> list[list[int]]:
    """Walk from receiver to receiver, preferring straight on, so that lines may cross."""
    distances, neighbours = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))
    unvisited = np.ones(len(points), bool)
    chains = []

    def extend(chain: list[int]) -> None:
        while True:
            current = chain[-1]
            cost = np.where(unvisited[neighbours[current]], distances[current], np.inf)
            heading = points[current] - points[chain[max(len(chain) - 4, 0)]]
            if heading.any():
                steps = points[neighbours[current]] - points[current]
                cosine = steps @ heading / np.linalg.norm(heading) / (distances[current] + 1e-12)
                cosine[distances[current] == 0] = 1.0
                ahead = cosine > _MIN_TURN_COSINE
                cost = np.where(ahead, cost * (1 + 30 * (1.001 - cosine)), np.inf)
            if not np.isfinite(cost.min()):
                return
            chain.append(int(neighbours[current][cost.argmin()]))
            unvisited[chain[-1]] = False

    for start in np.argsort(-np.linalg.norm(points, axis=1), kind="stable"):
        if unvisited[start]:
            unvisited[start] = False
            chain = [int(start)]
            extend(chain)
            chain.reverse()
            extend(chain)
            chains.append(chain)
    return chains
