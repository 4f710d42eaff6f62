"""The settings that travel with a network's weights."""

from collections.abc import Iterable
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class ModelCard:
    """The settings that are kept with a network, as its ``model_card`` and in its weights file.

    Parameters
    ----------
    samples_per_period : float
        The number of samples per dominant period to which records are resampled for the final pick.
    sigma_scale : float
        The factor that turns the width of the network's probability distribution into the pick's
        standard deviation, ``sigma_s``.
    sigma_floor : float
        The smallest ``sigma_s``, as a fraction of the dominant period. It is added in quadrature.
    trained_on : tuple of str
        The names of the labelled surveys that the weights have learned from.
    cues : tuple of str
        The special kinds of arrival that the network can be asked to pick: ``shear`` and
        ``zero-phase``.
    short_windows : bool
        Whether the network was trained to pick from fewer and shorter windows, which is faster.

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
