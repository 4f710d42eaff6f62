"""Simultaneous sources: blending shots, and separating them again (Law ch. 5).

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

_OFFSET_BINS, _ENVELOPE_ITERATIONS = 80, 60
_MIN_TRACES = 6
# The first and last semblance threshold, and the first and last exponent on the expected power.
_THRESHOLDS, _EXPONENTS = (0.65, 0.15), (0.4, 0.1)
# Over-relaxation speeds up convergence. At 1 or more, the iterations diverge.
_OVERRELAXATION = 0.8
# A sorting is abandoned if it lowers the explained share of the records' power by this much.
_MAX_EXPLAINED_DROP = 0.1
_SMALL_LEAK = 0.02


@dataclass(frozen=True, eq=False)
class Blending:
    """The blending operator (Law's Γ), from a trace for each source to one for each record.

    Attributes
    ----------
    record : numpy.ndarray
        Which record each source is in, counted from 0.
    delays : numpy.ndarray
        Each source's firing delay, in samples.
    lengths : tuple[int, int]
        The number of samples in a source's trace, and in a record's.
    """

    record: np.ndarray
    delays: np.ndarray
    lengths: tuple[int, int]

    def blend(self, traces: np.ndarray) -> np.ndarray:
        """Return the blended records: the sums of the sources' delayed traces."""
        length, phases = self._phases
        spectra = self._summing_matrix @ (fft.rfft(traces.astype("f4"), length) * phases)
        return fft.irfft(spectra, length)[:, : self.lengths[1]]

    def pseudo_deblend(self, records: np.ndarray) -> np.ndarray:
        """Pseudo-deblending, the adjoint: each source gets its whole record, less its delay."""
        length, phases = self._phases
        spectra = fft.rfft(records.astype("f4"), length)[self.record] * phases.conj()
        return fft.irfft(spectra, length)[:, : self.lengths[0]]

    def shares(self, power: np.ndarray) -> np.ndarray:
        """Each source's share of the power that is expected in its record, at each time."""
        total = np.bincount(self.places.ravel(), power.ravel())[self.places]
        return (power / (total + 1e-300)).astype("f4")

    @cached_property
    def places(self) -> np.ndarray:
        """For each sample of each source, a flat index of the nearest sample of its record."""
        indices = self.delays.round().astype(int)[:, None] + np.arange(self.lengths[0])
        return indices + (indices.max() + 1) * self.record[:, None]

    @cached_property
    def _summing_matrix(self) -> sparse.csr_array:
        ones = np.ones(len(self.record), "f4")
        return sparse.csr_array((ones, (self.record, np.arange(len(ones)))))

    @cached_property
    def _phases(self) -> tuple[int, np.ndarray]:
        length = fft.next_fast_len(max(self.lengths) + int(self.delays.max()) + 32, real=True)
        phases = np.exp(-2j * np.pi * np.outer(self.delays, fft.rfftfreq(length)))
        return length, phases.astype("c8")


@dataclass(frozen=True, eq=False)
class Envelope:
    """The expected power of one shot by offset and time, estimated from the blended records.

    Attributes
    ----------
    offsets : numpy.ndarray
        The middle of each bin.
    power : numpy.ndarray
        Shaped ``[bin, step]``, where each time step spans ``samples`` samples.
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
        """Estimate the envelope from some receivers' records, blending operators and offsets.

        A record's power should be the sum of its sources'. Multiplicative updates fit that in ratio
        (the Itakura-Saito divergence), so that quiet times count as much as loud ones.
        """
        samples, powers, record_indices, first = max(int(waves.samples / 4), 1), [], [], 0
        for records, blending, _ in heard:
            pseudo_deblended = blending.pseudo_deblend(records)
            power = local_power(pseudo_deblended, waves.samples / 2)[:, ::samples].astype(float)
            coarse = Blending(blending.record, blending.delays / samples, (power.shape[1],) * 2)
            in_record = np.arange(0, pseudo_deblended.shape[1], samples) + blending.delays[:, None]
            recorded = (in_record < records.shape[1] - 1) & (power > 0)
            powers.append(np.where(recorded, power / (np.median(power) + 1e-300), np.nan))
            record_indices.append(first + coarse.places)
            first = record_indices[-1].max() + 1
        power, x = np.vstack(powers), np.abs(np.hstack([receiver[2] for receiver in heard]))
        n_edges = min(_OFFSET_BINS, len(x) // 20 + 2)
        edges = np.unique(np.quantile(x, np.linspace(0, 1, n_edges)[1:]))
        offset_bin = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
        known, shape = np.isfinite(power), (offset_bin.max() + 1, power.shape[1])
        cell = (shape[1] * offset_bin[:, None] + np.arange(shape[1]))[known]
        power, record_index = power[known], np.vstack(record_indices)[known]
        bin_centres = np.bincount(offset_bin, x) / np.bincount(offset_bin)
        # The first guess is that power falls with offset, and rises as the strongest wave arrives.
        periods = times[::samples] / waves.period + 1
        arrival = bin_centres[:, None] / (waves.velocity * waves.period)
        envelope = np.clip(periods / (arrival + 1), 0.01, 1) ** 6 / (1 + 4 * arrival) ** 2
        for _ in range(_ENVELOPE_ITERATIONS):
            source_power = envelope.ravel()[cell]
            total = np.bincount(record_index, source_power)[record_index]
            numerator, denominator = (
                gaussian_filter(np.bincount(cell, terms, envelope.size).reshape(shape), 0.7) + 0.5
                for terms in (source_power * power / total**2, source_power / total)
            )
            envelope = envelope * np.sqrt(numerator / denominator)
        return cls(bin_centres, envelope, samples)

    def at(self, x: np.ndarray, length: int) -> np.ndarray:
        """The power ``[trace, sample]`` at some offsets."""
        position = np.interp(np.abs(x), self.offsets, np.arange(len(self.offsets)))
        below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
        rows = (self.power[below] + self.power[above]) / 2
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
        Each trace's position in its gather, in metres.
    """

    gathers: list[np.ndarray]
    x: np.ndarray
    waves: CoherenceFilter

    @classmethod
    def by(cls, key: np.ndarray, x: np.ndarray, waves: CoherenceFilter) -> GatherSorting:
        """The gathers that share a ``key``, without those that have too few traces."""
        gathers = group_indices(np.unique(key, return_inverse=True)[1], x)
        return cls([rows for rows in gathers if len(rows) >= _MIN_TRACES], x, waves)

    def modelled(
        self, found: np.ndarray, last: np.ndarray, threshold: float, calm: bool
    ) -> np.ndarray:
        """The coherent part of the traces. Those in no gather keep their ``last`` model."""
        model = last.copy()
        thresholds = min(1.6 * threshold, 0.8), threshold
        for rows in self.gathers:
            gather = suppress_bursts(found[rows], 3 * self.waves.samples) if calm else found[rows]
            model[rows] = self.waves.coherent(gather, self.x[rows], thresholds)
        return model


def separate_sources(
    records: np.ndarray,
    blending: Blending,
    sortings: list[GatherSorting],
    usual: np.ndarray,
    rounds: int,
) -> tuple[np.ndarray, float]:
    """A trace for each source and receiver, and the share of power that stays unexplained.

    Each iteration divides the records' residual among the sources, and then models the coherent
    part in one of the sortings, at a lower threshold. The division follows the expected power
    ``usual``, but less closely each time, so that weak events can emerge from under strong ones.
    Where nearly all is explained, blending the result reproduces the records.
    """
    scale = np.abs(records).max() + 1e-30
    records, model = records / scale, np.zeros(usual.shape, np.float32)
    residual, explained = blending.pseudo_deblend(records), 0.0
    total_power = np.square(residual).sum(axis=1) + 1e-30
    for iteration in range(rounds):
        # Where little is coherent, a low threshold would model the cross-talk itself.
        schedule = explained * iteration / max(rounds - 1, 1)
        threshold, exponent = (a * (b / a) ** schedule for a, b in (_THRESHOLDS, _EXPONENTS))
        sorting = sortings[iteration % len(sortings)]
        shares = blending.shares(usual**exponent)
        estimate = model + (1 + _OVERRELAXATION * explained) * residual * shares
        trial = sorting.modelled(estimate, model, threshold, iteration < 2)
        trial_residual = blending.pseudo_deblend(records - blending.blend(trial))
        unexplained = np.square(trial_residual).sum(axis=1) / total_power
        trial_explained = max(1 - float(np.median(unexplained)), 0.0)
        if sorting is not sortings[0] and trial_explained < explained - _MAX_EXPLAINED_DROP:
            sortings = sortings[:1]
        else:
            model, residual, explained = trial, trial_residual, trial_explained
    estimate = model + residual * blending.shares(usual)
    model_power = local_power(model, sortings[0].waves.samples) / (np.mean(estimate**2) + 1e-30)
    shares = blending.shares(usual / usual.mean() + 10 * explained * model_power)
    # Turning the rest down by its shares would bend weak onsets, so much of it is left as it is.
    shares **= np.float32(min(_SMALL_LEAK / max(1 - explained, 1e-9), 1))
    return scale * (model + residual * shares), 1 - explained
