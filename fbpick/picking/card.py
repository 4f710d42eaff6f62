"""The settings that travel with a network's weights."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from fbpick.core.errors import InputError
from fbpick.picking.inputs import SHEAR, ZERO_PHASE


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
        The names of the surveys that the weights have learned from, or were calibrated on.
    cues : tuple of str
        The special kinds of arrival that the network can be asked to pick: ``shear`` and
        ``zero-phase``.
    lag : float
        The convention of the labels: how many dominant periods after the onset they lie. The
        network marks the onset, and its picks are moved by this unless another mark is asked for.
    fingerprints : mapping
        For each survey of ``trained_on``, a hash of each of its shots. They identify the survey
        under any name. One that has none is known by its name alone.

    Examples
    --------
    >>> "soda-lakes" in fbpick.nn.from_pretrained().model_card.trained_on
    True
    """

    samples_per_period: float = 20.0
    sigma_scale: float = 1.0
    sigma_floor: float = 0.02
    trained_on: tuple[str, ...] = ()
    cues: tuple[str, ...] = ()
    lag: float = field(default=0.0, kw_only=True)
    fingerprints: Mapping[str, tuple[str, ...]] = field(
        default_factory=dict, kw_only=True, repr=False, hash=False
    )


def card_of(network: object) -> ModelCard:
    """Return a network's card, or the default one if it has none."""
    card = getattr(network, "model_card", None)
    return card if isinstance(card, ModelCard) else ModelCard()


def card_as_json(card: ModelCard) -> str:
    """Return a card as the files that carry one hold it."""
    return json.dumps(asdict(card))


def card_from(values: Mapping[str, Any]) -> ModelCard:
    """Return the card whose JSON was parsed into these values."""
    shots = {name: tuple(hashes) for name, hashes in values.get("fingerprints", {}).items()}
    names = {name: tuple(values.get(name, ())) for name in ("trained_on", "cues")}
    parsed: dict[str, Any] = {**values, **names, "fingerprints": shots}
    return ModelCard(**parsed)


def add_survey(card: ModelCard, name: str, fingerprints: Collection[str]) -> ModelCard:
    """Return the card of weights that have used this survey too."""
    known = tuple(sorted({*card.fingerprints.get(name, ()), *fingerprints}))
    return replace(
        card,
        trained_on=tuple(dict.fromkeys([*card.trained_on, name])),
        fingerprints={**card.fingerprints, name: known},
    )


def has_used(card: ModelCard, name: str, fingerprints: Collection[str]) -> bool:
    """Whether weights have used any shot of a survey."""
    if name in card.trained_on and name not in card.fingerprints:
        return True
    return any(set(known).intersection(fingerprints) for known in card.fingerprints.values())


def cues_for(wave: str, source: str) -> tuple[str, ...]:
    """Return what a network is told of the arrival that these options ask for."""
    if wave not in ("p", "s") or source not in ("impulsive", "vibroseis"):
        raise InputError(
            f"wave must be p or s, and source impulsive or vibroseis, not {wave!r} and {source!r}"
        )
    return (SHEAR,) * (wave == "s") + (ZERO_PHASE,) * (source == "vibroseis")


def require_cues(card: ModelCard, cues: tuple[str, ...], name: str) -> None:
    """Raise unless weights were trained to pick this kind of arrival."""
    if unknown := set(cues) - set(card.cues):
        raise InputError(
            f"{name}: these weights were not trained to pick a {min(unknown)} arrival. Leave out "
            "--source and --wave, or use the shipped weights"
        )
