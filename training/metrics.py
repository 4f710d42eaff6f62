"""Scores of picks against labels.

Each takes a table like that of `training.trace_errors`, with a row for each labelled trace.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

__all__ = ["calibration", "precision_coverage", "scores"]

_SHARES = np.arange(1, 21) / 20
# Times in whole samples must not fall short of them by rounding.
_ROUNDING = 1e-6


def scores(errors: pd.DataFrame) -> dict[str, float]:
    """Return the usual figures for a picker.

    Parameters
    ----------
    errors : pandas.DataFrame
        The columns ``label_s``, ``time_s`` (NaN where there is no pick), ``sigma_s``, ``dt_s`` and
        ``length_s``, and ``first_sample_s`` unless that is 0.

    Returns
    -------
    dict
        The figures by name. The manual's page on experiments defines each.

    Examples
    --------
    >>> training.metrics.scores(training.trace_errors("line-7/"))["within_2ms"]
    1.0
    """
    error = error_of(errors)
    size, picked = error.abs(), error.notna()
    samples, curve = in_whole_samples(errors), calibration(errors)
    figures = {
        "labels": len(errors),
        "coverage": picked.mean(),
        **{f"within_{n}ms": (size <= n / 1e3).mean() for n in (1, 2, 5)},
        **{
            f"within_{n}_samples": (size <= (n * errors["dt_s"]).round(9)).mean() for n in (1, 3, 5)
        },
        **{f"hit_rate_{n}": (samples.abs() < n).mean() for n in (1, 3, 5, 7, 9)},
        "precision_2ms": (size <= 2e-3)[picked].mean(),
        "median_abs_ms": 1e3 * size.median(),
        "mae_ms": 1e3 * size.mean(),
        "bias_ms": 1e3 * error.median(),
        "mean_bias_ms": 1e3 * error.mean(),
        "rms_ms": 1e3 * (error**2).mean() ** 0.5,
        "mae_samples": samples.abs().mean(),
        "mbe_samples": samples.mean(),
        "rmse_samples": (samples**2).mean() ** 0.5,
        "within_2_sigma": (size <= 2 * errors["sigma_s"])[picked].mean(),
        "calibration_error": (curve["observed"] - curve["expected"]).abs().mean(),
        "pixel_accuracy": 1 - (size / errors["length_s"]).mean(),
    }
    return {name: float(value) for name, value in figures.items()}


def error_of(errors: pd.DataFrame) -> pd.Series:
    """Each pick less its label, to a nanosecond, so that rounding decides no hit."""
    return (errors["time_s"] - errors["label_s"]).round(9)


def in_whole_samples(errors: pd.DataFrame) -> pd.Series:
    """Each error as hardpicks has it. A time is its sample, from 1 on, and no pick is sample 0."""
    times = errors[["time_s", "label_s"]].sub(errors.get("first_sample_s", 0.0), axis=0)
    samples = (times.div(errors["dt_s"], axis=0) + _ROUNDING).floordiv(1).clip(lower=1).fillna(0)
    return samples["time_s"] - samples["label_s"]


def precision_coverage(errors: pd.DataFrame, tolerance_s: float = 2e-3) -> pd.DataFrame:
    """Return how right the picks are if only those with the smallest ``sigma_s`` are kept.

    Parameters
    ----------
    errors : pandas.DataFrame
        The columns ``label_s``, ``time_s`` (NaN where there is no pick) and ``sigma_s``.
    tolerance_s : float
        How near to its label a right pick is, in seconds.

    Returns
    -------
    pandas.DataFrame
        For up to twenty limits on ``sigma_s``: the ``coverage``, which is the share of the labels
        that keep a pick, and the ``precision``, which is the share of those picks that are right.

    Examples
    --------
    >>> curve = training.metrics.precision_coverage(training.trace_errors("line-7/"))
    >>> curve[["coverage", "precision"]].iloc[-1].tolist()
    [1.0, 1.0]
    """
    picks = errors.dropna(subset=["time_s", "sigma_s"]).sort_values("sigma_s")
    sigma = picks["sigma_s"].to_numpy()
    right = np.cumsum((error_of(picks).abs() <= tolerance_s).to_numpy())
    limits = np.unique(np.quantile(sigma, _SHARES, method="inverted_cdf") if len(sigma) else [])
    kept = np.searchsorted(sigma, limits, "right")
    return pd.DataFrame(
        {"sigma_s": limits, "coverage": kept / len(errors), "precision": right[kept - 1] / kept}
    )


def calibration(errors: pd.DataFrame) -> pd.DataFrame:
    """Return how often the labels lie in the intervals that ``sigma_s`` gives round the picks.

    Parameters
    ----------
    errors : pandas.DataFrame
        The columns ``label_s``, ``time_s`` (NaN where there is no pick) and ``sigma_s``.

    Returns
    -------
    pandas.DataFrame
        For central Gaussian intervals that are ``expected`` to hold from 5% to 95% of the labels,
        the share that is ``observed`` in them. Only traces with a pick count.

    Examples
    --------
    >>> len(training.metrics.calibration(training.trace_errors("line-7/")))
    19
    """
    ratio, expected = _in_sigmas(errors), _SHARES[:-1]
    observed = [(ratio <= limit).mean() for limit in ndtri(0.5 + expected / 2)]
    return pd.DataFrame({"expected": expected, "observed": observed})


def sigma_factor(errors: pd.DataFrame) -> float:
    """The factor on ``sigma_s`` that puts 93% of the labels within two sigma of the pick.

    That is a little under a Gaussian's 95%, because pick errors have long tails, and covering
    those would overstate the error of every ordinary pick.
    """
    return float(_in_sigmas(errors).quantile(0.93) / 2)


def _in_sigmas(errors: pd.DataFrame) -> pd.Series:
    return ((errors["time_s"] - errors["label_s"]).abs() / errors["sigma_s"]).dropna()
