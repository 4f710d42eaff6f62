"""Splitting a shot into receiver lines, so that a panel's traces are neighbours on the ground."""

from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from fbpick.core.gather import Gather
from tomography.utils.compiling import compiled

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

    distances, neighbours = KDTree(points).query(points, min(_NEIGHBOURS, len(points)))
    starts = np.argsort(-np.linalg.norm(points, axis=1), kind="stable")
    walk, chain_of = _follow_lines(np.ascontiguousarray(points), distances, neighbours, starts)
    chains = np.split(walk, np.flatnonzero(np.diff(chain_of)) + 1)
    long_chains = [chain for chain in chains if len(chain) >= _MIN_LINE_LENGTH]
    leftover = order[~np.isin(order, np.concatenate(long_chains))] if long_chains else order
    return [*long_chains, leftover] if len(leftover) else long_chains


@compiled
def _follow_lines(
    points: np.ndarray, distances: np.ndarray, neighbours: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Walk from receiver to receiver, preferring straight on, so that lines may cross.

    Returns the receivers chain by chain, and the start of each one's chain.
    """
    walk, chain_of = np.empty(len(points), np.int64), np.empty(len(points), np.int64)
    unvisited, end = np.ones(len(points), np.bool_), 0
    for start in starts:
        first, following = end, start if unvisited[start] else -1
        for turned in range(2):
            while following >= 0:
                walk[end], chain_of[end], unvisited[following], end = (
                    following,
                    start,
                    False,
                    end + 1,
                )
                following = _next_receiver(
                    points, distances, neighbours, unvisited, walk[first:end]
                )
            if end > first and not turned:
                walk[first:end] = walk[first:end][::-1].copy()
                following = _next_receiver(
                    points, distances, neighbours, unvisited, walk[first:end]
                )
    return walk, chain_of


@compiled
def _next_receiver(
    points: np.ndarray,
    distances: np.ndarray,
    neighbours: np.ndarray,
    unvisited: np.ndarray,
    chain: np.ndarray,
) -> int:
    """The receiver that best continues a chain, or -1."""
    current, best, least = chain[-1], -1, np.inf
    heading = points[current] - points[chain[max(len(chain) - 4, 0)]]
    length = np.sqrt((heading * heading).sum())
    for other, distance in zip(neighbours[current], distances[current]):  # noqa: B905
        cosine = 1.0
        if unvisited[other] and length > 0 and distance > 0:
            cosine = ((points[other] - points[current]) * heading).sum() / length / distance
        cost = distance * (1 + 30 * (1.001 - cosine))
        if unvisited[other] and cosine > _MIN_TURN_COSINE and cost < least:
            best, least = other, cost
    return best
