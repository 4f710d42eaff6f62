"""Augmentation: small, seeded changes to a labelled panel, which can be combined.

Each is called as ``transform(sample, rng)``, and returns a changed copy. The examples here assume
``from training import transforms`` and ``sample = training.PanelDataset(["line-7/"]).sample(0)``.
"""

from fbpick.core.types import PathLike
from training.transforms.base import Compose, RandomApply, Transform
from training.transforms.geometry import ReverseTraces, StaticShifts, TriggerError, WrongOffsets
from training.transforms.noise import (
    AmbientNoise,
    BaselineDrift,
    CoherentNoise,
    CommonBurst,
    NoiseBursts,
    PowerLineNoise,
    RandomNoiseLevel,
    RecordedNoise,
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
    "CommonBurst",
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
    "RecordedNoise",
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


def default_transforms(noise: PathLike | None = None) -> list[Transform]:
    """Return the augmentation that the shipped weights were trained with.

    Parameters
    ----------
    noise : path, optional
        A file of real noise for `RecordedNoise`. The shipped weights had one.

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
        (PowerLineNoise(), 0.15),
        (NoiseBursts(), 0.2),
        (CommonBurst(), 0.1),
        (TriggerCrosstalk(), 0.2),
        (BaselineDrift(), 0.2),
        (PoorCoupling(), 0.2),
        (HighCutFilter(), 0.1),
        (DenoisingResidue(), 0.1),
        (Clipping(), 0.2),
        (FilterRinging(), 0.2),
        (ReversedChannels(), 0.15),
        (DeadChannels(), 0.2),
        (ZeroPadding(), 0.15),
    )
    return [
        RandomNoiseLevel(max_level=2.5, max_field_level=2.0),
        RandomApply(DeadChannels(p_silent=1), 0.1),
        AmbientNoise(min_share=0.15),
        RandomApply(CoherentNoise(), 0.4),
        *([RandomApply(RecordedNoise(noise), 0.45)] if noise else []),
        *(RandomApply(fault, p, p_field=p / 2) for fault, p in faults),
        RandomPolarity(),
        WrongOffsets(),
        RandomApply(TriggerError(), 0.08),
    ]
