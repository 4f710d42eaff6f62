"""Augmentation: small, seeded changes to a labelled panel, which can be combined.

Each is called as ``transform(sample, rng)``, and returns a changed copy. The examples here assume
``from training import transforms`` and ``sample = training.PanelDataset(["line-7/"]).sample(0)``.
"""

from training.transforms.base import Compose, RandomApply, Transform
from training.transforms.geometry import ReverseTraces, StaticShifts, TriggerError, WrongOffsets
from training.transforms.noise import (
    AmbientNoise,
    BaselineDrift,
    CoherentNoise,
    NoiseBursts,
    PowerLineNoise,
    RandomNoiseLevel,
    TriggerCrosstalk,
)
from training.transforms.recording import (
    Clipping,
    DeadChannels,
    DenoisingResidue,
    FilterRinging,
    HighCutFilter,
    PoorCoupling,
    RandomPolarity,
    ReversedChannels,
    ZeroPadding,
)
from training.transforms.sample import Sample

__all__ = [
    "AmbientNoise",
    "BaselineDrift",
    "Clipping",
    "CoherentNoise",
    "Compose",
    "DeadChannels",
    "DenoisingResidue",
    "FilterRinging",
    "HighCutFilter",
    "NoiseBursts",
    "PoorCoupling",
    "PowerLineNoise",
    "RandomApply",
    "RandomNoiseLevel",
    "RandomPolarity",
    "ReverseTraces",
    "ReversedChannels",
    "Sample",
    "StaticShifts",
    "Transform",
    "TriggerCrosstalk",
    "TriggerError",
    "WrongOffsets",
    "ZeroPadding",
    "default_transforms",
]


def default_transforms() -> list[Transform]:
    """Return the augmentation that the shipped weights were trained with.

    Returns
    -------
    list of Transform
        A new list, to use as it is or to change.

    Examples
    --------
    >>> mine = [transforms.StaticShifts(), *transforms.default_transforms()]
    >>> panels = training.PanelDataset(["line-7/"], transforms=mine)
    """
    faults = (
        (AmbientNoise(), 1.0),
        (CoherentNoise(), 0.3),
        (PowerLineNoise(), 0.2),
        (NoiseBursts(), 0.25),
        (TriggerCrosstalk(), 0.25),
        (BaselineDrift(), 0.25),
        (PoorCoupling(), 0.25),
        (HighCutFilter(), 0.1),
        (DenoisingResidue(), 0.2),
        (Clipping(), 0.25),
        (FilterRinging(), 0.14),
        (ReversedChannels(), 0.2),
        (DeadChannels(), 0.3),
        (ZeroPadding(), 0.14),
    )
    return [
        RandomNoiseLevel(),
        *(RandomApply(fault, p, p_field=p / 2) for fault, p in faults),
        RandomPolarity(),
        WrongOffsets(),
        RandomApply(TriggerError(), 0.08),
    ]
