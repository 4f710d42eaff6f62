"""The checks that need no model. One set serves `info`, `pick`, `run` and `invert`."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fbpick.core.findings import Finding, damaged_records, distinct
from fbpick.core.table import (
    NEVER_PICKED,
    POSITIONS,
    SLOPES,
    STACK,
    UNREADABLE,
    is_kept,
    is_repeat,
    phase_labels,
    reject,
)
from fbpick.qc.geometry import check_geometry
from fbpick.qc.positions import check_elevations, check_shot_scales
from fbpick.qc.reasons import MISFIT, OUTLIER
from fbpick.qc.repeats import check_blows, leader_rows
from fbpick.qc.timing import timing_findings
from fbpick.qc.units import check_units

# Nothing is set aside if that would leave fewer picks than this, or less than this share.
_MIN_PICKS, _MIN_SHARE = 12, 0.15


@dataclass(frozen=True, eq=False)
class Checked:
    """Picks after the checks, and what those found.

    Attributes
    ----------
    mended : numpy.ndarray or None
        Source and receiver positions ``[row, 6]`` that would explain the picks, if any were found.
    """

    picks: pd.DataFrame
    findings: list[Finding] = field(default_factory=list)
    mended: np.ndarray | None = None


def check_picks(picks: pd.DataFrame, set_aside: bool = True, in_water: bool = False) -> Checked:
    """Look for mistakes in the positions, and reject in a copy the picks that they spoil.

    No station is moved in that copy, except that a blank source elevation gets the ground's.
    The checks assume stations on land, so a survey ``in_water`` has only its units checked.
    """
    if in_water:
        return Checked(picks.copy(), check_units(picks))
    unpicked = picks["reason"].isin(NEVER_PICKED).to_numpy()
    if unpicked.any() and not unpicked.all():
        return _with_unpicked(check_picks(picks[~unpicked], set_aside), picks, unpicked)
    repeat = is_repeat(picks)
    if not repeat.any():
        return _check(picks, set_aside)
    checked, picks = _check(picks[~repeat], set_aside), picks.copy()
    leader = (np.cumsum(~repeat) - 1)[leader_rows(picks)]
    # A repeat that has no pick of its own stays as it is.
    changed = ~repeat | (is_kept(picks) & ~is_kept(checked.picks)[leader])
    for name in ("status", "reason"):
        picks[name] = np.where(changed, checked.picks[name].to_numpy()[leader], picks[name])
    picks["source_z"] = checked.picks["source_z"].to_numpy()[leader]
    stacks = picks[repeat].groupby(STACK)["shot"].unique()
    findings = [
        replace(f, shots=distinct([*f.shots, *(n for s in f.shots for n in stacks.get(s, []))]))
        for f in checked.findings
    ]
    return Checked(picks, findings, None if checked.mended is None else checked.mended[leader])


def is_first_breaks(picks: pd.DataFrame) -> bool:
    """Whether the kept picks can all be first breaks, as the checks assume."""
    kept = picks[is_kept(picks)]
    return SLOPES[0] not in kept and not (phase_labels(kept) != "").any()


def check_corrections(picks: pd.DataFrame) -> list[Finding]:
    """Say what was done to a table's records, triggers and blows, and what still looks wrong."""
    unread = picks["file"][picks["reason"] == UNREADABLE].unique()
    skipped = [damaged_records(f"Skipped {name}, whose samples cannot be read") for name in unread]
    return skipped + timing_findings(picks) + check_blows(picks)


def _with_unpicked(checked: Checked, picks: pd.DataFrame, unpicked: np.ndarray) -> Checked:
    """Put back the rows of traces that are in no gather, which would break runs of receivers."""
    picks, mended = picks.copy(), None
    for name in ("status", "reason", "source_z"):
        picks.loc[~unpicked, name] = checked.picks[name].to_numpy()
    if checked.mended is not None:
        mended = picks[POSITIONS].to_numpy(float, copy=True)
        mended[~unpicked] = checked.mended
    return Checked(picks, checked.findings, mended)


def _check(picks: pd.DataFrame, set_aside: bool) -> Checked:
    picks = picks.copy()
    reasons, positions, findings = check_shot_scales(picks)
    findings = [replace(finding, mended=True) for finding in findings]
    findings += check_elevations(picks, positions)
    if set_aside:
        picks["source_z"] = positions[:, 2]
    working = picks.assign(**dict(zip(POSITIONS, positions.T, strict=True)))
    geometry = check_geometry(working)
    reasons = np.where(reasons == "", geometry.reasons, reasons)
    findings += [replace(finding, mended=True) for finding in geometry.findings]

    left = (is_kept(picks) & (reasons == "")).sum()
    enough = left >= max(_MIN_PICKS, _MIN_SHARE * is_kept(picks).sum())
    if (reasons != "").any() and not (set_aside and enough):
        findings = [replace(f, serious=True) for f in findings]
    else:
        for reason in set(reasons) - {""}:
            # The mistake is why an earlier check found these picks odd, so it is the better reason.
            found_odd = (reasons == reason) & picks["reason"].isin([OUTLIER, MISFIT])
            picks.loc[found_odd, "reason"] = reason
            reject(picks, reasons == reason, reason)
    if not any(finding.kind == "units" and finding.serious for finding in findings):
        findings += check_units(working[reasons == ""])
    return Checked(picks, findings, geometry.positions if any(f.mended for f in findings) else None)
