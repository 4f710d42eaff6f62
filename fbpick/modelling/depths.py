"""Saying in words how deep the rock is, and how sure that is."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from fbpick.io.models.depths import contour_depths, interfaces_of, surveyed
from tomography.models.blind_zone import worst_hidden_layer
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel

# Ground that is slower than this may be wet or firm soil, so it is not called rock.
_SLOWEST_ROCK = 1900.0
# A hidden layer is worth a warning if it would move the rock by this share of its depth.
_MIN_SHIFT = 0.05
_HINT = " Use --contour to report the depth to a given velocity."


def summarise_depths(model: GridModel, contours: Sequence[float], tied: bool) -> dict[str, Any]:
    """The ``depths`` of the summary: ``sentences``, and the medians that they are made of."""
    hint = "" if contours else _HINT
    if isinstance(model, LayeredModel) and interfaces_of(model) and surveyed(model).any():
        summary = _summarise_rock(model, hint, tied)
    else:
        sentences = [] if contours else ["The model has no interface." + hint]
        summary = {"sentences": sentences, "rock": None, "hidden_layer": None}
    summary["sentences"] += [_describe_contour(model, velocity) for velocity in contours]
    return summary


def _summarise_rock(model: LayeredModel, hint: str, tied: bool) -> dict[str, Any]:
    shown = surveyed(model)
    columns = [values[shown] for values in interfaces_of(model)[-1]]
    depth, std, velocity = (float(np.median(values)) for values in columns)
    name = "Rock" if velocity >= _SLOWEST_ROCK else "The deepest interface"
    is_held = std < depth / 1e3
    sure = "as was given" if is_held else f"give or take {_metres(std)} m"
    sentences = [
        f"{name} is at {_metres(depth)} m, {sure}, and the velocity below is "
        f"{round(velocity, -1):.0f} m/s.{_variation(columns[0])}"
    ]
    bases = np.median(model.bases[: len(model.layer_velocity) - 1, shown], axis=1)
    velocities = np.median(model.layer_velocity[:, shown], axis=1)
    hidden = worst_hidden_layer(velocities, np.diff(bases, prepend=0))
    if is_held or (hidden is not None and hidden.deeper < _MIN_SHIFT * depth):
        hidden = None
    if hidden is not None:
        sentences.append(
            f"A layer of about {round(hidden.velocity, -2):.0f} m/s, up to "
            f"{_metres(hidden.thickness)} m thick, could hide above it, and would put it up to "
            f"{_metres(hidden.deeper)} m deeper. First arrivals cannot rule that out"
            + (", away from the boreholes." if tied else ".")
        )
    if not model.reaches_refractor:
        deep = round(GridModel.weathering(model)[1], -2)
        sentences.append(f"Further down, the velocity grows gradually to {deep:.0f} m/s.{hint}")
    rock = {"depth_m": depth, "depth_std_m": std, "velocity": velocity}
    return {"sentences": sentences, "rock": rock, "hidden_layer": hidden and asdict(hidden)}


def _describe_contour(model: GridModel, velocity: float) -> str:
    depths = contour_depths(model, velocity)[:, surveyed(model)]
    reached = np.isfinite(depths[0])
    if not reached.any():
        return f"The ground does not reach {velocity:g} m/s within the depth that the rays sample."
    depth, least, most = np.median(np.nan_to_num(depths[:, reached], nan=np.inf), axis=1)
    deepest = f"{_metres(most)} m" if np.isfinite(most) else "a depth that the rays do not reach"
    share = reached.mean()
    part = f" The rays reach it under {share:.0%} of the survey." if share < 0.7 else ""
    return (
        f"The ground reaches {velocity:g} m/s at {_metres(depth)} m, probably between "
        f"{_metres(least)} m and {deepest}.{_variation(depths[0, reached])}{part}"
    )


def _variation(depth: np.ndarray) -> str:
    least, most = np.quantile(depth, [0.02, 0.98])
    if most - least < 0.1 * most:
        return ""
    return f" The depth varies from {_metres(least)} to {_metres(most)} m."


def _metres(value: float) -> str:
    return f"{value:.{0 if value >= 30 else 1 if value >= 0.095 else 2}f}"
