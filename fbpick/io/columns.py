"""Finding the header of a table, and what its columns are called here."""

import csv
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeAlias

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.core.units import split_unit

# For each of our names, the other names that people use, between spaces and the likeliest first.
Aliases: TypeAlias = Mapping[str, str]
_LINES_ABOVE_HEADER = 30


class MissingColumnsError(InputError):
    """No line of a file names the columns that are needed."""


@dataclass(frozen=True)
class Header:
    """A table's header.

    Attributes
    ----------
    sheet, line : int
        Where it is, both from 0.
    factors : dict[str, float]
        For the columns whose names gave a unit, what turns that into metres, seconds or m/s.
    """

    sheet: int
    line: int
    delimiter: str
    names: list[str]
    factors: dict[str, float]


def find_header(
    path: PathLike,
    sheets: list[list[str]],
    required: Collection[str],
    numeric: Collection[str],
    aliases: Aliases,
) -> Header:
    """The first line that names every ``required`` column. ``x|distance`` asks for either."""
    fewest_missing = list(required)
    for sheet, lines in enumerate(sheets):
        for number, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
            below = next((text for text in lines[number + 1 : number + 9] if text.strip()), "")
            # The delimiter that gives the most cells is the likeliest, but words hold spaces.
            for delimiter in [*sorted(",;\t|", key=line.count, reverse=True), " "]:
                names, factors = _rename(_split(line[:5000], delimiter, below), numeric, aliases)
                missing = [name for name in required if not set(name.split("|")) & set(names)]
                if not missing:
                    duplicates = [name for name in names if name and names.count(name) > 1]
                    if duplicates and not re.search(r"\w", duplicates[0]):
                        # The bars of a table in a page of prose are no column's name.
                        continue
                    if duplicates:
                        raise InputError(f"{path}: the column {duplicates[0]} appears twice")
                    return Header(sheet, number, delimiter, names, factors)
                fewest_missing = min(fewest_missing, missing, key=len)
    lacking = ", ".join(name.replace("|", " or ") for name in fewest_missing)
    raise MissingColumnsError(f"{path}: the table lacks the column(s) {lacking}")


def _split(line: str, delimiter: str, row_below: str) -> list[str]:
    line = line.strip("#").strip(" ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    if delimiter == " ":
        cells = re.sub(r"\s+(?=[(\[])", "", line).split()
        # In aligned columns a name may have several words.
        aligned = re.split(r"\s{2,}", line.strip())
        cells = aligned if len(aligned) == len(row_below.split()) != len(cells) else cells
    return [re.sub(r"[\s-]+", "_", cell.strip().strip('"').lower()) for cell in cells]


def _rename(
    given: list[str], numeric: Collection[str], aliases: Aliases
) -> tuple[list[str], dict[str, float]]:
    names, factors, parts = list(given), {}, [split_unit(name) for name in given]
    taken = {*numeric, *aliases}
    for ours in dict.fromkeys([*aliases, *numeric]):
        for word in [] if ours in given else [ours, *aliases.get(ours, "").split()]:
            matches = [
                column
                for column, (base, factor) in enumerate(parts)
                if names[column] not in taken
                and base.replace("_", "") == word.replace("_", "")
                and (factor is None or ours in numeric)
            ]
            if matches:
                names[matches[0]] = ours
                if (factor := parts[matches[0]][1]) is not None:
                    factors[ours] = factor
                break
    return names, factors
