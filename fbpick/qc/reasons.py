"""Why the checks reject picks. These words are stored in pick tables, so they never change."""

import numpy as np
import pandas as pd

from fbpick.core.table import is_kept

OUTLIER = "outlier"
MISFIT = "far from the model's time"
MISTRIGGERED = "the shot disagrees with its reciprocal times"
POSITION_IN_DOUBT = "near a shot whose position is in doubt"
CHANNEL_IN_DOUBT = "the channel is not where the geometry says"
SHOT_IN_DOUBT = "the shot is not where the geometry says"
SHOT_MISFIT = "the shot does not fit the model of the others"
BAD_BLOW = "unlike the other blows at its shot point"
STACK_REJECTED = "its stack's pick was rejected"

# Those that speak against a whole shot, or against a receiver in every shot.
OF_SHOTS = [MISTRIGGERED, POSITION_IN_DOUBT, SHOT_IN_DOUBT, SHOT_MISFIT]
OF_RECEIVERS = [CHANNEL_IN_DOUBT]
_BY_CHECKS = [OUTLIER, MISFIT, *OF_SHOTS, *OF_RECEIVERS]


def is_evidence(picks: pd.DataFrame) -> np.ndarray:
    """Which rows hold a first break, even if a check rejected it. Those often show the mistake."""
    return is_kept(picks) | (picks["reason"].isin(_BY_CHECKS) & picks["time_s"].notna()).to_numpy()


def is_misplaced(picks: pd.DataFrame) -> np.ndarray:
    """Which rows are of a shot that was set aside because its stated positions are wrong."""
    if "reason" not in picks:
        return np.zeros(len(picks), bool)
    in_doubt = picks["shot"].isin(picks["shot"][picks["reason"] == SHOT_IN_DOUBT])
    return in_doubt.to_numpy() & ~is_kept(picks)
