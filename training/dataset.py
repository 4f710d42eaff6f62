"""Training panels, drawn at random from labelled surveys and from synthetic shots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.utils.data import Dataset

from fbpick.core.errors import InputError, require_positive
from fbpick.core.types import PathLike, Picks
from fbpick.picking.inputs import AMPLITUDES
from fbpick.picking.neural import SHORT_WINDOW, WINDOW
from training.config import TrainConfig
from training.lines import Source
from training.panels import draw_sample, encode
from training.sources import Surveys
from training.surveys import LabelledSurvey, open_labelled
from training.synthetic.bank import Bank
from training.synthetic.fast import fast_shot
from training.transforms import Compose, Sample, default_transforms
from training.transforms.base import AnyTransform

# The panel shapes that picking uses: traces, samples, whether flattened, and share of batches.
SHAPES = (
    (12, SHORT_WINDOW, True, 0.03),
    (24, SHORT_WINDOW, True, 0.24),
    (48, SHORT_WINDOW, True, 0.34),
    (96, SHORT_WINDOW, True, 0.08),
    (16, SHORT_WINDOW, False, 0.08),
    (24, WINDOW, False, 0.09),
    (24, 320, False, 0.09),
    (24, 768, False, 0.05),
)
_PANELS_IN_A_BATCH, _ECHO = 16, 25
_FLAT_SHARE = sum(share for _, _, flat, share in SHAPES if flat)


class PanelDataset(Dataset[dict[str, Tensor]]):
    """Windows of neighbouring traces with their first breaks, as the picker will see them.

    Every item has one shape, so a plain ``DataLoader`` can batch them. An item depends only on the
    seed, the epoch and its index. It is a dictionary of float32 tensors:

    ``inputs``
        ``[channel, trace, sample]``, for the network.
    ``target``
        Each trace's first break, in samples from the window's start; NaN where it has none.
    ``width``
        The standard deviation of the peak that the loss puts there, in samples.
    ``signal``
        1 for a trace that shows its break in the window, 0 for any other, and NaN where unknown.

    Parameters
    ----------
    surveys : path, Survey or a sequence of them
        Labelled surveys, each with ``labels.csv`` in its folder, or from `training.datasets.load`.
        With none, all panels are synthetic. The targets are the labels as they are given.
    transforms : sequence, optional
        The augmentations, in order; see `training.transforms`. By default, those that the shipped
        weights were trained with. An empty list leaves the traces as they are.
    labels : path or pandas.DataFrame, optional
        For a single survey, a pick file or a pick table to use as its labels.
    synthetic_share : float
        The fraction of the panels that are synthetic. Their labels mark the onset.
    survey_weights : mapping, optional
        A factor for each survey, by name, that scales how often it is drawn. Before that factor,
        the rate is proportional to the cube root of the survey's number of labels, so that a large
        survey does not swamp the small ones.
    bank : path, optional
        A folder of shots modelled with the elastic wave equation, to use alongside the simpler
        synthetic shots that are made during training.
    bank_share : float
        The fraction of the synthetic panels that come from ``bank``.
    n_traces : int
        The number of traces in a panel. Shorter lines are padded.
    length : int
        The number of panels in an epoch.
    seed : int
        The seed of every random choice.

    Examples
    --------
    >>> panels = training.PanelDataset(["line-7/"])
    >>> batch = next(iter(torch.utils.data.DataLoader(panels, batch_size=4)))
    >>> batch["inputs"].shape, batch["target"].shape
    (torch.Size([4, 8, 24, 192]), torch.Size([4, 24]))
    """

    def __init__(
        self,
        surveys: Surveys = (),
        transforms: Sequence[AnyTransform] | None = None,
        *,
        labels: Picks | None = None,
        synthetic_share: float = 0.0,
        survey_weights: Mapping[str, float] | None = None,
        bank: PathLike | None = None,
        bank_share: float = TrainConfig.bank_share,
        n_traces: int = 24,
        length: int = 1024,
        seed: int = 0,
    ) -> None:
        require_positive(n_traces=n_traces, length=length)
        if not (0 <= synthetic_share <= 1 and 0 <= bank_share <= 1):
            raise InputError("synthetic_share and bank_share must be from 0 to 1")
        self.surveys = open_labelled(surveys, {"labels": labels})
        self.transform = Compose(default_transforms() if transforms is None else list(transforms))
        self.n_traces, self.length, self.seed, self.epoch = n_traces, length, seed, 0

        synthetic = synthetic_share if self.surveys else 1.0
        from_bank = synthetic * bank_share if bank else 0.0
        sources: list[tuple[Source | LabelledSurvey, float]] = [(fast_shot, synthetic - from_bank)]
        if bank and from_bank:
            sources.append((Bank(Path(bank)), from_bank))
        factors, self.synthetic_share = survey_weights or {}, synthetic
        for name in factors.keys() - {survey.name for survey in self.surveys}:
            raise InputError(f"survey_weights names {name}, which is not a survey to train on")
        weights = [factors.get(s.name, 1.0) * s.n_labels ** (1 / 3) for s in self.surveys]
        if self.surveys and not sum(weights) > 0:
            raise InputError("survey_weights must leave at least one survey to train on")
        shares = [(1 - synthetic) * weight / sum(weights) for weight in weights]
        sources += zip(self.surveys, shares, strict=True)
        self._sources = [source for source, _ in sources]
        self._shares = np.array([share for _, share in sources]) / sum(s for _, s in sources)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: int) -> dict[str, Tensor]:
        sample, rng = self._sample_and_rng(index)
        item = encode(self.transform(sample, rng), self.n_traces)
        return {name: torch.from_numpy(values) for name, values in item.items()}

    def set_epoch(self, epoch: int) -> None:
        """Draw other panels from now on. `SurveyDataModule` needs no such call.

        Parameters
        ----------
        epoch : int
            The number of the epoch. Each number gives different panels.

        Examples
        --------
        >>> panels = training.PanelDataset(["line-7/"])
        >>> first = panels[0]["inputs"]
        >>> panels.set_epoch(1)
        >>> torch.equal(panels[0]["inputs"], first)
        False
        """
        self.epoch = epoch

    def sample(self, index: int) -> Sample:
        """Return an item as it is before any transform, to look at or to try a transform on.

        Parameters
        ----------
        index : int
            The index of the item.

        Returns
        -------
        Sample
            The traces, their labels and their time axis.

        Examples
        --------
        >>> training.PanelDataset(["line-7/"]).sample(0).synthetic
        False
        """
        return self._sample_and_rng(index)[0]

    def _sample_and_rng(self, index: int) -> tuple[Sample, Generator]:
        rng = np.random.default_rng([self.seed, self.epoch, range(self.length)[index], 1])
        source, flat = rng.choice(len(self._sources), p=self._shares), rng.random() < _FLAT_SHARE
        batch = (self.epoch * self.length + index % self.length) // _PANELS_IN_A_BATCH
        return self._draw(rng, batch, source, self.n_traces, WINDOW, flat), rng

    def _draw(
        self, rng: Generator, batch: int, source: int, n_traces: int, n_samples: int, flat: bool
    ) -> Sample:
        if isinstance(draw := self._sources[source], LabelledSurvey):
            line = draw.draw(rng, n_traces, batch * self._shares[source], self.seed)
        else:
            line = draw(rng, n_traces, 9.0 if flat else n_samples / 9)
        return draw_sample(rng, line, n_samples, flat)


class PanelBatches(Dataset[dict[str, Tensor]]):
    """An endless sequence of whole batches from a dataset's sources, each in one of the `SHAPES`.

    A batch has ``size`` panels; or, with ``traces``, enough panels to hold about that many
    traces of the standard window length. Making one costs about as much as learning from it, so
    each comes a second time, a little later, mirrored and negated.
    """

    def __init__(self, panels: PanelDataset, size: int, traces: int | None) -> None:
        self.panels, self.size, self.traces = panels, size, traces
        self._recent: dict[int, dict[str, Tensor]] = {}

    def __getitem__(self, number: int) -> dict[str, Tensor]:
        if number % 2 == 0 or number < _ECHO:
            if len(self._recent) > _ECHO:
                del self._recent[next(iter(self._recent))]
            self._recent[number] = batch = self._make(number)
            return {name: values.clone() for name, values in batch.items()}
        batch = self._recent.pop(number - _ECHO, {}) or self._make(number - _ECHO)
        batch = {name: values.flip(2 if name == "inputs" else 1) for name, values in batch.items()}
        batch["inputs"][:, AMPLITUDES] *= -1
        return batch

    def _make(self, number: int) -> dict[str, Tensor]:
        panels, rng = self.panels, np.random.default_rng([self.panels.seed, number])
        n_traces, n_samples, flat, _ = SHAPES[rng.choice(len(SHAPES), p=[s[3] for s in SHAPES])]
        count = self.size
        if self.traces is not None:
            count = max(round(self.traces * WINDOW / (n_traces * n_samples)), 2)
        items = [
            encode(
                panels.transform(panels._draw(rng, number, source, n_traces, n_samples, flat), rng),
                n_traces,
            )
            for source in rng.choice(len(panels._sources), count, p=panels._shares)
        ]
        return {
            name: torch.from_numpy(np.stack([item[name] for item in items])) for name in items[0]
        }
