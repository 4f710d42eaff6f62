"""Which record a name in a table means, however it is spelled."""

import re
from collections.abc import Iterable

import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.files import portable_name

_PACKED = re.compile(r"\.(gz|bz2|xz|zip)$")


def number_in_name(name: str) -> float:
    """The last number ahead of a file's suffixes, as 7 in ``shot007.sg2.gz``, or NaN."""
    found = re.search(r"([0-9]{1,15})\D*$", _stem(name))
    return float(found[1]) if found else float("nan")


def spellings(name: str) -> set[str | float]:
    """What a table may call a record: its name in any case, with or without suffix, or number."""
    number, name = number_in_name(name), name.casefold()
    return {name, _PACKED.sub("", name), _stem(name), *([number] if number >= 0 else [])}


def readings(given: str) -> list[str | float]:
    """The `spellings` that a cell may stand for, with the most exact first."""
    name = portable_name(given).casefold()
    is_number = re.fullmatch(r"[0-9]+(\.0*)?", name)
    return [name, re.split(r"[\\/]", name)[-1], *([float(name)] if is_number else [])]


def records_named(path: PathLike, given: pd.Series, records: Iterable[str]) -> pd.Series:
    """A table's column of files, spelled as the records are. Other names stay as they are."""
    known, by_spelling, renamed = set(records), dict[str | float, list[str]](), {}
    if not (others := set(given.dropna().unique()) - known):
        return given
    for name in sorted(known):
        for spelling in spellings(name):
            by_spelling.setdefault(spelling, []).append(name)
    for name in sorted(others):
        found = next((by_spelling[key] for key in readings(name) if key in by_spelling), [name])
        if len(found) > 1:
            raise InputError(
                f"{path}: the file {name} may be {found[0]} or {found[1]}; give its whole name"
            )
        renamed[name] = found[0]
    return given.map(renamed).fillna(given)


def _stem(name: str) -> str:
    """A suffix of digits, as in ``line.007``, is the record's number, and stays."""
    return re.sub(r"(?<=.)\.[a-z]\w*$", "", _PACKED.sub("", name.casefold()))
