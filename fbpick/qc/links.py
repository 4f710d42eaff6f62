"""How well a geometry explains the change of time from each receiver to the next.

That change is called a link here. It does not depend on a shot's trigger, and little on the deep
ground, so it needs no velocity model. In a sound survey it is the step of the usual time-offset
curve, plus a receiver delay that is the same whichever side the shot is on. A mistake in the
geometry breaks that: times fall where they should grow, or jump one way for shots on the left and
the other way for shots on the right.

Notes
-----
A link's misfit has Student's distribution, with the variance ``σ² + (α Δt)²``, where ``Δt`` is the
curve's step there. The second term allows for ground that differs from the average. The receiver
delay is fitted for each link, and is penalised by its own prior. Costs are negative log
likelihoods, so a gain of 10 means that the picks are about e¹⁰ times as likely.
"""

import numpy as np
import pandas as pd

from fbpick.qc.moveout import MoveoutCurve
from fbpick.qc.spread import PAD, Spread
from tomography.utils.arrays import robust_std
from tomography.utils.compiling import compiled

_ALPHA = 0.3
# Any link may be spoilt by a mis-pick. That limits how much one link can count as evidence.
_MISPICKED = 0.004
_USUAL_MISFIT = 0.5


class LinkModel:
    """The usual curve and the usual misfits of a spread's links, for one set of times."""

    def __init__(self, spread: Spread, times: np.ndarray) -> None:
        self.spread, self.times, known = spread, times, np.flatnonzero(np.isfinite(times))
        # A shot's nth time goes with its nth offset, which holds however its channels are mixed up.
        by_time, by_offset = (
            known[np.lexsort((values[known], spread.shot[known]))]
            for values in (times, spread.offsets)
        )
        self.curve = MoveoutCurve.fit(spread.offsets[by_offset], times[by_time])
        self.observed = [tile.values(times) for tile in spread.tiles]
        self.expected = [
            self.expect(spread.sources[tile.shots], tile.stations) for tile in spread.tiles
        ]

        floor = 0.003 * float(np.median(np.abs(times[known]))) + 1e-12
        scatter, delays, slopes = [], [], []
        for tile, observed, (expected, slope) in zip(
            spread.tiles, self.observed, self.expected, strict=True
        ):
            if tile.by_channel:
                continue
            # Differences of links are as large along a reversed cable as along a sound one.
            rough = _changes(_changes(observed - expected[:, PAD:-PAD]))
            enough = np.isfinite(rough).any(axis=0)
            shared = np.nanmedian(rough[:, enough], axis=0)
            scatter.append((rough[:, enough] - shared * (len(rough) > 3)).ravel())
            delays.append(shared)
            slopes.append(slope[:, PAD:-PAD][np.isfinite(observed)])
        self.sigma = max(robust_std(np.concatenate(scatter)) / 1.3, floor)
        far_step = float(np.quantile(np.concatenate(slopes), 0.4))
        self.delay_sigma = max(robust_std(np.concatenate(delays)) / 1.1, self.sigma, 0.4 * far_step)
        self.total_sigma = float(np.hypot(self.sigma, self.delay_sigma))

    def expect(self, sources: np.ndarray, stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the usual time ``[source, station]``, and its usual step over one station."""
        offsets = np.sqrt(sum((stations[..., k] - sources[:, None, k]) ** 2 for k in range(3)))
        near = np.maximum(offsets - self.spread.spacing / 2, 0)
        return self.curve(offsets), self.curve(near + self.spread.spacing) - self.curve(near)

    def costs(
        self,
        tile: int,
        columns: np.ndarray,
        places: np.ndarray,
        shots: np.ndarray,
        fit_delays: bool = True,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Put some shots' traces of some ``columns`` of a tile at the stations ``places``.

        Returns the cost of each link ``[shot, column]`` that ends there, the cost of each column's
        receiver delay, and that delay.
        """
        arrays = self.observed[tile], *self.expected[tile], columns, places + PAD, shots
        if fit_delays:
            return _link_costs(*arrays, self.sigma, self.delay_sigma)
        return _link_costs(*arrays, self.total_sigma, 0.0)

    def usual_costs(self, tile: int, places: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """Return what the links ``[shot, place]`` cost on average where the geometry is right."""
        expected, slope = self.expected[tile]
        exact = expected, expected, slope, places + PAD, places + PAD, shots
        return _link_costs(*exact, self.total_sigma, 0.0)[0] + _USUAL_MISFIT

    def shot_costs(
        self, tile: int, shot: int, sources: np.ndarray, delays: np.ndarray | None
    ) -> np.ndarray:
        """Return the cost of a tile's links for one of its shots, at each of some positions."""
        stations = self.spread.tiles[tile].stations
        columns, trials = np.arange(self.observed[tile].shape[1]), np.arange(len(sources))
        observed = self.observed[tile][shot] - (0 if delays is None else np.cumsum(delays))
        sigma = float(np.hypot(self.sigma, self.delay_sigma * (1 if delays is None else 0.5)))
        arrays = np.tile(observed, (len(sources), 1)), *self.expect(sources, stations)
        return _link_costs(*arrays, columns, columns + PAD, trials, sigma, 0.0)[0].sum(axis=1)


def _changes(values: np.ndarray) -> np.ndarray:
    """Each value less the last one before it in its row, passing over any NaN."""
    return values - pd.DataFrame(values.T).ffill().shift().to_numpy().T


def _link_costs(
    observed: np.ndarray,
    expected: np.ndarray,
    slope: np.ndarray,
    columns: np.ndarray,
    places: np.ndarray,
    shots: np.ndarray,
    sigma: float,
    delay_sigma: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    costs = np.zeros((len(shots), len(columns)))
    priors, delays = np.zeros(len(columns)), np.zeros(len(columns))
    previous = np.full(len(shots), -1)
    misfit, variance = np.zeros(len(shots)), np.zeros(len(shots))
    # Making these arrays in the compiled loop would double the time that it takes to compile.
    arrays = observed, expected, slope, columns, places, shots, previous, misfit, variance
    _fill_link_costs(arrays, sigma, delay_sigma, costs, priors, delays)
    return costs, priors, delays


@compiled
def _fill_link_costs(
    arrays: tuple[np.ndarray, ...],
    sigma: float,
    delay_sigma: float,
    costs: np.ndarray,
    priors: np.ndarray,
    delays: np.ndarray,
) -> None:
    observed, expected, slope, columns, places, shots, previous, misfit, variance = arrays
    for k in range(len(columns)):
        for n in range(len(shots)):
            shot, j, variance[n] = shots[n], previous[n], 0.0
            if np.isnan(observed[shot, columns[k]]):
                continue
            previous[n] = k
            if j >= 0:
                step = expected[shot, places[k]] - expected[shot, places[j]]
                steep = max(abs(step), 0.5 * (slope[shot, places[k]] + slope[shot, places[j]]))
                misfit[n] = observed[shot, columns[k]] - observed[shot, columns[j]] - step
                variance[n] = sigma**2 * max(abs(places[k] - places[j]), 1) + (_ALPHA * steep) ** 2
        delay = 0.0
        for _ in range(6 if delay_sigma > 0 else 0):
            total, weights = 0.0, 4 / (3 * delay_sigma**2 + delay**2)
            for n in range(len(shots)):
                if variance[n] > 0:
                    weight = 5 / (4 * variance[n] + (misfit[n] - delay) ** 2)
                    total, weights = total + weight * misfit[n], weights + weight
            delay = total / weights
        for n in range(len(shots)):
            if variance[n] > 0:
                spread = 1 + (misfit[n] - delay) ** 2 / (4 * variance[n])
                likelihood = sigma / (np.sqrt(variance[n] * spread) * spread**2)
                costs[n, k] = -np.log(likelihood + _MISPICKED)
        if delay_sigma > 0:
            priors[k], delays[k] = 2 * np.log1p(delay**2 / (3 * delay_sigma**2)), delay
