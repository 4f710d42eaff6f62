"""Velocity sections as arrays ``[z, x]``, and acoustic shots over them from Deepwave."""

import warnings
from dataclasses import replace

import numpy as np
from reflected import flat_model
from scipy.ndimage import gaussian_filter, map_coordinates
from shots import write_shots

from fbpick.core.gather import Gather

WEDGE_SPEEDS = np.array([1800.0, 2200.0, 2700.0, 3200.0])


def wedge_bases(x):
    """Law's wedge: four layers of one velocity each, of which the second thins out."""
    return np.array([300 + 0 * x, np.maximum(700 - 0.125 * x, 300), 1000 + 0 * x])


def wedge(cell, size=(1200.0, 4000.0)):
    z, x = (np.arange(0, extent + cell / 2, cell) for extent in size)
    below = np.clip((z[:, None] - wedge_bases(x)[:, None]) / cell + 0.5, 0, 1)
    return 1 / (1 / WEDGE_SPEEDS[0] + np.tensordot(np.diff(1 / WEDGE_SPEEDS), below, 1))


def marmousi(data, cell=24.0):
    """From the folder of public data."""
    grid = np.loadtxt(data / "models/marmousi_24m/marmhard.dat.gz").reshape(384, 122).T
    z, x = (np.arange(0, n - 0.999, cell / 24) for n in grid.shape)
    return 1 / map_coordinates(1 / grid, np.meshgrid(z, x, indexing="ij"), order=1)


def smoothed(velocity, cell, length):
    """Slowness under a Gaussian whose standard deviation is ``length``."""
    return 1 / gaussian_filter(1 / velocity, length / cell, mode="nearest")


def as_model(velocity, cell):
    return flat_model(lambda *_: velocity, cell * (np.array(velocity.shape) - 1), cell)


def sampled(model, shape, cell):
    z, x = cell * np.indices(shape).reshape(2, -1)
    return model.velocity_at(np.column_stack([x, 0 * x, -z])).reshape(shape)


def ricker(frequency, dt, duration):
    """The wavelet, and the time of its peak, which is a whole number of samples."""
    peak = dt * np.ceil(1.2 / frequency / dt)
    phase = (np.pi * frequency * (np.arange(0, duration + peak, dt) - peak)) ** 2
    return (1 - 2 * phase) * np.exp(-phase), peak


def acoustic_shots(velocity, cell, shots, receivers, wavelet, dt, first_sample, reach=np.inf):
    """A gather for each shot, with the receivers within ``reach``. Stations are column numbers.

    The top absorbs, so there are no surface multiples.
    """
    import deepwave
    import torch

    spreads = [receivers[np.abs(receivers - shot) * cell <= reach] for shot in shots]
    for first in range(0, len(shots), 2):
        batch, heard = shots[first : first + 2], np.unique(np.hstack(spreads[first : first + 2]))
        with warnings.catch_warnings(action="ignore"):
            traces = deepwave.scalar(
                torch.from_numpy(velocity).float(),
                cell,
                dt,
                source_amplitudes=torch.from_numpy(wavelet).float().repeat(len(batch), 1, 1),
                source_locations=torch.tensor([[[0, shot]] for shot in batch]),
                receiver_locations=torch.tensor([[[0, at] for at in heard]] * len(batch)),
                accuracy=8,
                survey_pad=[None, None, 30, 30],
            ).receiver_amplitudes.numpy()
        for shot, spread, samples in zip(batch, spreads[first:], traces, strict=False):
            stations = np.outer(cell * spread, [1, 0, 0])
            ends = 0 * stations + [cell * shot, 0, 0], stations
            yield Gather(-samples[np.isin(heard, spread)], dt, first_sample, *ends)


def undispersed(shot, every):
    """Every so many samples of a shot that was modelled in steps of its own sample interval.

    Leapfrog steps of h advance a frequency w as if it were (2 / h) asin(w h / 2). So high ones run
    ahead of the first break, and a picker marks them. This maps them back.
    """
    count = shot.traces.shape[1]
    angles = 2 * np.pi * np.fft.rfftfreq(2 * count)[: 2 * count // every]
    phases = np.exp(-2j * np.outer(np.arange(count), np.arcsin(angles / 2)))
    traces = np.fft.irfft(shot.traces @ phases, 2 * count)[:, :count:every]
    return replace(shot, traces=traces.astype("f4"), dt=every * shot.dt)


def recorded(path, velocity, cell, steps, frequency, duration, reach):
    """A line of noisy shots in a SEG-Y file. ``steps`` is the shots' and receivers', in cells."""
    if not path.exists():
        wavelet, peak = ricker(frequency, 0.004, duration)
        shots, receivers = (np.arange(0, velocity.shape[1], step) for step in steps)
        gathers = list(
            acoustic_shots(velocity, cell, shots, receivers, wavelet, 0.004, -peak, reach)
        )
        rng, level = np.random.default_rng(0), 2e-4 * np.abs(gathers[0].traces).max()
        for gather in gathers:
            gather.traces[:] += level * rng.standard_normal(gather.traces.shape)
        write_shots(gathers, path)
    return path
