"""Shots that were fired together: blending them, and parting them again (Law ch. 5).

Receivers are independent of each other, so everything here works on one receiver's traces.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, sparse
from scipy.ndimage import gaussian_filter

from fbpick.processing.coherence import CoherenceFilter, local_power, suppress_bursts
from tomography.utils.arrays import group_indices

_OFFSET_BINS, _FITS = 80, 60
_MIN_TRACES = 6
# The first and last threshold of semblance, and power to which the envelope is trusted.
_THRESHOLDS, _TRUST = (0.65, 0.15), (0.4, 0.1)
# Rounds converge faster if they overshoot, and diverge if by 1 or more.
_OVERSTEP = 0.8
# A sorting is given up if it explains this much less of the records.
_SETBACK = 0.1


@dataclass(frozen=True, eq=False)
class Blending:
    """Law's Γ, from a trace for each source to a trace for each record.

    Attributes
    ----------
    record : numpy.ndarray
        Which record each source is in, counted from 0.
    delays : numpy.ndarray
        When it fires, in samples.
    lengths : tuple[int, int]
        Of a source's trace, and of a record's.
    """

    record: np.ndarray
    delays: np.ndarray
    lengths: tuple[int, int]

    def blend(self, traces: np.ndarray) -> np.ndarray:
        """The records."""
        length, phases = self._phases
        spectra = self._sums @ (fft.rfft(traces.astype("f4"), length) * phases)
        return fft.irfft(spectra, length)[:, : self.lengths[1]]

    def comb(self, records: np.ndarray) -> np.ndarray:
        """Pseudo-deblending, the adjoint: each source gets its whole record, on its own clock."""
        length, phases = self._phases
        spectra = fft.rfft(records.astype("f4"), length)[self.record] * phases.conj()
        return fft.irfft(spectra, length)[:, : self.lengths[0]]

    def shares(self, power: np.ndarray) -> np.ndarray:
        """Each source's share of the power that is expected in its record, at each time."""
        return (
            power / (np.bincount(self.places.ravel(), power.ravel())[self.places] + 1e-300)
        ).astype("f4")

    @cached_property
    def places(self) -> np.ndarray:
        """A number for the record's sample that is nearest to each of the sources' samples."""
        at = self.delays.round().astype(int)[:, None] + np.arange(self.lengths[0])
        return at + (at.max() + 1) * self.record[:, None]

    @cached_property
    def _sums(self) -> sparse.csr_array:
        ones = np.ones(len(self.record), "f4")
        return sparse.csr_array((ones, (self.record, np.arange(len(ones)))))

    @cached_property
    def _phases(self) -> tuple[int, np.ndarray]:
        length = fft.next_fast_len(max(self.lengths) + int(self.delays.max()) + 32, real=True)
        return length, np.exp(-2j * np.pi * np.outer(self.delays, fft.rfftfreq(length))).astype(
            "c8"
        )


@dataclass(frozen=True, eq=False)
class Envelope:
    """The power that one shot usually has, by offset and time. It is learned from the blend itself.

    Attributes
    ----------
    offsets : numpy.ndarray
        The middle of each bin.
    power : numpy.ndarray
        Shaped ``[bin, step]``, with so many ``samples`` to a step.
    """

    offsets: np.ndarray
    power: np.ndarray
    samples: int

    @classmethod
    def of(
        cls,
        heard: Sequence[tuple[np.ndarray, Blending, np.ndarray]],
        times: np.ndarray,
        waves: CoherenceFilter,
    ) -> Envelope:
        """From some receivers' records, blending and offsets.

        A record's power should be the sum of its sources'. Multiplicative updates fit that in ratio
        (the Itakura-Saito divergence), so that quiet times count as much as loud ones.
        """
        samples, seen, places, first = max(int(waves.samples / 4), 1), [], [], 0
        for records, blending, _ in heard:
            combed = blending.comb(records)
            power = local_power(combed, waves.samples / 2)[:, ::samples].astype(float)
            steps = Blending(blending.record, blending.delays / samples, (power.shape[1],) * 2)
            recorded = (
                np.arange(0, combed.shape[1], samples) + blending.delays[:, None]
                < records.shape[1] - 1
            )
            seen.append(
                np.where(recorded & (power > 0), power / (np.median(power) + 1e-300), np.nan)
            )
            places.append(first + steps.places)
            first = places[-1].max() + 1
        power, place, x = (
            np.vstack(seen),
            np.vstack(places),
            np.abs(np.hstack([own[2] for own in heard])),
        )
        edges = np.unique(
            np.quantile(x, np.linspace(0, 1, min(_OFFSET_BINS, len(x) // 20 + 2))[1:])
        )
        own = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
        known, shape = np.isfinite(power), (own.max() + 1, power.shape[1])
        cell = (shape[1] * own[:, None] + np.arange(shape[1]))[known]
        power, place, middles = power[known], place[known], np.bincount(own, x) / np.bincount(own)
        # The first guess is that power falls with offset, and rises as the strongest wave arrives.
        steps = times[::samples] / waves.period + 1
        reach = middles[:, None] / (waves.velocity * waves.period)
        found = np.clip(steps / (reach + 1), 0.01, 1) ** 6 / (1 + 4 * reach) ** 2
        for _ in range(_FITS):
            mine = found.ravel()[cell]
            total = np.bincount(place, mine)[place]
            more, less = (
                gaussian_filter(np.bincount(cell, own, found.size).reshape(shape), 0.7) + 0.5
                for own in (mine * power / total**2, mine / total)
            )
            found = found * np.sqrt(more / less)
        return cls(middles, found, samples)

    def at(self, x: np.ndarray, length: int) -> np.ndarray:
        """The power ``[trace, sample]`` at some offsets."""
        place = np.interp(np.abs(x), self.offsets, np.arange(len(self.offsets)))
        rows = (
            self.power[np.floor(place).astype(int)] + self.power[np.ceil(place).astype(int)]
        ) / 2
        steps = self.samples * np.arange(rows.shape[1])
        return np.array([np.interp(np.arange(length), steps, row) for row in rows])


@dataclass(frozen=True, eq=False)
class GatherSorting:
    """Gathers in which one source's waves are coherent from trace to trace, and the others' not.

    Attributes
    ----------
    gathers : list[numpy.ndarray]
        The traces of each, in the order of ``x``.
    x : numpy.ndarray
        Each trace's place in its gather, in metres.
    """

    gathers: list[np.ndarray]
    x: np.ndarray
    waves: CoherenceFilter

    @classmethod
    def by(cls, key: np.ndarray, x: np.ndarray, waves: CoherenceFilter) -> GatherSorting:
        """The gathers that share a ``key``, without those that are too short to judge."""
        gathers = group_indices(np.unique(key, return_inverse=True)[1], x)
        return cls([own for own in gathers if len(own) >= _MIN_TRACES], x, waves)

    def modelled(
        self, found: np.ndarray, last: np.ndarray, threshold: float, calm: bool
    ) -> np.ndarray:
        """What is coherent in the traces. Those in no gather keep their ``last`` model."""
        model = last.copy()
        for rows in self.gathers:
            own = suppress_bursts(found[rows], 3 * self.waves.samples) if calm else found[rows]
            model[rows] = self.waves.coherent(
                own, self.x[rows], (min(1.6 * threshold, 0.8), threshold)
            )
        return model


def separate_sources(
    records: np.ndarray,
    blending: Blending,
    sortings: list[GatherSorting],
    usual: np.ndarray,
    rounds: int,
) -> tuple[np.ndarray, float]:
    """A trace for each source and receiver, and the share of power that the model leaves.

    Each round shares out what the model leaves of the records, and models what is then coherent in
    one of the sortings, at a lower threshold. The shares follow the ``usual`` power, but less and
    less, so that weak events can come out from under strong ones. Blended again, the traces give
    the records.
    """
    scale = np.abs(records).max() + 1e-30
    records, model = records / scale, np.zeros(usual.shape, np.float32)
    left, explained = blending.comb(records), 0.0
    whole = np.square(left).sum(axis=1) + 1e-30
    for turn in range(rounds):
        # Where little is coherent, a low threshold would model the cross-talk itself.
        along = explained * turn / max(rounds - 1, 1)
        threshold, trust = (a * (b / a) ** along for a, b in (_THRESHOLDS, _TRUST))
        sorting = sortings[turn % len(sortings)]
        found = model + (1 + _OVERSTEP * explained) * left * blending.shares(usual**trust)
        trial = sorting.modelled(found, model, threshold, turn < 2)
        rest = blending.comb(records - blending.blend(trial))
        now = max(1 - float(np.median(np.square(rest).sum(axis=1) / whole)), 0.0)
        if sorting is not sortings[0] and now < explained - _SETBACK:
            sortings = sortings[:1]
        else:
            model, left, explained = trial, rest, now
    found = model + left * blending.shares(usual)
    seen = local_power(model, sortings[0].waves.samples) / (np.mean(found**2) + 1e-30)
    shares = blending.shares(usual / usual.mean() + 10 * explained * seen)
    return scale * (model + left * shares), 1 - explained
