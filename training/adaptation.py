"""Adapting a picker to a survey that has no labels, by making its picks obey physics.

Four terms make the loss. Each of the first two is the negative log of the probability that the
network puts near a time, so it can choose between cycles, and need not drag a pick across one.

1. The picks must agree with one earth: a `tomography.nn.GridTraveltimes`, which learns with them.
2. They must agree with the picks of their reciprocal traces.
3. They must not change when noise is added.
4. Physics cannot tell one phase of a wavelet from another, so all picks could drift together. The
   starting network's confident picks therefore hold them in place.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torch.nn import functional

from fbpick.config.config import Config
from fbpick.core.errors import InputError
from fbpick.core.table import SCATTER, TRIGGER, endpoints, is_used
from fbpick.core.types import PathLike
from fbpick.io.survey import Survey
from fbpick.modelling.inversion import Inversion
from fbpick.nn import load_weights, save_weights
from fbpick.nn.inference import probabilities
from fbpick.picking.card import add_survey, card_of
from fbpick.picking.neural import NeuralPicker, View, batch_of
from fbpick.picking.scales import normalise_gather
from fbpick.picking.shot import live_lines
from fbpick.picking.survey import shot_fingerprints
from fbpick.pipeline.stages import process
from fbpick.qc.reciprocity import reciprocal_times
from fbpick.runtime.progress import progress
from tomography.methods.registry import FIRST_PASS_METHOD
from tomography.nn import GridTraveltimes
from tomography.utils.arrays import robust_std
from training.randomness import band_noise, log_uniform

log = logging.getLogger(__name__)
STEPS = 150
_NETWORK_RATE, _EARTH_RATE, _MAX_SHOTS = 1e-4, 2e-3, 64
# The weights of the terms for reciprocity, noise, drift and the earth's roughness. Its fit has 1.
_RECIPROCITY, _NOISE, _DRIFT, _ROUGHNESS = 0.5, 1.0, 2.0, 100.0
# The probability that a predicted time is simply wrong, which bounds what one trace can cost.
_WRONG = 0.02


@dataclass(frozen=True, eq=False)
class _Line:
    """A receiver line's window, its rows of the pick table, and their reciprocal picks."""

    view: View
    period: float
    picks: pd.DataFrame
    reciprocal: np.ndarray
    cues: tuple[str, ...]


def adapt(
    survey: Survey,
    output: PathLike,
    start: PathLike | None,
    steps: int,
    seed: int,
    arrival: Mapping[str, str],
) -> Path:
    """Adapt the starting weights to a survey's ``wave`` and ``source``, and return their file."""
    survey.require_positions()
    folder, network = Path(output), load_weights(start)
    options = {"survey": survey, "model": network, "stack_blows": False, "partition_size": 0}
    picking = Config.of(["inputs", "pick", "compute"], {**options, **arrival, "mark": "onset"})
    job = process("pick", picking)
    if serious := [finding for finding in job.findings if finding.serious]:
        raise InputError(f"{survey.path}: {serious[0].message} Correct that before training on it")
    picker, picks, used = job.picker, job.picks, is_used(job.picks)
    inversion = Inversion.of(Config.of(["invert"], {"method": FIRST_PASS_METHOD}))
    fit = inversion.fit(picks, str(survey.path))
    residuals = (picks["time_s"] - picks[TRIGGER])[used] - fit.predicted[: used.sum()]
    # A model is never closer to the truth than the picks' scatter, however well it fits them.
    tolerance = 2 * max(robust_std(residuals.to_numpy()), picks[SCATTER][used].median())
    assert picker.neural is not None
    lines, earth = _windows(survey, picks, picker.neural), GridTraveltimes(fit.model)
    first_earth, rng = earth.log_velocity.detach().clone(), np.random.default_rng(seed)
    confident = float(picks[SCATTER][used].median())
    optimiser = torch.optim.Adam(network.parameters(), _NETWORK_RATE)
    optimiser.add_param_group({"params": earth.parameters(), "lr": _EARTH_RATE})
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    with progress("Adapting", steps) as step:
        for _ in range(steps):
            line = lines[rng.integers(len(lines))]
            change = earth.log_velocity - first_earth
            roughness = sum(change.diff(dim=axis).square().mean() for axis in range(change.ndim))
            loss = _loss(network, earth, line, tolerance, confident, rng) + _ROUGHNESS * roughness
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
            step(f"loss {loss.item():.2f}")
    shots = shot_fingerprints(survey, range(len(survey)))
    card = add_survey(card_of(network), survey.path.resolve().name, set(shots) - {""})
    network.model_card = card  # type: ignore[assignment]
    save_weights(network, folder / "model.safetensors")
    adapted = process("pick", picking).picks
    moves = 1e3 * (adapted["time_s"] - picks["time_s"])[used]
    log.info(
        "Adapting moved the picks by a median of %.2f ms, and %d of %d moved by more than %.1f ms.",
        moves.median(),
        (moves.abs() > 1e3 * tolerance).sum(),
        len(moves),
        1e3 * tolerance,
    )
    return folder / "model.safetensors"


def _windows(survey: Survey, picks: pd.DataFrame, picker: NeuralPicker) -> list[_Line]:
    lines = []
    for shot in np.unique(np.linspace(0, len(survey) - 1, _MAX_SHOTS).round().astype(int)).tolist():
        shot_rows = survey.rows(shot)
        if not is_used(picks)[shot_rows].any():
            continue
        gather, dead = normalise_gather(survey[shot])
        reciprocal = reciprocal_times(picks, shot_rows)
        for line, rows, _ in live_lines(gather, dead):
            table = picks.iloc[shot_rows[rows]]
            if is_used(table).any():
                trend, period = picker.locate(line, ~dead[rows])
                view = View(picker.final_views(line, trend, period)[-1].panel)
                lines.append(_Line(view, period, table, reciprocal[rows], picker.cues))
    return lines


def _loss(
    network: nn.Module,
    earth: GridTraveltimes,
    line: _Line,
    tolerance: float,
    confident: float,
    rng: np.random.Generator,
) -> Tensor:
    used, panel = is_used(line.picks), line.view.panel
    flipped = replace(line.view, negated=bool(rng.integers(2)))
    views = [flipped, replace(_with_noise(line, rng), negated=bool(rng.integers(2)))]
    clean, noisy = probabilities(network, *batch_of(views, line.cues))[0][:, used]
    times, picks = clean.new_tensor(panel.times[used]), line.picks[used]
    first, trigger = (clean.new_tensor(picks[name].to_numpy()) for name in ("time_s", TRIGGER))

    def surprise(expected: Tensor, width: float) -> Tensor:
        near = torch.exp(-0.5 * ((times - expected.nan_to_num()[:, None]) / width) ** 2)
        return -(torch.log((clean * near).sum(dim=1) + _WRONG) * expected.isfinite()).mean()

    sources, receivers = endpoints(picks)
    loss = surprise(earth(sources, receivers).to(clean) + trigger, tolerance)
    loss += _RECIPROCITY * surprise(clean.new_tensor(line.reciprocal[used]) + trigger, tolerance)
    loss += _NOISE * functional.kl_div(
        torch.log(noisy + 1e-9), clean.detach(), reduction="batchmean"
    )
    sure = torch.from_numpy(picks[SCATTER].to_numpy() <= confident)
    drift = ((clean * times).sum(dim=1) - first)[sure] / (0.01 * line.period)
    return loss + _DRIFT * functional.huber_loss(drift, 0 * drift.detach(), reduction="sum") / len(
        first
    )


def _with_noise(line: _Line, rng: np.random.Generator) -> View:
    panel = line.view.panel
    period, middle = line.period / panel.dt, panel.traces.shape[1] // 2
    arrival = panel.traces[:, middle : middle + int(period)].std(axis=1, keepdims=True)
    noise = band_noise(rng, panel.traces.shape, period * log_uniform(rng, 0.2, 2), 0.8)
    traces = panel.traces + log_uniform(rng, 0.02, 0.3) * arrival * noise * panel.recorded
    return View(replace(panel, traces=traces.astype(np.float32)))
