"""What is known of each dataset without fetching it, and the folds that are made of them."""

from __future__ import annotations

import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from training.building import refuse_unknown

CARDS = Path(__file__).with_name("card_files")
# The benchmark's folds that need only public surveys: those to train, to validate and to test on.
_HARDPICKS = {
    "H": (["halfmile", "lalor"], ["brunswick"], ["sudbury"]),
    "I": (["sudbury", "halfmile"], ["lalor"], ["brunswick"]),
    "J": (["lalor", "brunswick"], ["sudbury"], ["halfmile"]),
    "K": (["brunswick", "sudbury"], ["halfmile"], ["lalor"]),
}


@dataclass(frozen=True)
class Card:
    """A dataset's description. Its labels are the work of its publishers.

    Parameters
    ----------
    name : str
        What `load` calls it.
    publisher : str
        The repository on GitHub that publishes it.
    licence : str
        Its licence, as the publisher states it.
    citation : str
        What to cite when you use it.
    description : str
        What it holds, and what is known to be wrong with it.
    use : str
        ``train`` if the shipped weights have learned from it, and otherwise ``test``.
    wave : str
        The wave that is labelled: ``p`` or ``s``.
    fold : str
        Its fold in ``folds("publishers")``. It is ``always`` for labels too rough to score on, and
        empty for a survey that is in no fold.
    recipe : dict
        Its files with their checksums, and how they are converted.

    Examples
    --------
    >>> training.datasets.card("soda-lakes").licence
    'MIT'
    """

    name: str
    publisher: str
    licence: str
    citation: str
    description: str
    use: str = "test"
    wave: str = "p"
    fold: str = ""
    recipe: dict[str, Any] = field(default_factory=dict, repr=False)


def names() -> list[str]:
    """List the datasets.

    Returns
    -------
    list of str
        The names that `load` takes.

    Examples
    --------
    >>> "halfmile" in training.datasets.names()
    True
    """
    return sorted(file.stem for file in CARDS.glob("*.toml"))


def card(name: str) -> Card:
    """Describe a dataset, without fetching it.

    Parameters
    ----------
    name : str
        One of the `names`.

    Returns
    -------
    Card
        Its publisher, licence and citation.

    Examples
    --------
    >>> training.datasets.card("cef-shear").wave
    's'
    """
    refuse_unknown([name], names(), "dataset", "training.datasets")
    return Card(name, **tomllib.loads((CARDS / f"{name}.toml").read_text(encoding="utf-8")))


def folds(scheme: str) -> dict[str, dict[str, list[str]]]:
    """Return a fixed set of folds, each of which tests on surveys that it does not train on.

    Parameters
    ----------
    scheme : str
        ``publishers`` leaves out each publisher of the near-surface training surveys in turn.
        ``hardpicks`` has that benchmark's folds H to K, which are those of its public surveys.

    Returns
    -------
    dict
        For each fold, the names of the datasets to ``train``, ``validate`` and ``test`` on.

    Examples
    --------
    >>> training.datasets.folds("hardpicks")["K"]
    {'train': ['brunswick', 'sudbury'], 'validate': ['halfmile'], 'test': ['lalor']}
    """
    refuse_unknown([scheme], ["publishers", "hardpicks"], "set of folds", "training.datasets")
    found = _HARDPICKS
    if scheme == "publishers":
        of = {name: fold for name in names() if (fold := card(name).fold)}
        found = {
            fold: ([n for n in of if of[n] != fold], [], [n for n in of if of[n] == fold])
            for fold in sorted(set(of.values()) - {"always"})
        }
    roles = "train", "validate", "test"
    return {fold: dict(zip(roles, map(list, found[fold]), strict=True)) for fold in found}
