"""Loading a dataset: from the cache, from a local copy, or from its publisher."""

from __future__ import annotations

import logging
import os
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from filelock import FileLock

from fbpick.core.errors import InputError
from fbpick.core.table import TRACE
from fbpick.core.types import PathLike
from fbpick.io.labels import read_labels
from fbpick.io.survey import Survey
from fbpick.io.writing import outside_change
from training.building import refuse_unknown
from training.datasets import hardpicks, publishers
from training.datasets.cards import Card, card
from training.datasets.fetching import default_cache, fetch_files, require_checksums

log = logging.getLogger(__name__)
# The split of each labelled shot in turn.
_SPLITS = np.array(["train", "test", "train", "validation", "train"])


@dataclass(frozen=True, eq=False)
class Dataset:
    """A labelled survey on disk. It serves wherever a survey's path does.

    Parameters
    ----------
    card : Card
        Its description.
    path : pathlib.Path
        Its folder.
    split : str
        The split whose labels training and scoring use. If it is empty, they use all.

    Examples
    --------
    >>> from pathlib import Path
    >>> line = training.datasets.Dataset(training.datasets.card("refrapy-01"), Path("line-7"))
    >>> len(line.survey), len(line.labels)
    (7, 161)
    """

    card: Card
    path: Path
    split: str = ""

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        """What `load` calls it."""
        return self.card.name

    @property
    def citation(self) -> str:
        """What to cite when you use it."""
        return self.card.citation

    @cached_property
    def survey(self) -> Survey:
        """All its records, whatever the split."""
        return Survey(self.path)

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The ``file``, the ``channel`` and the ``time_s`` of each label of the split."""
        times = in_split(self.survey, read_labels(self.survey), self.split)
        return self.survey.headers[TRACE].assign(time_s=times).dropna().reset_index(drop=True)


def in_split(survey: Survey, labels: np.ndarray, split: str) -> np.ndarray:
    """Return the labels of the shots in a split, and NaN for the others."""
    if not split:
        return labels
    shots = survey.headers["shot"].to_numpy()
    labelled = np.unique(shots[np.isfinite(labels)])
    if not len(chosen := labelled[np.resize(_SPLITS, len(labelled)) == split]):
        raise InputError(
            f"{survey.path}: its {len(labelled)} labelled shot(s) leave none to {split}"
        )
    return np.where(np.isin(shots, chosen), labels, np.nan)


def load(
    name: str,
    split: Literal["train", "validation", "test"] | None = None,
    *,
    cache: PathLike | None = None,
    mirror: str | None = None,
) -> Dataset:
    """Return a public labelled survey. The first call fetches, checks and converts it.

    Parameters
    ----------
    name : str
        One of the `names`.
    split : str, optional
        Keep only the labels of the ``train``, the ``validation`` or the ``test`` shots. Of every
        five labelled shots, the second is for testing and the fourth for validation.
    cache : path, optional
        The folder to keep datasets in. By default it is ``$FBPICK_CACHE``, or the system's cache.
    mirror : str, optional
        The address of a server that has the files at the same paths as the publisher's.

    Returns
    -------
    Dataset
        Give it to `fbpick.train`, `fbpick.evaluate` or anything else that takes a survey.

    Examples
    --------
    >>> training.datasets.load("soda-lake")
    Traceback (most recent call last):
    fbpick.core.errors.InputError: training.datasets: unknown dataset 'soda-lake'. Did you mean ...
    """
    about, folder = card(name), Path(cache or default_cache()).absolute() / name
    refuse_unknown([split or "train"], np.unique(_SPLITS).tolist(), "split", name)
    local = Path(os.environ.get("FBPICK_DATA", ""), "surveys", name).absolute()
    has_copy = "FBPICK_DATA" in os.environ and local.is_dir() and mirror is None
    with outside_change():
        if has_copy and not about.recipe.keys() & {"arrays", "md5"}:
            require_checksums(about, folder := local)
            _require_labels(about, folder)
        elif not folder.is_dir():
            folder.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(folder.with_suffix(".lock")):
                if not folder.is_dir():
                    _make(about, folder, local if has_copy else None, mirror)
    log.info(f"{name} (licence: {about.licence}). Please cite: {about.citation}")
    return Dataset(about, folder, split or "")


def _make(about: Card, folder: Path, local: Path | None, mirror: str | None) -> None:
    """The folder gets its name only when it is whole. What was fetched outlasts a failure."""
    work, recipe = folder.with_suffix(".partial"), about.recipe
    if recipe.get("convert") == "hardpicks":
        hardpicks.fetch(about, work, mirror, local)
    elif local is not None:
        shutil.copytree(local, work, dirs_exist_ok=True, copy_function=shutil.copyfile)
        require_checksums(about, work)
    elif "convert" not in recipe:
        raise InputError(f"{about.name}: this dataset cannot be fetched. {about.description}")
    else:
        fetch_files(about, work, mirror)
        getattr(publishers, recipe["convert"])(work, **recipe.get("arguments", {}))
    if "arrays" in recipe:
        publishers.arrays_to_segy(work, recipe["arrays"]["dt"])
    try:
        _require_labels(about, work)
    except InputError:
        shutil.rmtree(work)
        raise
    work.rename(folder)


def _require_labels(about: Card, folder: Path) -> None:
    """Not every publisher's file has a checksum, so what was made of them is checked too."""
    if "labels" in about.recipe:
        found, (count, moment) = pd.read_csv(folder / "labels.csv"), about.recipe["labels"]
        if len(found) != count or abs(found["time_s"] @ found["channel"] / moment - 1) > 1e-5:
            raise InputError(f"{folder}: its labels are not the {count} that {about.name} has")
