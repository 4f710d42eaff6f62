"""Law's feedback loop: residual statics from reflections correct the model and the picks."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fbpick.core.errors import naming_input
from fbpick.core.table import endpoints, is_kept, reject, traveltimes
from fbpick.core.types import Velocities
from fbpick.modelling.forward import predict_times
from fbpick.modelling.inversion import Inversion
from fbpick.modelling.statics import station_statics, trace_statics
from fbpick.picking.neural import NeuralPicker
from fbpick.picking.repick import repick_rows
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, Moveout, read_moveout
from fbpick.processing.residual import ResidualStatics, residual_statics
from fbpick.processing.semblance import velocity_analysis, velocity_table
from tomography.inversion.fit import Fit
from tomography.methods.gli.start import flat_layers_of_model
from tomography.models.grid import BASE_SHARE, GridModel
from tomography.models.layer_list import LayerList
from tomography.models.layered import LayeredModel
from tomography.statics.corrections import Datum
from tomography.statics.feedback import has_zero_weight, smooth_statics, weighted_model

log = logging.getLogger(__name__)
AGAINST_REFLECTIONS = "disagrees with the reflections"
# Law's smoothing, in receiver intervals, and his K, in standard deviations of the misfit.
_SMOOTHING_STATIONS, _MISFIT_LIMIT = 31, 2.0
_MIN_GAIN = 1.002


@dataclass(frozen=True, eq=False)
class Round:
    """Picks and their fit, the fit's static for each trace, and the residual statics it leaves."""

    picks: pd.DataFrame
    fit: Fit
    statics: np.ndarray
    residual: ResidualStatics


class FeedbackLoop:
    """Inverts the picks when it is made. `iterate` then adds the rounds that improve the stack."""

    def __init__(
        self,
        midpoints: Midpoints,
        picks: pd.DataFrame,
        inversion: Inversion,
        velocities: Velocities | None,
        max_shift: float,
    ) -> None:
        self.midpoints, self.max_shift, self.name = midpoints, max_shift, str(midpoints.survey.path)
        fit = inversion.fit(picks, self.name)
        # The datum stays as it is, so that the stacks of all rounds can be compared.
        self.datum = station_statics(fit.model, picks, Datum())[1]
        if inversion.method.smooth_grid:
            base_velocity = BASE_SHARE * (self.datum.replacement_velocity or 0)
            self.datum = replace(self.datum, base_velocity=base_velocity)
        self.moveout = _stacking_moveout(midpoints, velocities, self._statics(fit))
        self.rounds = [self._evaluate_round(picks, fit)]
        settings = inversion.method.for_repeat(inversion.settings, fit)
        self.inversion = replace(inversion, settings=settings)

    def iterate(self, count: int, length: float | None, picker: NeuralPicker | None) -> None:
        """Go on for at most ``count`` rounds, smoothing the residual statics over ``length``.

        With a ``picker``, the picks that the reflections reject are picked again.
        """
        midpoints, rounds = self.midpoints, self.rounds
        length = length or _SMOOTHING_STATIONS * midpoints.step
        while len(rounds) <= count:
            with naming_input(self.name):
                model, picks, times = _apply_weights(rounds[-1], self.datum, length, midpoints.dt)
            if picker is not None:
                to_repick = (picks["reason"] == AGAINST_REFLECTIONS).to_numpy()
                picks = repick_rows(midpoints.survey, picks, times, to_repick, picker)
            inversion = replace(self.inversion, start=_start_from(model))
            fit = inversion.fit(picks, self.name, "Inverting again")
            latest = self._evaluate_round(picks, fit)
            gain = latest.residual.power_before / rounds[-1].residual.power_before
            log.info(
                "Round %d: the stack's power changes by %+.1f%%", len(rounds), 100 * (gain - 1)
            )
            if gain > 1:
                rounds.append(latest)
            if gain < _MIN_GAIN:
                break

    def _statics(self, fit: Fit) -> np.ndarray:
        statics = trace_statics(fit.model, self.midpoints.survey, self.datum)
        return np.sum(statics, axis=0)[self.midpoints.rows]

    def _evaluate_round(self, picks: pd.DataFrame, fit: Fit) -> Round:
        statics = self._statics(fit)
        residual = residual_statics(self.midpoints, self.moveout, self.max_shift, statics)
        return Round(picks, fit, statics, residual)


def _start_from(model: GridModel) -> GridModel | LayerList:
    """GLI smooths only the departure from its start, so it would keep the spoiled picks' bumps."""
    if not (isinstance(model, LayeredModel) and model.head_waves):
        return model
    flat = flat_layers_of_model(model, len(model.layer_velocity))
    return LayerList(1 / flat.slowness, np.cumsum(flat.thickness))


def _stacking_moveout(
    midpoints: Midpoints, velocities: Velocities | None, statics: np.ndarray
) -> Moveout:
    """One velocity function for the whole survey, since more would absorb the statics."""
    if velocities is not None:
        return read_moveout(velocities, STRETCH)
    table = velocity_table(
        velocity_analysis(midpoints, 7, (300.0, 6000.0), statics), midpoints.survey.path
    )
    times = np.linspace(table["time_s"].min(), table["time_s"].max(), 20).round(6)
    curves = [
        np.interp(times, location["time_s"], location["velocity"])
        for _, location in table.groupby(["x", "y"])
    ]
    return read_moveout(
        pd.DataFrame({"time_s": times, "velocity": np.median(curves, axis=0).round(1)}), STRETCH
    )


def _apply_weights(
    last: Round, datum: Datum, length: float, min_change: float
) -> tuple[GridModel, pd.DataFrame, np.ndarray]:
    """The weighted model ``Wm m``, the picks after the data weights ``Wd``, and predicted times.

    The times include any trigger error, so they can be compared with the traces.
    """
    model, stations, picks = last.fit.model, last.residual.table, last.picks.copy()
    columns_xy, stations_xy = (
        model.positions[0].reshape(-1, 3)[:, :2],
        stations[["x", "y"]].to_numpy(),
    )
    statics, fold = stations["static_s"].to_numpy(), stations["fold"].to_numpy()
    # The statics' magnitude is smoothed too, or no pick would be rejected where E crosses zero.
    change, magnitude = (
        smooth_statics(columns_xy, stations_xy, values, fold, length)
        for values in (statics, np.abs(statics))
    )
    updated = weighted_model(model, change, datum)
    misfit = traveltimes(picks) - (times := predict_times(updated, picks))
    good = is_kept(picks)
    # A pick that an earlier round rejected is restored if the updated model fits it.
    restored = (picks["reason"] == AGAINST_REFLECTIONS) & (np.abs(misfit) < np.std(misfit[good]))
    picks.loc[restored, ["status", "reason"]] = ["picked", ""]
    at_nodes = np.broadcast_to(magnitude.reshape(model.mesh.shape[1:]), model.mesh.shape)
    at_stations = [
        model.mesh.sample(at_nodes, model.frame.to_local(end)) for end in endpoints(picks[good])
    ]
    good[good] = has_zero_weight(
        misfit[good], np.max(at_stations, axis=0), min_change / 4, _MISFIT_LIMIT
    )
    reject(picks, good, AGAINST_REFLECTIONS)
    return updated, picks, times + np.nan_to_num(picks["time_s"] - traveltimes(picks))
