"""First arrivals through layers with gradients, as shortest paths between points on interfaces.

Notes
-----
Within a layer the velocity grows linearly below its top, so a ray is an arc of a circle. Between
points ``r`` apart, where the velocities are ``v₁`` and ``v₂``, it takes the time
``(2 / g) asinh(g r / (2 √(v₁ v₂)))``. The top's slowness, the gradient ``g`` and the depth below
the top are averaged over the columns that the arc passes. Interfaces stay sharp, with no grid to
blur them, and a model costs a small fraction of a time field.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from tomography.geometry.acquisition import Acquisition
from tomography.utils.arrays import unique_rows
from tomography.utils.compiling import compiled, inlined
from tomography.utils.simd import any_lane, load, minimum, store, where

_LANES = 16
_WIDTH = (0,) * _LANES
# Each sweep runs one way along the line. This many let a ray lean backwards at both of its ends.
_SWEEPS = 5
# Above the last layer, an arc is at most this many times as long as its layer is thick.
_REACH = 8.0
# An arc that spans n columns, across or down, ends only at every (1 + n / this)th column. By
# Fermat's principle, that changes a time only to second order.
_THINNING = 8
_STATION = -1


@dataclass(frozen=True, eq=False)
class LayerFields:
    """Layers along a line. ``values[field, layer, column]`` has three fields.

    They are the elevation of the layer's top, the slowness there, and the velocity's gradient in
    1/s. ``derivatives`` has one more axis, with their derivative by each parameter.
    """

    values: np.ndarray
    derivatives: np.ndarray


class LayerGraph:
    """The points that rays may join: every interface at columns ``x``, and the stations."""

    def __init__(self, x: np.ndarray, n_layers: int, acquisition: Acquisition) -> None:
        step, ends = x[1] - x[0], np.vstack([acquisition.sources, acquisition.receivers])
        cells = np.column_stack([ends[:, 0] - x[0], acquisition.ground.depth_of(ends)]) / step
        cells, self.fraction = cells.round(3).reshape(2, -1, 2), None
        if len(unique_rows(cells[1])[0]) > 2 * len(x):
            # On a crooked line nearly every pick has a receiver of its own, which would swamp the
            # graph. Its time is then read between the columns on either side.
            sides = np.tile((4 * cells[1]).round() / 4, (2, 1, 1))
            sides[..., 0] = np.floor(cells[1, :, 0]) + np.arange(2)[:, None]
            self.fraction = (cells[1, :, 0] % 1).astype(np.float32)
            cells = np.array([np.tile(cells[0], (2, 1)), sides.reshape(-1, 2)])
        stations, index = unique_rows(cells.reshape(-1, 2))
        on_column = (stations[:, 0] % 1 == 0) & (stations[:, 1] <= 0)
        columns = np.arange(len(x))
        along = np.append(np.tile(columns, n_layers), stations[~on_column, 0])
        level = np.append(np.repeat(np.arange(n_layers), len(x)), [_STATION] * (~on_column).sum())
        depth = np.append(np.zeros(n_layers * len(x)), step * stations[~on_column, 1].clip(0))
        order = np.lexsort((level, along))
        unsorted = np.where(
            on_column, stations[:, 0], n_layers * len(x) + np.cumsum(~on_column) - 1
        )
        node = np.argsort(order)[unsorted.astype(int)][index].reshape(2, -1)
        if len(np.unique(node[1])) < len(np.unique(node[0])):
            node = node[::-1]
        self.step, self.along, self.depth = step, along[order], depth[order]
        self.level, self.column = level[order].astype(int), self.along.round().astype(int)
        self.starts, self.start_of_pick = np.unique(node[0], return_inverse=True)
        self.stop_of_pick, self.is_start = node[1].copy(), np.isin(np.arange(len(order)), node[0])

    def __call__(self, fields: LayerFields) -> tuple[np.ndarray, np.ndarray]:
        """Return each pick's time, and its derivatives ``[pick, parameter]``."""
        tops, is_station = fields.values[0], self.level == _STATION
        above = np.array([np.interp(self.along, np.arange(len(top)), top) for top in tops])
        z = np.where(is_station, above[0] - self.depth, tops[self.level, self.column])
        layer = np.where(is_station, (above[1:] > z).sum(axis=0), self.level)
        points = self.step * self.along, z, self.column, self.level, layer, above - z
        sums = np.pad(fields.values.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        ends, costs = _arcs(points, fields.values, sums, self.step, self.is_start)
        times, last_arc = _shortest_paths(ends, costs, self.starts, len(z), _WIDTH)
        picks = self.starts, self.start_of_pick, self.stop_of_pick
        jacobian = _derivatives(
            points, fields.values, sums, fields.derivatives, ends, last_arc, picks
        )
        block, lane = np.divmod(self.start_of_pick, _LANES)
        times = times[block, self.stop_of_pick, lane].astype(float)
        if self.fraction is None:
            return times, jacobian
        return _between(times, self.fraction), _between(jacobian, self.fraction[:, None])


def _between(sides: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    left, right = np.split(sides, 2)
    return left + fraction * (right - left)


@inlined
def _arc(points: Any, values: Any, sums: Any, k: int, a: int, b: int) -> Any:
    """For an arc in layer ``k``: its chord, and its means of slowness, gradient and depth.

    The last two results are the velocity at the chord's middle, and half its rise along it.
    """
    x, z, column, _, _, below = points
    i, j = column[a], column[b]
    share = 1.0 / (j - i + 1)
    slowness = (sums[1, k, j + 1] - sums[1, k, i]) * share
    gradient = (sums[2, k, j + 1] - sums[2, k, i]) * share
    bulge = (sums[0, k, j + 1] - sums[0, k, i]) * share - 0.5 * (values[0, k, i] + values[0, k, j])
    depth = max(0.5 * (below[k, a] + below[k, b]) + bulge, -0.3 / (slowness * gradient + 1e-30))
    chord = np.sqrt((x[b] - x[a]) ** 2 + (z[b] - z[a]) ** 2)
    middle = 1 / slowness + gradient * depth
    half_rise = min(
        max(0.5 * gradient * (below[k, b] - below[k, a]), -0.95 * middle), 0.95 * middle
    )
    return chord, slowness, gradient, depth, middle, half_rise


@inlined
def _shortening(u: float) -> float:
    """``asinh(u) / u``: an arc's time over its chord's."""
    if u < 0.3:
        return 1 - u * u * (1 / 6 - u * u * (3 / 40 - u * u * 5 / 112))
    return np.log(u + np.sqrt(1 + u * u)) / u


@compiled
def _arcs(points: Any, values: Any, sums: Any, step: float, is_start: np.ndarray) -> Any:
    """The arcs that stay in their layer, from left to right: their ends and layer, and times."""
    x, z, column, level, layer, _ = points
    last = values.shape[1] - 1
    members = [np.flatnonzero((layer == k) | (level == k + 1)) for k in range(last + 1)]
    ends, costs, count = np.empty((64 * len(x), 3), np.int32), np.empty(64 * len(x), np.float32), 0
    for a in range(len(x)):
        if count + 2 * len(x) > len(costs):
            ends, costs = np.concatenate((ends, ends)), np.concatenate((costs, costs))
        i = column[a]
        for k in range(layer[a] - (level[a] > 0), layer[a] + 1):
            bend, horizon = 0.5 * values[2, k, i] * values[1, k, i], np.inf
            for b in members[k][np.searchsorted(members[k], a) + 1 :]:
                j, run = column[b], x[b] - x[a]
                # An arc must leave at a slope that clears the layer's top all the way.
                slope = (z[b] - z[a]) / run - bend * run if run > 0 else -np.inf
                hidden = slope > horizon
                if level[b] == k and run > 0:
                    horizon = min(horizon, slope + 0.02 * step / run)
                thickness = np.inf
                if k < last:
                    total = sums[0, k, j + 1] - sums[0, k, i] - sums[0, k + 1, j + 1]
                    thickness = (total + sums[0, k + 1, i]) / (j - i + 1)
                    if run > _REACH * thickness + 2 * step:
                        break
                if hidden or level[a] == level[b] == k + 1:
                    continue
                if k == 0 and level[a] <= 0 and level[b] <= 0:
                    if j > i + 2 and not (is_start[a] or is_start[b]):
                        continue
                else:
                    span = max(j - i, int(abs(z[b] - z[a]) / step))
                    thinned = span >= _THINNING and max(level[a], level[b]) > _STATION
                    if thinned and np.uint32(i + j) % np.uint32(1 + span // _THINNING):
                        continue
                chord, slowness, g, _, middle, half_rise = _arc(points, values, sums, k, a, b)
                if j > i + 1 and (g * run) ** 2 > 4 * middle * abs(half_rise):
                    # It turns between its ends, and must do so above the layer's base.
                    turning = (middle**2 + (0.5 * g * run) ** 2) * (
                        1 + (2 * half_rise / (g * run)) ** 2
                    )
                    if turning > (1 / slowness + 1.05 * g * thickness) ** 2:
                        continue
                straight = chord / np.sqrt(middle**2 - half_rise**2)
                ends[count, 0], ends[count, 1], ends[count, 2] = a, b, k
                costs[count] = straight * _shortening(0.5 * g * straight)
                count += 1
    return ends[:count], costs[:count]


@compiled
def _shortest_paths(ends: Any, costs: Any, starts: Any, n_points: int, width: Any) -> Any:
    """Times ``[block, point, lane]`` from each start, and the arc by which each is reached."""
    lanes = len(width)
    times = np.full((-(-len(starts) // lanes), n_points, lanes), 1e30, np.float32)
    last_arc = np.full(times.shape, -1, np.float32)
    for number, start in enumerate(starts):
        times[number // lanes, start, number % lanes] = 0
    for block in range(len(times)):
        field, arcs = times[block], last_arc[block]
        for sweep in range(_SWEEPS):
            back = np.uint64(sweep % 2)
            for count in range(len(costs)):
                arc = np.uint64(len(costs) - 1 - count if back else count)
                a, b = ends[arc, back], ends[arc, np.uint64(1) - back]
                new, old = load(field, a, width) + costs[arc], load(field, b, width)
                if any_lane(new < old):
                    store(arcs, b, where(new < old, np.float32(arc), load(arcs, b, width)))
                    store(field, b, minimum(new, old))
    return times, last_arc


@inlined
def _add(total: Any, factor: float, row: Any) -> None:
    weight = np.float32(factor)
    for p in range(len(total)):
        total[p] += weight * row[p]


@inlined
def _arc_derivatives(out: Any, points: Any, values: Any, sums: Any, tables: Any, arc: Any) -> None:
    """Add the derivatives of an arc's time. ``tables`` are those of the tops and of the sums."""
    _, z, column, level, _, below = points
    (of_tops, of_sums), a, b, k = tables, arc[0], arc[1], arc[2]
    i, j = column[a], column[b]
    chord, slowness, g, depth, middle, half_rise = _arc(points, values, sums, k, a, b)
    squared = middle**2 - half_rise**2
    straight = chord / np.sqrt(squared)
    u = 0.5 * g * straight
    by_straight = 1 / np.sqrt(1 + u * u)
    by_middle = -by_straight * straight * middle / squared
    by_rise = by_straight * straight * half_rise / squared
    by_gradient = straight * (by_straight - _shortening(u)) / (g + 1e-30) + by_middle * depth
    by_gradient += 0.5 * by_rise * (below[k, b] - below[k, a])
    for field, factor in enumerate((by_middle * g, -by_middle / slowness**2, by_gradient)):
        weight = np.float32(factor / (j - i + 1))
        high, low = of_sums[field, k, j + 1], of_sums[field, k, i]
        for p in range(len(out)):
            out[p] += weight * (high[p] - low[p])
    by_height = by_straight * (z[b] - z[a]) / (np.sqrt(squared) * chord + 1e-30)
    for end, sign in ((a, -1.0), (b, 1.0)):
        by_below = 0.5 * g * (by_middle + sign * by_rise)
        if k > 0:
            _add(out, 0.5 * g * sign * by_rise, of_tops[k, column[end]])
        if level[end] > 0:
            _add(out, sign * by_height - by_below, of_tops[level[end], column[end]])


@compiled
def _derivatives(
    points: Any, values: Any, sums: Any, derivatives: Any, ends: Any, last_arc: Any, picks: Any
) -> np.ndarray:
    """Sum the derivatives of the arcs along each pick's ray. Many rays share an arc."""
    starts, start_of_pick, stop_of_pick = picks
    n_fields, n_layers, n_columns, size = derivatives.shape
    of_sums = np.zeros((n_fields, n_layers, n_columns + 1, size), np.float32)
    for field in range(n_fields):
        for k in range(n_layers):
            for i in range(n_columns):
                before, after = of_sums[field, k, i], of_sums[field, k, i + 1]
                for p in range(size):
                    after[p] = before[p] + derivatives[field, k, i, p]
    jacobian = np.zeros((len(stop_of_pick), size), np.float32)
    known, row_of_arc = np.empty((len(ends), size), np.float32), np.full(len(ends), -1)
    count, lanes = 0, last_arc.shape[2]
    for pick, point in enumerate(stop_of_pick):
        start = start_of_pick[pick]
        while point != starts[start]:
            arc = int(last_arc[start // lanes, point, start % lanes])
            if arc < 0:
                break
            if row_of_arc[arc] < 0:
                row_of_arc[arc], known[count] = count, 0
                tables = derivatives[0], of_sums
                _arc_derivatives(known[count], points, values, sums, tables, ends[arc])
                count += 1
            _add(jacobian[pick], 1.0, known[row_of_arc[arc]])
            point = ends[arc, 0] + ends[arc, 1] - point
    return jacobian
