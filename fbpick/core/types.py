"""Types of the public functions' arguments."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import pandas as pd

from tomography.models.grid import GridModel

PathLike: TypeAlias = str | os.PathLike[str]
Picks: TypeAlias = PathLike | pd.DataFrame
Velocities: TypeAlias = PathLike | pd.DataFrame
Firing: TypeAlias = PathLike | pd.DataFrame
ModelSource: TypeAlias = PathLike | GridModel | pd.DataFrame | list[Mapping[str, float]]
StaticsTables: TypeAlias = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]


class Network(Protocol):
    """A ``torch.nn.Module``, described here so that naming it does not import torch."""

    training: bool

    def parameters(self) -> Iterator[Any]:
        """Its weights."""
