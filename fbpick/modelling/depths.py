"""Saying in words how deep the rock is, and how sure that is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from fbpick.io.models.depths import contour_depths, interfaces_of, surveyed
from tomography.models.blind_zone import worst_hidden_layer
from tomography.models.grid import GridModel
from tomography.models.layered import LayeredModel

# A refractor that is slower than this may be the water table or firm soil, so it is not called rock.
_SLOWEST_ROCK = 1900.0
# A hidden layer is worth a warning if it would move the rock by this share of its depth.
_MIN_SHIFT = 0.05
_HINT = " --contour gives the depth to a velocity."


def summarise_depths(model: GridModel, contours: Sequence[float]) -> dict[str, Any]:
    """The ``depths`` of the summary: ``sentences``, and the medians that they are made of."""
    shown, sentences = surveyed(model), []
    summary: dict[str, Any] = {"sentences": sentences, "rock": None, "hidden_layer": None}
    if isinstance(model, LayeredModel) and interfaces_of(model) and shown.any():
        depth, std, velocity = (values[shown] for values in interfaces_of(model)[-1])
        usual, error, speed = (float(np.median(values)) for values in (depth, std, velocity))
        summary["rock"] = {"depth_m": usual, "depth_std_m": error, "velocity": speed}
        name = "Rock" if speed >= _SLOWEST_ROCK else "The deepest interface"
        is_held = error < 1e-3 * usual
        sure = "where it was held" if is_held else f"give or take {_metres(error)} m"
        sentences.append(
            f"{name} is at {_metres(usual)} m, {sure}, at {round(speed, -1):.0f} m/s."
            + _variation(depth)
        )
        bases = np.median(model.bases[: len(model.layer_velocity) - 1, shown], axis=1)
        velocities = np.median(model.layer_velocity[:, shown], axis=1)
        hidden = worst_hidden_layer(velocities, np.diff(bases, prepend=0))
        if not model.reaches_refractor and speed < _SLOWEST_ROCK:
            sentences.append(
                "Below it the velocity grows with no further step, to about "
                f"{round(GridModel.weathering(model)[1], -2):.0f} m/s." + _HINT * (not contours)
            )
        elif hidden is not None and hidden.deeper > _MIN_SHIFT * usual and not is_held:
            summary["hidden_layer"] = asdict(hidden)
            sentences.append(
                f"A layer of about {round(hidden.velocity, -2):.0f} m/s, up to {_metres(hidden.thickness)} m "
                f"thick, could hide above it, and would put it up to {_metres(hidden.deeper)} m deeper. "
                "First arrivals cannot rule that out, but a borehole can."
            )
    elif not contours:
        sentences.append("The model has no interface." + _HINT)
    sentences += [_describe_contour(model, velocity) for velocity in contours]
    return summary


def _describe_contour(model: GridModel, velocity: float) -> str:
    depths = contour_depths(model, velocity)[:, surveyed(model)]
    reached = np.isfinite(depths[0])
    if not reached.any():
        return f"The ground does not reach {velocity:g} m/s as deep as the rays go."
    depth, least, most = np.median(np.nan_to_num(depths[:, reached], nan=np.inf), axis=1)
    deepest = f"{_metres(most)} m" if np.isfinite(most) else "a depth that the rays do not reach"
    part = (
        ""
        if reached.mean() > 0.8
        else f" The rays reach it under {reached.mean():.0%} of the survey."
    )
    return (
        f"The ground reaches {velocity:g} m/s at {_metres(depth)} m, and probably between {_metres(least)} m "
        f"and {deepest}.{_variation(depths[0, reached])}{part}"
    )


def _variation(depth: np.ndarray) -> str:
    least, most = np.quantile(depth, [0.02, 0.98])
    if most - least < 0.1 * most:
        return ""
    return f" It varies from {_metres(least)} to {_metres(most)} m."


def _metres(value: float) -> str:
    return f"{value:.{0 if value >= 30 else 1 if value >= 0.095 else 2}f}"
