"""Scores of picks against labels."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fbpick.core.gather import Gather
from fbpick.picking.shot import LinePicker, pick_shot


def compare(gather: Gather, labels: np.ndarray, picker: LinePicker) -> pd.DataFrame:
    """Pick a gather, and set each labelled trace's pick beside its label."""
    picks = pick_shot(gather, picker)
    table = pd.DataFrame(
        {
            "label_s": labels,
            "time_s": np.where(picks.reason == "", picks.time, np.nan),
            "sigma_s": picks.sigma,
            "offset_m": np.nan if gather.offsets is None else gather.offsets,
            "dt_s": gather.dt,
            "length_s": gather.dt * gather.traces.shape[1],
        }
    )
    return table[np.isfinite(labels)]


def scores(compared: pd.DataFrame) -> dict[str, float]:
    """Figures for a table like `compare`'s. In the hit rates, a trace with no pick is a miss.

    ``pixel_accuracy`` is Law's measure: the share of all samples that the pick puts on the right
    side of the break. It is high even for poor picks, so read it beside the others.
    """
    error = compared["time_s"] - compared["label_s"]
    abs_error, picked = error.abs(), error.notna()
    metrics = {
        "labels": len(compared),
        "coverage": picked.mean(),
        **{f"within_{n}ms": (abs_error <= n * 1e-3).mean() for n in (1, 2, 5)},
        **{f"within_{n}_samples": (abs_error <= n * compared["dt_s"]).mean() for n in (1, 3, 5)},
        "median_abs_ms": 1e3 * abs_error.median(),
        "bias_ms": 1e3 * error.median(),
        "rms_ms": 1e3 * (error**2).mean() ** 0.5,
        "within_2_sigma": (abs_error <= 2 * compared["sigma_s"])[picked].mean(),
        "pixel_accuracy": 1 - (abs_error / compared["length_s"]).mean(),
    }
    return {name: float(value) for name, value in metrics.items()}


def sigma_factor(compared: pd.DataFrame) -> float:
    """The factor on ``sigma_s`` that puts 93% of the labels within two sigma of the pick.

    That is a little under a Gaussian's 95%, because pick errors have long tails, and covering
    those would overstate the error of every ordinary pick.
    """
    ratio = (compared["time_s"] - compared["label_s"]).abs() / compared["sigma_s"]
    return float(ratio.quantile(0.93) / 2)
