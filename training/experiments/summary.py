"""An experiment's scores over its seeds and folds, with intervals, as a table and a figure."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from training.metrics import calibration, error_of, in_whole_samples, precision_coverage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The errors of each network, fold, seed and test survey.
Errors: TypeAlias = Mapping[tuple[str, str, int, str], pd.DataFrame]
MEAN = "mean of the surveys"
_DRAWS = 2000
_TITLES = {
    "within_2ms": "Within 2 ms",
    "hit_rate_3": "Hit rate, 3 samples",
    "mae_ms": "MAE, ms",
    "coverage": "Coverage",
    "within_2_sigma": "Within two sigma",
}


def summarise(errors: Errors) -> pd.DataFrame:
    """Return each network's scores on each test survey and on all, with their 95% intervals.

    The intervals come from drawing a survey's runs and its shots again, with replacement. The
    traces of a shot err together, so drawing traces would make them too narrow.
    """
    runs: dict[str, dict[str, list[pd.DataFrame]]] = {}
    for (network, _, _, survey), table in errors.items():
        runs.setdefault(network, {}).setdefault(survey, []).append(table)
    rows = []
    for network, surveys in runs.items():
        draws = {name: _drawn(surveys[name], seed) for seed, name in enumerate(surveys)}
        if len(draws) > 1:
            draws[MEAN] = np.mean([*draws.values()], axis=0)
        for survey, values in draws.items():
            low, high = pd.DataFrame(values[1:]).quantile([0.025, 0.975]).to_numpy()
            rows.append({"network": network, "survey": survey})
            for number, name in enumerate(_TITLES):
                rows[-1] |= {
                    name: values[0, number],
                    f"{name}_low": low[number],
                    f"{name}_high": high[number],
                }
    return pd.DataFrame(rows)


def _drawn(tables: list[pd.DataFrame], seed: int) -> np.ndarray:
    """The scores ``[draw, score]``. The first draw has each run and each shot once."""
    shots = np.unique(np.concatenate([table["shot"] for table in tables]))
    sums = np.array([_sums(table).reindex(shots, fill_value=0) for table in tables], float)
    rng = np.random.default_rng(seed)
    runs, shots = (
        np.vstack([np.ones(n), rng.multinomial(n, np.full(n, 1 / n), _DRAWS)])
        for n in sums.shape[:2]
    )
    totals = np.einsum("dr,rdc->dc", runs, shots @ sums)
    with np.errstate(invalid="ignore"):
        return totals[:, : len(_TITLES)] / totals[:, len(_TITLES) :]


def _sums(errors: pd.DataFrame) -> pd.DataFrame:
    """For each shot, the numerator of each score and then its denominator."""
    size = error_of(errors).abs()
    hit, picked = in_whole_samples(errors).abs() < 3, size.notna()
    every = picked | True
    above = size <= 2e-3, hit, 1e3 * size, picked, size <= 2 * errors["sigma_s"]
    return (
        pd.concat([*above, every, every, picked, every, picked], axis=1, ignore_index=True)
        .groupby(errors["shot"])
        .sum()
    )


def summary_text(summary: pd.DataFrame, n_seeds: int) -> str:
    """Return the summary as a Markdown table."""
    lines = [["Survey", "Network", *_TITLES.values()], ["---"] * (2 + len(_TITLES))]
    for survey, rows in summary.groupby("survey", sort=False):
        for _, row in rows.iterrows():
            cells = [
                "{:.2f} ({:.2f} to {:.2f})".format(*row[[n, f"{n}_low", f"{n}_high"]])
                for n in _TITLES
            ]
            lines.append(
                [re.sub(r"([\\`*\[\]<>|&])", r"\\\1", str(survey)), row["network"], *cells]
            )
    over = (
        f"the shots and the {n_seeds} seeds"
        if n_seeds > 1
        else "the shots. With one seed, they leave out the chance in training"
    )
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in lines)
    return f"{table}\nThe ranges are 95% intervals over {over}.\n"


def draw_summary(summary: pd.DataFrame, errors: Errors) -> Figure:
    """Draw each survey's score, and each network's precision and calibration over all its runs."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(14, 4.6), layout="constrained")
    by_survey, precision, calibrated = figure.subplots(1, 3, width_ratios=[1.3, 1, 1])
    surveys, networks = summary["survey"].unique().tolist(), summary["network"].unique()
    for number, network in enumerate(networks):
        rows, style = summary[summary["network"] == network], {"color": f"C{number}"}
        places = rows["survey"].map(surveys.index) + 0.6 * ((number + 0.5) / len(networks) - 0.5)
        by_survey.hlines(places, rows["within_2ms_low"], rows["within_2ms_high"], **style)
        by_survey.plot(rows["within_2ms"], places, "o", **style)
        pooled = pd.concat(
            [table for key, table in errors.items() if key[0] == network], ignore_index=True
        )
        precision.plot(
            "coverage", "precision", data=precision_coverage(pooled), label=network, **style
        )
        calibrated.plot("expected", "observed", data=calibration(pooled), **style)
    by_survey.set_yticks(range(len(surveys)), surveys, parse_math=False)
    by_survey.set(
        xlabel="Share of labels within 2 ms, with its 95% interval", ylim=(len(surveys) - 0.5, -0.5)
    )
    precision.set(
        xlabel="Coverage, keeping the surest picks",
        ylabel="Share of kept picks within 2 ms",
        xlim=(0, 1),
    )
    precision.legend(precision.lines, networks)
    calibrated.plot([0, 1], [0, 1], ":", color="grey")
    calibrated.set(
        xlabel="Share of labels that an interval should hold", ylabel="Share that it holds"
    )
    for axes in (by_survey, precision, calibrated):
        axes.grid(alpha=0.3)
    return figure
