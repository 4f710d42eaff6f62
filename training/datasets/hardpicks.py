"""The surveys of the hardpicks benchmark, cleaned as the benchmark cleans them."""

from __future__ import annotations

import hashlib
import logging
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.core.errors import InputError
from fbpick.io.records.hardpicks import GROUP, label_field, pegs_per_line
from fbpick.runtime.progress import progress
from training.datasets.cards import Card
from training.datasets.fetching import download, fetch_files

log = logging.getLogger(__name__)
_BLOCK = 2**24


def fetch(about: Card, folder: Path, mirror: str | None, local: Path | None) -> None:
    """Put a survey in ``records``, with its pegs mended and no labels on the rejected gathers.

    A ``local`` folder may have the publisher's file, packed or not. It is copied, and not changed.
    """
    import h5py
    import yaml

    recipe, packed = about.recipe, folder / "published" / f"{about.name}.xz"
    fetch_files(about, folder, mirror)
    source = next(local.glob("*.hdf*"), packed) if local else packed
    if source == packed:
        with progress(f"Fetching {about.name}, which is several GB", None) as step:
            download(recipe["url"], packed, "", mirror, _Bar(step))
    is_right = _unpack(source, path := folder / "records" / f"{about.name}.hdf5") == recipe["md5"]
    packed.unlink(missing_ok=True)
    if not is_right:
        path.unlink()
        raise InputError(f"{source}: this file does not have the publisher's checksum")
    listed = yaml.safe_load(next((folder / "published").glob("*.yaml")).read_bytes())
    with h5py.File(path, "r+") as file:
        columns = file[GROUP]
        given = columns["REC_PEG"][:]
        pegs = given.copy()
        for one, other in recipe.get("swapped_pegs", []):
            pegs[given == one], pegs[given == other] = other, one
        columns["REC_PEG"][:] = pegs
        shots = columns["SHOT_PEG"][:] if np.ptp(columns["SHOT_PEG"][:]) else columns["SHOTID"][:]
        rejected = _are_rejected(shots, pegs, pegs_per_line(path), listed[recipe["site"]].values())
        labels = columns[label_field(path)]
        labels[:] = np.where(rejected.reshape(labels.shape), 0, labels[:])


def _unpack(
    packed: Path,
    path: Path,
) -> str:
    """Return the MD5 of the unpacked file, which is the checksum that the publisher gives."""
    path.parent.mkdir(exist_ok=True)
    digest = hashlib.md5(usedforsecurity=False)
    try:
        with (
            lzma.open(packed) if packed.suffix == ".xz" else packed.open("rb") as source,
            path.open("wb") as target,
            progress(f"Unpacking {path.name}", None) as step,
        ):
            while block := source.read(_BLOCK):
                digest.update(block)
                target.write(block)
                step(f"blocks, {target.tell() / 1e9:.1f} GB")
    except (lzma.LZMAError, EOFError):
        return ""
    return digest.hexdigest()


def _are_rejected(shots: np.ndarray, pegs: np.ndarray, per_line: int, listed: Any) -> np.ndarray:
    """Which traces are in a listed gather, which is the traces of one shot on one line."""
    gathers = shots.astype(np.int64).ravel() << 24 | pegs.astype(np.int64).ravel() // per_line
    rejected = [entry["ShotId"] << 24 | entry["ReceiverId"] // per_line for entry in listed]
    if missing := len(np.setdiff1d(rejected, gathers)):
        log.warning(f"{missing} of the {len(rejected)} rejected gathers are not in the survey")
    return np.isin(gathers, rejected)


class _Bar:
    """Our progress, in the form that pooch takes."""

    def __init__(self, step: Callable[[str], None]) -> None:
        self.step, self.total, self.done = step, 0, 0

    def update(self, count: int) -> None:
        if (self.done + count) // _BLOCK > self.done // _BLOCK:
            self.step(f"blocks, {self.done / 1e9:.1f} of {self.total / 1e9:.1f} GB")
        self.done += count

    def reset(self) -> None:
        self.done = 0

    def close(self) -> None:
        """The bar is closed by whoever opened it."""
