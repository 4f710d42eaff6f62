"""Choosing the traces to use, by their channels and their components."""

import numpy as np
import pandas as pd

from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.table import NOT_CHOSEN, OTHER_COMPONENT
from fbpick.core.types import PathLike
from fbpick.io.records.record import COMPONENT, EXCLUDED

# In order of preference for shear waves.
HORIZONTAL = ("crossline", "horizontal", "inline", "east", "north")


def exclude(headers: pd.DataFrame, rows: pd.Series | np.ndarray, reason: str) -> None:
    """Mark some rows as in no gather, in place. An earlier reason stands."""
    if rows.any():
        headers.loc[rows & (headers[EXCLUDED] == ""), EXCLUDED] = reason


def components_of(headers: pd.DataFrame) -> list[str]:
    """The components of the traces in use. One that the headers do not name is empty."""
    if COMPONENT not in headers:
        return [""]
    return list(headers[COMPONENT][headers[EXCLUDED] == ""].unique())


def choose_traces(headers: pd.DataFrame, name: PathLike, reading: Read) -> None:
    """Exclude the channels and the components that were not asked for, in place."""
    if (channels := reading.channel_list) is not None:
        own = headers.groupby("shot").cumcount() + 1
        if channels[-1] > own.max():
            raise InputError(
                f"{name}: there is no channel {channels[-1]}, since the largest shot has "
                f"{own.max()} channels; check --channels"
            )
        exclude(headers, ~own.isin(channels), NOT_CHOSEN)
    if (wanted := reading.component_name) not in (None, "all"):
        present = components_of(headers)
        if wanted not in present:
            hint = "The headers name no components"
            if named := ", ".join(filter(None, present)):
                hint = f"The components in the headers are: {named}"
            raise InputError(
                f"{name}: no trace is marked as {wanted}. {hint}. To select traces by number, give "
                "--channels"
            )
        exclude(headers, headers[COMPONENT] != wanted, OTHER_COMPONENT)


def default_components(headers: pd.DataFrame, wave: str) -> list[str]:
    """The components to pick when none was asked for: one horizontal, or else the others."""
    present = components_of(headers)
    horizontal = [name for name in HORIZONTAL if name in present]
    others = [name for name in present if name not in HORIZONTAL]
    if horizontal and (wave == "s" or not others):
        return horizontal[:1]
    if {"vertical", "pressure"} <= set(others):
        counts = headers[COMPONENT][headers[EXCLUDED] == ""].value_counts()
        if counts["vertical"] == counts["pressure"]:  # Each station has both.
            others.remove("pressure")
    return others
