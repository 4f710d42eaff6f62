"""How a picture of a model is to look."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class View:
    """Whatever is None is chosen from the model. Ranges are in the picture's own unit.

    Attributes
    ----------
    unit : str
        The name of the unit of length, and ``metres`` is its size.
    along, across : sequence of float, optional
        The range of the horizontal axis, and that of the vertical one.
    exaggeration : float, optional
        How many times a section's heights are stretched.
    """

    unit: str = "m"
    metres: float = 1.0
    along: Sequence[float] | None = None
    across: Sequence[float] | None = None
    exaggeration: float | None = None


DEFAULT_VIEW = View()
