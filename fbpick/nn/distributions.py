"""A network's probability of the first break, on a gather's own samples."""

import os
from dataclasses import replace
from typing import Literal

import numpy as np
from torch import nn

from fbpick.core.gather import Gather, validate_gather
from fbpick.core.types import PathLike
from fbpick.nn.inference import neural_picker
from fbpick.nn.weights import load_weights
from fbpick.picking.card import cues_for, require_cues
from fbpick.picking.conventions import Convention
from fbpick.picking.inputs import ZERO_PHASE
from fbpick.picking.scales import normalise_gather
from fbpick.picking.shot import MIN_SAMPLES, live_lines


def probabilities(
    gather: Gather,
    model: PathLike | nn.Module | None = None,
    *,
    wave: Literal["p", "s"] = "p",
    source: Literal["impulsive", "vibroseis"] = "impulsive",
    device: str | None = None,
) -> np.ndarray:
    """Return the probability that each trace's first break is at each of its samples.

    Parameters
    ----------
    gather : Gather
        One shot, such as ``fbpick.Survey(path)[0]``.
    model : path or torch.nn.Module, optional
        A file of weights, or any picking network. By default, the shipped weights.
    wave : str
        The wave to pick: ``p``, or ``s`` for shear-wave records.
    source : str
        The kind of source: ``impulsive``, or ``vibroseis`` for zero-phase records.
    device : str, optional
        Where the network runs: ``cpu``, ``cuda``, ``mps`` or ``auto``.

    Returns
    -------
    numpy.ndarray
        Shaped ``[trace, sample]``, like the gather's traces. A row's median is the pick that
        `fbpick.pick` starts from. It sums to 1, less any share that lies outside the record, and is
        zero for a dead trace. Its running sum is the mask of the samples after the break.

    Examples
    --------
    >>> gather = fbpick.Survey("line-7/")[0]
    >>> found = fbpick.probabilities(gather)
    >>> found.shape == gather.traces.shape, round(float(found[5].sum()), 2)
    (True, 1.0)
    """
    network = load_weights(model) if isinstance(model, str | os.PathLike | None) else model
    gather, picker = validate_gather(gather), neural_picker(network, device, cues_for(wave, source))
    require_cues(picker.card, picker.cues, type(network).__name__)
    (normalised, dead), found = normalise_gather(gather), np.zeros(gather.traces.shape, np.float32)
    if normalised.traces.shape[1] < MIN_SAMPLES:
        return found
    posteriors, onsets = [], np.full(len(gather), np.nan)
    for line, rows, core in live_lines(normalised, dead):
        posterior = picker.posterior_near(line, *picker.locate(line, ~dead[rows]))
        onsets[rows[core]] = posterior.quantile(0.5)[core]
        posteriors.append((posterior, rows, core[~dead[rows[core]]]))
    moves = Convention(periods=picker.card.lag).moves(gather, onsets, ZERO_PHASE in picker.cues)
    for posterior, rows, core in posteriors:
        moved = replace(posterior, start=posterior.start + moves[rows])
        axis = np.full(len(rows), gather.first_sample), gather.dt, len(gather.times)
        found[rows[core]] = moved.on_axis(*axis)[core]
    return found
