"""The settings that travel with a network's weights."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class ModelCard:
    """The settings that travel with a network, as its ``model_card`` and in its weights file.

    Parameters
    ----------
    samples_per_period : float
        The sampling that records are brought to for the final pick.
    sigma_scale : float
        Multiplies the width of the network's distribution, to give ``sigma_s``.
    sigma_floor : float
        Added to that in quadrature, as a share of the dominant period.
    trained_on : tuple of str
        The names of the labelled surveys that the weights have learned from.
    cues : tuple of str
        The arrivals that it can be told to pick: ``shear`` and ``zero-phase``.
    short_windows : bool
        It was trained to pick from fewer and shorter windows, which is faster.

    Examples
    --------
    >>> "soda-lakes" in fbpick.nn.UNet.from_pretrained().model_card.trained_on
    True
    """

    samples_per_period: float = 24.0
    sigma_scale: float = 1.0
    sigma_floor: float = 0.02
    trained_on: tuple[str, ...] = ()
    cues: tuple[str, ...] = ()
    short_windows: bool = False


def card_of(network: object) -> ModelCard:
    """Return a network's card, or the default one if it has none."""
    card = getattr(network, "model_card", None)
    return card if isinstance(card, ModelCard) else ModelCard()


def add_surveys(card: ModelCard, names: Iterable[str]) -> ModelCard:
    """Return the card of weights that have learned from these surveys too."""
    return replace(card, trained_on=tuple(dict.fromkeys([*card.trained_on, *names])))
