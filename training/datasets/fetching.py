"""Downloading a dataset's files, and checking them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote, urlsplit

from fbpick.core.errors import InputError
from fbpick.io.writing import digest_of_file
from fbpick.runtime.progress import progress
from training.datasets.cards import Card

_GITHUB = "https://raw.githubusercontent.com"


def default_cache() -> Path:
    """Return the folder that datasets are kept in."""
    import pooch

    return Path(os.environ.get("FBPICK_CACHE") or pooch.os_cache("fbpick"))


def files_of(about: Card) -> Iterator[tuple[str, Path, str]]:
    """Yield each file's address, its place in the dataset's folder, and its SHA-256 if known."""
    for group in about.recipe.get("files", []):
        for name, checksum in group["sha256"].items():
            path = quote(
                f"{about.publisher}/{group['commit']}/{group['folder']}/{name}".replace("//", "/")
            )
            yield f"{_GITHUB}/{path}", Path(group["into"], name), checksum


def fetch_files(about: Card, folder: Path, mirror: str | None) -> None:
    """Download the files that the folder does not have yet."""
    files = list(files_of(about))
    with progress(f"Fetching {about.name}", len(files)) as step:
        for url, place, checksum in files:
            download(url, folder / place, checksum, mirror)
            step("files")


def download(url: str, path: Path, sha256: str, mirror: str | None, bar: object = False) -> None:
    """Fetch a file, unless it is there already. It gets its name only if it is whole and right."""
    import pooch

    url = mirror.rstrip("/") + urlsplit(url).path if mirror else url
    # Pooch would print the hash of each file that has none on its card.
    pooch.get_logger().setLevel("WARNING")
    try:
        pooch.retrieve(url, sha256 or None, path.name, path.parent, progressbar=bar)
    except (OSError, ValueError) as error:
        raise InputError(f"{url}: it could not be fetched ({error})") from error


def require_checksums(about: Card, folder: Path) -> None:
    """Raise unless a copy of a dataset has the publisher's records."""
    for _, place, checksum in files_of(about):
        if (
            place.parent.name == "records"
            and checksum
            and digest_of_file(folder / place) != checksum
        ):
            raise InputError(
                f"{folder / place}: it is missing, or is not the record of {about.name}"
            )
