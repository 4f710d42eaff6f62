"""`fbpick feedback`: let the reflections correct the picks and the model (Law 4.5)."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fbpick.errors import InputError, blamed_on
from fbpick.io.files import PathLike, output_folder
from fbpick.io.picks import write_picks
from fbpick.io.reading import reading_in
from fbpick.io.survey import Survey
from fbpick.io.text import write_table
from fbpick.notes import collected_warnings
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.moveout import STRETCH, Moveout, stacked
from fbpick.processing.residual import ResidualStatics, residual_statics
from fbpick.processing.semblance import analysed, velocity_table
from fbpick.table import TRACE, ends, kept, reject, traveltimes
from fbpick.workflows import picking, shots
from fbpick.workflows.forwarding import modelled
from fbpick.workflows.inversion import Picks, Plan, load_picks, result_of
from fbpick.workflows.reflections import Velocities, read_moveout, write_stack
from fbpick.workflows.repicking import picked_again
from fbpick.workflows.results import Result, save
from fbpick.workflows.statics import station_statics, trace_statics
from tomography.models.grid import BASE_SHARE, GridModel
from tomography.statics.corrections import Datum
from tomography.statics.feedback import doubtful, smoothed, weighted_model
from tomography.times import Fit

log = logging.getLogger(__name__)
AGAINST_REFLECTIONS = "disagrees with the reflections"
# Law's smoothing, in receiver intervals, and his K, in standard deviations of the misfit.
_SMOOTHING_STATIONS, _LIMIT = 31, 2.0
_LEAST_GAIN = 1.002


@dataclass(frozen=True, eq=False)
class _Round:
    picks: pd.DataFrame
    fit: Fit
    statics: np.ndarray
    left: ResidualStatics


def feedback(
    survey: PathLike,
    output: PathLike | None = None,
    *,
    picks: Picks | None = None,
    stacking_velocities: Velocities | None = None,
    rounds: int = 6,
    max_shift: float = 0.02,
    average_over: float | None = None,
    repick: bool = True,
    model: PathLike | None = None,
    method: str = "gli",
    start: PathLike | GridModel | None = None,
    **options: Any,
) -> Result:
    """Invert, stack, and feed the residual statics back, until the stack stops improving.

    Args:
        survey: Records that hold reflections.
        output: A folder for what `run` writes, and for the stack, velocities and residual statics.
        picks: First breaks of these records, by file and channel. By default they are picked.
        stacking_velocities: A table of them. By default they come from semblance.
        rounds: The most times to invert again.
        max_shift: The largest residual static, in seconds.
        average_over: The length in metres over which those are smoothed; by default 31 receivers.
        repick: Pick again, with the weights ``model``, what the reflections reject.
        method: As in `invert`, and so is ``start``.
        options: Those of `Survey`, and the settings of `invert`.
    """
    reading, name = reading_in(options), str(survey)
    plan = Plan.of(method, start, options)
    with collected_warnings() as warnings:
        records = Survey(survey, **reading)
        midpoints = Midpoints(records)
        table = _first_breaks(records, picks, model, output)
        fit = plan.fit(table, name)
        # The datum stays as it is, so that the stacks of all rounds can be compared.
        datum = station_statics(fit.model, table, Datum())[1]
        if method == "grid":
            datum = replace(datum, base_velocity=BASE_SHARE * (datum.replacement_velocity or 0))

        def statics_of(found: Fit) -> np.ndarray:
            return np.sum(trace_statics(found.model, records, datum), axis=0)[midpoints.rows]

        def measured(own: pd.DataFrame, found: Fit) -> _Round:
            statics = statics_of(found)
            return _Round(
                own, found, statics, residual_statics(midpoints, moveout, max_shift, statics)
            )

        moveout = _moveout(midpoints, stacking_velocities, statics_of(fit))
        history = [measured(table, fit)]
        if method == "gli":
            plan = replace(plan, settings=replace(plan.settings, layers=fit.chosen["layers"]))
        while len(history) <= rounds:
            length = average_over or _SMOOTHING_STATIONS * midpoints.step
            with blamed_on(name):
                updated, table, times = _weighted(history[-1], datum, length, midpoints.dt)
            if repick:
                again = (table["reason"] == AGAINST_REFLECTIONS).to_numpy()
                table = picked_again(records, table, times, again, shots.network(model))
            latest = measured(
                table, replace(plan, start=updated).fit(table, name, "Inverting again")
            )
            gain = latest.left.power_before / history[-1].left.power_before
            log.info(
                "Round %d: the stack's power changes by %+.1f%%", len(history), 100 * (gain - 1)
            )
            history += [latest] if gain > 1 else []
            if gain < _LEAST_GAIN:
                break
        first, last = history[0], history[-1]
        result = result_of(last.picks, name, plan, last.fit, datum)

    result.summary["warnings"] = warnings
    result.summary["picking"] = {"repick": repick, **records.reading.as_text()}
    result.summary["feedback"] = {
        "rounds": len(history) - 1,
        "max_shift": max_shift,
        "average_over": average_over,
        "stack_power_gain": last.left.power_before / first.left.power_before,
        "residual_statics_rms_ms": [1e3 * float(r.left.table["static_s"].std()) for r in history],
    }
    if output is not None:
        _save(result, output, midpoints, moveout, first, last)
    return result


def _first_breaks(
    survey: Survey, picks: Picks | None, model: PathLike | None, output: PathLike | None
) -> pd.DataFrame:
    """A row for each trace of the survey, with the survey's positions."""
    manual = picking.manual_picks(
        None if output is None else output_folder(output) / "picks.csv", survey
    )
    if picks is None:
        return picking.picks_of(survey, "unet", model, manual, "dbscan", True)
    table, name = load_picks(picks)
    traces = pd.MultiIndex.from_frame(survey.headers[TRACE])
    table = table.drop_duplicates(TRACE).set_index(TRACE).reindex(traces).reset_index()
    if table["time_s"].isna().all():
        raise InputError(f"{name}: no pick names a file and channel of {survey.path}")
    shared = [column for column in table if column in survey.headers]
    table[shared] = survey.headers[shared]
    return picking.checked(load_picks(table)[0], manual, "none")


def _moveout(midpoints: Midpoints, velocities: Velocities | None, statics: np.ndarray) -> Moveout:
    """One velocity function for the whole survey, since any more would soak up the statics."""
    if velocities is not None:
        return read_moveout(velocities, STRETCH)
    table = velocity_table(analysed(midpoints, 7, (300.0, 6000.0), statics), midpoints.survey.path)
    times = np.linspace(table["time_s"].min(), table["time_s"].max(), 20).round(6)
    curves = [
        np.interp(times, own["time_s"], own["velocity"]) for _, own in table.groupby(["x", "y"])
    ]
    return read_moveout(
        pd.DataFrame({"time_s": times, "velocity": np.median(curves, axis=0).round(1)}), STRETCH
    )


def _weighted(
    last: _Round, datum: Datum, length: float, least_change: float
) -> tuple[GridModel, pd.DataFrame, np.ndarray]:
    """``Wm m``, the picks after ``Wd``, and that model's times on the traces."""
    model, stations, picks = last.fit.model, last.left.table, last.picks.copy()
    places, known = model.positions[0].reshape(-1, 3)[:, :2], stations[["x", "y"]].to_numpy()
    left, fold = stations["static_s"].to_numpy(), stations["fold"].to_numpy()
    # Their size is smoothed too, or picks would escape wherever E passes through zero.
    change, size = (smoothed(places, known, own, fold, length) for own in (left, np.abs(left)))
    updated = weighted_model(model, change, datum)
    misfit = traveltimes(picks) - (times := modelled(updated, picks))
    good = kept(picks)
    # A pick that an earlier round rejected returns if the model has come round to it.
    back = (picks["reason"] == AGAINST_REFLECTIONS) & (np.abs(misfit) < np.std(misfit[good]))
    picks.loc[back, ["status", "reason"]] = ["picked", ""]
    at_nodes = np.broadcast_to(size.reshape(model.mesh.shape[1:]), model.mesh.shape)
    asked = [model.mesh.sample(at_nodes, model.frame.to_local(end)) for end in ends(picks[good])]
    good[good] = doubtful(misfit[good], np.max(asked, axis=0), least_change / 4, _LIMIT)
    reject(picks, good, AGAINST_REFLECTIONS)
    return updated, picks, times + np.nan_to_num(picks["time_s"] - traveltimes(picks))


def _save(
    result: Result,
    output: PathLike,
    midpoints: Midpoints,
    moveout: Moveout,
    first: _Round,
    last: _Round,
) -> None:
    from fbpick.report import stacks
    from fbpick.report.page import Section

    folder, rounds = output_folder(output), {"Before": first, "After": last}
    write_picks(last.picks, folder / "picks.csv")
    write_table(moveout.table, folder / "velocities.csv")
    write_table(last.left.table, folder / "residual_statics.csv")
    write_stack(midpoints, moveout, last.statics, folder / "stack.sgy")
    pictures = {
        k: np.vstack(list(stacked(midpoints, moveout, r.statics, True))) for k, r in rounds.items()
    }
    section = Section.of(
        "The stack, before and after the feedback",
        "Both have the model's statics only. Below are the residual statics that each leaves.",
        stacks.stacks_figure(midpoints, pictures),
        stacks.residual_statics_figure(midpoints, {k: r.left.table for k, r in rounds.items()}),
    )
    save(result, folder, midpoints.survey, [section])
