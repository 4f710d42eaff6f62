"""The options of picking, and of the checks that follow it."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Literal

from fbpick.config.options import require_choices
from fbpick.config.read import Read
from fbpick.core.errors import InputError
from fbpick.core.types import Firing, Network, PathLike, Picks


@dataclass(frozen=True)
class Pick:
    """How to pick a survey.

    Parameters
    ----------
    picker : str
        The picker to use. ``unet`` is the neural network. ``aic`` (Akaike information criterion)
        and ``s2n`` (signal-to-noise ratio) are classical pickers that work on one trace at a time.
    model : path or torch.nn.Module, optional
        The weights from ``fbpick train``, as a file or its folder. By default, those shipped with
        fbpick are used. In Python, it may be any network; see `fbpick.nn`.
    device : str, optional
        Where the network runs: ``cpu``, ``cuda``, ``mps``, or ``auto`` for a GPU if there is one.
        By default, weights from a file run on the CPU. In Python, a network that is given runs
        where it is.
    reject : str
        The clustering method that finds and rejects mis-picks: ``dbscan``, ``kmeans``, ``gmm`` (a
        Gaussian mixture) or ``none``.
    fill : bool
        Fill short gaps in the picks by interpolating between the neighbouring picks.
    denoise : bool
        Before picking, remove from each receiver gather the noise that is not coherent from shot to
        shot. This needs many shots.
    stack_blows : bool
        Align and stack the repeated blows at each shot point, and pick the stack.
    examples : path or pandas.DataFrame, optional
        A file with a dozen or so of your own picks, in any pick format. All traces are then picked
        at the same point of the waveform as these.
    mark : str, optional
        What to pick on the first arrival: its ``onset``, its first ``peak`` or ``trough``, or the
        ``zero-crossing`` after its first lobe. By default it is the onset, or with weights from
        ``fbpick train``, the place where their labels lay.
    source : str
        The kind of source: ``impulsive``, or ``vibroseis`` for zero-phase records, which are picked
        at the wavelet's central lobe.
    wave : str
        The wave to pick: ``p``, or ``s`` for shear-wave records, on which any weak P wave that
        arrives earlier is ignored.
    repick : bool
        Pick doubtful traces again, near the times that the other picks or a preliminary model
        predict.
    edits : path, optional
        Another pick table of these records, such as ``out/picks.csv``, whose edits are taken over.
        Those of the output itself are always kept.
    """

    TITLE = "Picking"

    picker: Literal["unet", "aic", "s2n"] = "unet"
    model: PathLike | Network | None = None
    device: str | None = None
    reject: Literal["dbscan", "kmeans", "gmm", "none"] = "dbscan"
    fill: bool = False
    denoise: bool = False
    stack_blows: bool = True
    examples: Picks | None = None
    mark: Literal["onset", "peak", "trough", "zero-crossing"] | None = None
    source: Literal["impulsive", "vibroseis"] = "impulsive"
    wave: Literal["p", "s"] = "p"
    repick: bool = True
    edits: PathLike | None = None

    def __post_init__(self) -> None:
        require_choices(self)
        if self.model is not None and self.picker != "unet":
            raise InputError(
                f"{self.model_name}: weights can be used only with the unet picker, not with "
                f"{self.picker}"
            )
        if self.examples is not None and self.mark not in (None, "onset"):
            raise InputError(
                "--examples and --mark both say where on the waveform to pick, so give only one "
                "of them"
            )
        if (self.wave, self.source) != ("p", "impulsive") and self.picker != "unet":
            raise InputError(
                f"--source and --wave can be used only with the unet picker, not with {self.picker}"
            )

    def for_records(self, reading: Read) -> Pick:
        """Records that are correlated as they are read are zero-phase, and are picked as such."""
        told = reading.correlates and self.picker == "unet"
        return replace(self, source="vibroseis") if told else self

    @property
    def model_name(self) -> str:
        """The path of the weights, or the name of a network's class."""
        is_file = isinstance(self.model, str | os.PathLike)
        return str(self.model) if is_file else type(self.model).__name__


@dataclass(frozen=True)
class Deblend:
    """How to separate blended records before they are picked.

    Parameters
    ----------
    firing_times : path or pandas.DataFrame
        For blended records, a table of when and where each source fired, with the columns
        ``record``, ``source_x``, ``source_y``, ``source_z`` and ``delay_s``. Records count from 1
        in the survey's order, and a delay is in seconds after the record's time zero.
    land : bool
        Deblend with a fixed sequence of filters for land data, instead of iteratively. This suits
        shots that fire a second or so apart, and ground roll that is aliased from shot to shot.
    """

    firing_times: Firing | None = None
    land: bool = False

    def __post_init__(self) -> None:
        if self.land and self.firing_times is None:
            raise InputError("land is a way of deblending, so it needs firing_times too")


@dataclass(frozen=True)
class Check:
    """What to do about the mistakes that the checks find.

    Parameters
    ----------
    triggers : bool
        Correct the errors of time zero that are nearly certain: in single shots, in all shots, and
        in the clocks of nodes. They are reported either way.
    mend : bool
        Use the positions that explain the picks where a mistake in the geometry is nearly certain.
        Without this, the picks that the mistake affects are set aside.
    set_aside : bool
        Act on a mistake found in the geometry. Without this, the picks are used at their stated
        positions. The mistake is reported either way.
    """

    TITLE = "Checking"

    triggers: bool = True
    mend: bool = True
    set_aside: bool = True
