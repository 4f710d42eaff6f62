"""Judging a finished inversion: its velocities, its misfit, and how much it rests on."""

import numpy as np
import pandas as pd

from fbpick.core.findings import Finding, distinct, name_numbers, name_shots
from fbpick.core.messages import format_list
from fbpick.core.table import (
    AIR_TIME,
    MATCHED,
    NEVER_PICKED,
    SOURCE,
    channels_in_shot,
    endpoints,
    is_kept,
    is_repeat,
    is_used,
    offsets,
    traveltimes,
)
from fbpick.qc.reasons import SHOT_MISFIT, is_evidence
from fbpick.qc.units import velocity_limits
from fbpick.qc.verdict import REVIEW
from tomography.models.grid import GridModel
from tomography.utils.arrays import median_spacing, unique_rows

# The RMS misfit, as a share of the usual time, at which a fit is poor and at which it is useless.
_POOR_FIT, _USELESS_FIT = 0.1, 0.2
_LOW_CHI2, _HIGH_CHI2, _VERY_HIGH_CHI2 = 0.05, 4.0, 25.0
# A pattern in the residuals matters if its RMS is this share of the usual time.
_MIN_PATTERN = 0.035
_FEW_PICKS, _TOO_FEW_PICKS = 30, 15


def check_model(model: GridModel, picks: pd.DataFrame) -> list[Finding]:
    """Find velocities that no ground has, where rays pass."""
    covered = model.coverage > 0
    if not covered.any():
        return []
    velocity, rays, findings = model.velocity[covered], model.coverage[covered], []
    slowest, fastest = velocity_limits(picks)
    extremes = (velocity > fastest, velocity.argmax()), (velocity < slowest, velocity.argmin())
    for wrong, worst in extremes:
        if wrong.any():
            x, _, z = model.positions[covered][worst]
            share = rays[wrong].sum() / rays.sum()
            message = (
                f"The model reaches {velocity[worst]:.0f} m/s near x = {x:.0f} m, z = {z:.0f} m, "
                f"which no ground has. {max(100 * share, 1):.0f}% of the ray paths run at such "
                "velocities."
            )
            action = (
                "Check the positions, their units and the picks there. Do not hide the problem "
                "with --min-velocity or --max-velocity."
            )
            serious = share > 0.25 or not slowest / 1.5 < velocity[worst] < 1.5 * fastest
            findings.append(Finding("model", message, action, serious=bool(serious)))
    return findings


def check_fit(residuals: pd.DataFrame, chi2: float | None, with_delays: bool) -> list[Finding]:
    """Find a misfit that is too large or too small, or that has a pattern.

    ``chi2`` is None unless the picks came with errors.
    """
    residual, typical = residuals["residual_s"], np.median(np.abs(traveltimes(residuals)))
    rms, findings = float(np.sqrt(np.mean(residual**2))), []
    if rms > _POOR_FIT * typical or (chi2 or 0) > _HIGH_CHI2:
        errors = f", and χ² is {chi2:.3g} where 1 is expected" if (chi2 or 0) > _HIGH_CHI2 else ""
        share = f"{rms / typical:.0%}" if rms > 0.02 * typical else f"{rms / typical:.1%}"
        message = (
            f"The model explains the picks poorly: the misfit is {share} of the "
            f"median traveltime{errors}."
        )
        hint = " If both are right, the picks' stated errors are too small." if errors else ""
        far_beyond_errors = (chi2 or 0) > _VERY_HIGH_CHI2 and rms > 0.05 * typical
        serious = rms > _USELESS_FIT * typical or far_beyond_errors
        findings.append(Finding("fit", message, REVIEW + hint, serious=bool(serious)))
    # On very clean records the picks are better than the picker dares to say, which does no harm.
    elif chi2 is not None and chi2 < _LOW_CHI2 and MATCHED not in residuals:
        message = (
            f"χ² is {chi2:.2g} where 1 is expected, so the stated errors are about "
            f"{max(chi2, 1e-6) ** -0.5:.0f} times the picks' scatter."
        )
        action = (
            "Check the errors and their unit. The smoothing was chosen without relying on them."
        )
        findings.append(Finding("fit", message, action))

    by_shot = residual.groupby(residuals["shot"])
    shared = by_shot.transform("mean").where(by_shot.transform("size") >= 10, 0.0)
    if _is_pattern(shared, rms, typical) and not with_delays:
        shots = distinct(residuals["shot"][shared.abs() >= np.sqrt(np.mean(shared**2))])
        message = (
            f"{np.mean(shared**2) / rms**2:.0%} of the misfit comes from whole shots being early "
            f"or late, most of all {name_shots(residuals[residuals['shot'].isin(shots)])}."
        )
        action = "Try --delays shots, which solves for a time delay at each shot."
        findings.append(Finding("timing", message, action, shots))
    by_station = (residual - shared).groupby(unique_rows(endpoints(residuals)[1])[1])
    shared = by_station.transform("mean").where(by_station.transform("size") >= 8, 0.0)
    if _is_pattern(shared, rms, typical) and not with_delays:
        worst = (shared.abs() >= 0.6 * shared.abs().max()).to_numpy()
        channels = distinct(channels_in_shot(residuals)[worst])
        message = (
            f"{np.mean(shared**2) / rms**2:.0%} of the misfit comes from receivers being early or "
            f"late in every shot, most of all {name_numbers('channel', channels)}."
        )
        action = "Check their elevations and their polarity, or try --delays receivers."
        findings.append(Finding("fit", message, action, channels=channels))
    return findings


def check_rays(traced: np.ndarray) -> list[Finding]:
    """Find that many picks are of rays that the model does not have."""
    if traced.mean() >= 0.9:
        return []
    message = f"In this model, no ray explains {(~traced).mean():.0%} of the picks."
    action = "Check the phases, or try another start model."
    return [Finding("fit", message, action, serious=bool(traced.mean() < 0.5))]


def check_support(picks: pd.DataFrame) -> list[Finding]:
    """Find a model that rests on too few picks, or on too small a share of them."""
    picks = picks[~is_repeat(picks)]
    kept, findings = is_kept(picks), []
    if len(misfits := picks[picks["reason"] == SHOT_MISFIT]):
        message = (
            f"The picks of {name_shots(misfits)} do not fit the model that explains the "
            "other shots, and were set aside."
        )
        findings.append(Finding("picks", message, REVIEW, distinct(misfits["shot"])))
    candidates = (is_evidence(picks) | (picks["reason"] == "noise only")).sum()
    share = kept.sum() / max(candidates, 1)
    if kept.sum() < _FEW_PICKS or share < 0.6:
        some = f"{kept.sum()} of {candidates}" if kept.sum() < candidates else kept.sum()
        message = f"The model rests on only {some} picks."
        action = "Correct whatever caused picks to be rejected, or add picks with fbpick review."
        serious = bool(kept.sum() < _TOO_FEW_PICKS or share < 0.35)
        findings.append(Finding("picks", message, action, serious=serious))
    receivers = endpoints(picks[kept])[1]
    extent = np.ptp(receivers, axis=0)
    if len(picks[kept].drop_duplicates(SOURCE)) == 1 and extent[2] < extent[:2].max():
        message = (
            "The model rests on one shot point, which cannot tell a dip from a change of velocity."
        )
        action = "Add a reverse shot from the other end of the spread."
        serious = len(picks.drop_duplicates(SOURCE)) > 1 and share < 0.6
        findings.append(Finding("picks", message, action, serious=serious))
    return findings


def check_nodes(picks: pd.DataFrame, nodes: pd.Series) -> list[Finding]:
    """Find continuous records that were cut at the wrong times: all of them, or some ``nodes``."""
    picks = picks[~picks["reason"].isin(NEVER_PICKED)]
    seen = pd.Series(is_evidence(picks), picks.index)
    if seen.mean() < 0.25:
        message = (
            f"Only {seen.mean():.0%} of the traces cut from the continuous records show a first "
            "break."
        )
        action = (
            "Check that the shot times are in UTC, and not in local time or GPS time, which is "
            "18 s ahead; and that --record-length reaches the farthest node."
        )
        return [Finding("timing", message, action, serious=True)]
    by_node = seen.groupby(nodes)
    beside = by_node.mean().rolling(5, 1, center=True).median()
    deaf = beside.index[(by_node.mean() < 0.25 * beside) & (beside > 0.7) & (by_node.size() >= 3)]
    if deaf.empty:
        return []
    message = (
        f"The first breaks of node {format_list([*map(str, deaf)])} are missing where its "
        "neighbours have them."
    )
    action = "Check the clock and the position, or leave the node out with --channels."
    channels = distinct(picks["channel"][nodes[picks.index].isin(deaf)])
    return [Finding("timing", message, action, channels=channels)]


def blind_spots(picks: pd.DataFrame) -> list[str]:
    """Name the mistakes that this layout could not have shown."""
    picks = picks.assign(offset=offsets(picks))[is_used(picks)]
    stations = unique_rows(endpoints(picks)[1])[0]
    if len(stations) < 6 or picks["shot"].nunique() < 2:
        return ["any mistake in the positions or the triggers"]
    spacing, found = median_spacing(stations), []
    nearest = picks.groupby("shot")["offset"].transform("min")
    if (far := nearest > 1.6 * spacing).any():
        shots = "the shots" if far.all() else name_shots(picks[far])
        found.append(f"a wrong distance or trigger at {shots}, with no receiver beside them")
    if picks.reindex(columns=[AIR_TIME])[~far].isna().all(axis=None):
        found.append("one wrong scale on all the positions")
        if nearest.min() > 0.2 * spacing:
            found.append("a delay of a few milliseconds in every shot")
    return found


def _is_pattern(shared: pd.Series, rms: float, typical: float) -> bool:
    power = np.mean(shared**2)
    return bool(power > 0.3 * rms**2 and power > (_MIN_PATTERN * typical) ** 2)
