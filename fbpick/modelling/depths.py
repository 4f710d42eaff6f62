"""How deep the rock is at each station, and the same in words."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from fbpick.core.findings import Finding
from fbpick.core.table import offsets, traveltimes
from fbpick.io.models.depths import contour_depths, interfaces_of, surveyed
from tomography.models.blind_zone import offset_to_see, unseen_depth, worst_hidden_layer
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel
from tomography.models.profiles import (
    HIGH,
    LOW,
    MEDIAN,
    QUANTILES,
    STDS_IN_RANGE,
    depths_at,
    held_below,
    readings_of,
    resampled,
)

ROCK_COLUMNS = ["station", "distance", "x", "y", "z", "depth", "depth_low", "depth_high", "reached"]
# Ground whose velocities differ by less than this factor has shown no refractor.
_LEAST_CONTRAST = 1.3
# The spread that is advised would show rock that lies this many times deeper than it might.
_MARGIN = 1.5
# The rock's velocity is read at this many times its depth, where the mean model is past the step.
_CLEAR = 1.3


def rock_table(model: GridModel, receivers: np.ndarray, picks: pd.DataFrame) -> pd.DataFrame:
    """What ``rock.csv`` holds, for receivers at map positions. It has no rows between boreholes."""
    if model.rock_velocity is None:
        return pd.DataFrame(columns=ROCK_COLUMNS)
    local = model.frame.to_local(receivers)[:, :-1]
    order = np.lexsort(local.T[::-1])
    order = order[np.sort(np.unique(local[order].round(3), axis=0, return_index=True)[1])]
    local, (x, y, _) = local[order], receivers[order].T
    weights, steps = model.mesh.horizontal_interpolation(local), np.hypot(np.diff(x), np.diff(y))
    depths = depths_at(weights, model.depth_quantiles(model.rock_velocity))
    if isinstance(model, LayeredModel):
        depths = np.maximum(depths + model.added_thickness(local), 0)
    least = weights @ _least_depths(model, picks).ravel()
    columns = (
        np.arange(len(x)) + 1,
        np.append(0, steps.cumsum()) if model.frame.ndim == 2 else local[:, 0] - local[0, 0],
        x,
        y,
        model.mesh.ground(local),
        depths[MEDIAN],
        np.where(np.isfinite(depths[MEDIAN]), depths[LOW], np.minimum(depths[LOW], least)),
        depths[HIGH],
        np.isfinite(depths).mean(axis=0),
    )
    return (
        pd.DataFrame(dict(zip(ROCK_COLUMNS, columns, strict=True))).replace(np.inf, np.nan).round(3)
    )


def _least_depths(model: GridModel, picks: pd.DataFrame) -> np.ndarray:
    """How shallow rock could lie under each column, and yet give no first arrival."""
    assert model.rock_velocity is not None
    far = (distance := offsets(picks)) >= np.quantile(distance, 0.98)
    delay = np.median((traveltimes(picks) - distance / model.rock_velocity)[far])
    return unseen_depth(model.mesh.depths, _seen(model), model.rock_velocity, delay)


def _seen(model: GridModel) -> np.ndarray:
    """The velocities, which below the rays stay as they are at the deepest."""
    return held_below(model.mesh, model.velocity[None], model.investigated)[0]


def summarise_depths(
    model: GridModel, rock: pd.DataFrame, contours: Sequence[float], longest: float
) -> tuple[dict[str, Any], list[Finding]]:
    """The summary's ``depths``: sentences, and the medians that they are made of. And findings.

    ``longest`` is the longest offset that was picked.
    """
    summary: dict[str, Any] = {"sentences": [], "rock": None, "hidden_layer": None}
    findings: list[Finding] = []
    if len(rock):
        summary, findings = _summarise_rock(model, rock, longest)
    summary["sentences"] += [_describe_contour(model, velocity) for velocity in contours]
    return summary, findings


def _summarise_rock(
    model: GridModel, rock: pd.DataFrame, longest: float
) -> tuple[dict[str, Any], list[Finding]]:
    velocity = model.rock_velocity
    assert velocity is not None
    depth, low, high = rock[["depth", "depth_low", "depth_high"]].fillna(np.inf).median()
    speed = f"{'Vs reaches' if model.shear else 'the velocity reaches'} {velocity:g} m/s"
    sentences, findings, facts = [], [], None
    if np.isfinite(depth):
        deepest = f"and {_metres(high)} m" if np.isfinite(high) else "m and a depth beyond the rays"
        sentences.append(
            f"Rock is at about {_metres(depth)} m, probably between {_metres(low)} {deepest}. That "
            f"is where {speed}.{_variation(rock['depth'].dropna())}"
        )
        along = np.median(model.depth_quantiles(velocity)[:, surveyed(model)], axis=1)
        if readings := readings_of(along):
            both = (f"about {_metres(along[rank])} m ({share:.0%})" for rank, share in readings)
            sentences.append(f"The picks allow two readings: {', or '.join(both)}.")
        clear = _CLEAR * np.nan_to_num(contour_depths(model, velocity)[0], nan=depth)
        below = np.median(resampled(_seen(model)[None], model.mesh.depths, clear[None, None]))
        facts = {
            "depth_m": depth,
            "depth_std_m": (high - low) / STDS_IN_RANGE if np.isfinite(high) else None,
            "depth_low_m": low,
            "depth_high_m": high if np.isfinite(high) else None,
            "velocity": float(below),
        }
    if not np.isfinite(high):
        sentences += _describe_reach(
            model, rock, speed, depth if np.isfinite(depth) else low, longest
        )
        fastest, slowest = np.quantile(model.velocity[model.coverage > 0], [0.9, 0.1])
        if fastest < _LEAST_CONTRAST * slowest and not np.isfinite(depth):
            findings.append(
                Finding("model", f"No refractor was seen. {sentences[0]}", sentences[1])
            )
    elif (share := rock["depth"].isna().mean()) > 0.1:
        sentences.append(f"The rays probably do not reach it under {share:.0%} of the stations.")
    return {"sentences": sentences, "rock": facts, "hidden_layer": _hidden_layer(model)}, findings


def _describe_reach(
    model: GridModel, rock: pd.DataFrame, speed: str, depth: float, longest: float
) -> list[str]:
    assert model.rock_velocity is not None
    chance = rock["reached"].median()
    if chance >= QUANTILES[MEDIAN]:
        first = f"There is a chance of {1 - chance:.0%} that the rays do not reach rock."
    else:
        first = (
            f"The rays {'probably ' * bool(chance)}do not reach rock, which is where {speed}. It "
            f"lies at least {_metres(depth)} m deep."
        )
    depth = max(depth, np.median(model.investigated[surveyed(model)]))
    profile = np.median(_seen(model)[:, surveyed(model)], axis=1)
    needed = offset_to_see(model.mesh.depths, profile, model.rock_velocity, _MARGIN * depth)
    needed = max(needed, _MARGIN * longest)
    return [
        first,
        f"To find it down to {_metres(_MARGIN * depth)} m, record offsets of at least "
        f"{float(f'{needed:.2g}'):.0f} m.",
    ]


def _hidden_layer(model: GridModel) -> dict[str, float] | None:
    """The worst case for level layers, of which the range of the depth holds the likelier part."""
    if not (interfaces := interfaces_of(model)) or not (shown := surveyed(model)).any():
        return None
    bases = [np.median(depth[shown]) for depth, _, _ in interfaces]
    velocities = np.median(model.layer_velocity[: len(bases) + 1, shown], axis=1)  # type: ignore[attr-defined]
    hidden = worst_hidden_layer(velocities, np.diff(bases, prepend=0))
    return None if hidden is None else asdict(hidden)


def _describe_contour(model: GridModel, velocity: float) -> str:
    depths = model.depth_quantiles(velocity)[[MEDIAN, LOW, HIGH]][:, surveyed(model)]
    reached = np.isfinite(depths[0])
    if not reached.any():
        return f"The ground does not reach {velocity:g} m/s within the depth that the rays sample."
    depth, least, most = np.median(depths[:, reached], axis=1)
    deepest = f"{_metres(most)} m" if np.isfinite(most) else "a depth that the rays do not reach"
    share = reached.mean()
    part = f" The rays reach it under {share:.0%} of the survey." if share < 0.7 else ""
    return (
        f"The ground reaches {velocity:g} m/s at {_metres(depth)} m, probably between "
        f"{_metres(least)} m and {deepest}.{_variation(depths[0, reached])}{part}"
    )


def _variation(depth: np.ndarray | pd.Series) -> str:
    least, most = np.quantile(depth, [0.02, 0.98])
    if most - least <= 0.1 * most:
        return ""
    return f" The depth varies from {_metres(least)} to {_metres(most)} m."


def _metres(value: float) -> str:
    return f"{value:.{0 if value >= 30 else 1 if value >= 0.095 else 2}f}"
