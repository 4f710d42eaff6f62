"""RAYINVR's picks, ``tx.in``: rows of x, time, error and phase in fields of ten, in km and s.

A row with phase 0 gives the shot's x and the side that the next picks lie on. Phase -1 ends it.
"""

import logging
import re

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import endpoints, is_kept, phase_labels, standardise, traveltimes
from fbpick.core.types import PathLike
from fbpick.io.files import name_of, write_text
from fbpick.io.picks.errors import with_every_error
from fbpick.io.text import numeric_rows, read_lines
from tomography.geometry.frame import Frame

log = logging.getLogger(__name__)
_SHOT = re.compile(r"\s*-?\d*\.\d*\s*-?1\.0*\s+-?0?\.0*\s+0\s*")
_FIXED_ROW = re.compile(r"([ \-0-9]{6}\.[0-9]{3}){3} {9}0\s*")


def looks_like_rayinvr(lines: list[str]) -> bool:
    """Whether the first line is a shot record."""
    return bool(_SHOT.fullmatch(lines[0]) or _FIXED_ROW.fullmatch(lines[0]))


def read_rayinvr(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Every pick, with its code in the ``phase`` column. Elevations are 0: the file has none."""
    lines = [_with_spaces(line) for line in read_lines(path)]
    rows = numeric_rows(path, lines, 0, (4,))
    table = pd.DataFrame(rows, columns=["x", "time_s", "sigma_s", "phase"])
    if (table["phase"] % 1 != 0).any() or (table["sigma_s"] < 0).any():
        raise InputError(f"{path}: phases must be whole numbers, and errors cannot be negative")
    if not (table["phase"] < 0).any():
        log.warning(f"{path}: there is no closing row with phase -1, so it may be cut short")
    table["source_x"] = (1e3 * table["x"].where(table["phase"] == 0).ffill()).round(6)
    table = table[(table["phase"] > 0) & ~(table["phase"] < 0).cummax()].astype({"phase": int})
    table[["time_s", "sigma_s"]] *= seconds or 1.0
    table = table.assign(receiver_x=(1e3 * table["x"]).round(6), source_z=0, receiver_z=0)
    return standardise(table.drop(columns="x").assign(file=name_of(path)))


def _with_spaces(line: str) -> str:
    """A row whose fields may touch. As in Fortran, one with no point has three decimals."""
    fields = [line[k : k + 10] for k in range(0, 40, 10)]
    aligned = len(line.rstrip()) == 40 and all(len(field.split()) == 1 for field in fields)
    if len(line.split()) == 4 and not aligned:
        return line
    whole = [k < 3 and re.fullmatch(r" *-?[0-9]+", field) for k, field in enumerate(fields)]
    return " ".join(field + "e-3" * bool(bare) for field, bare in zip(fields, whole, strict=True))


def write_rayinvr(table: pd.DataFrame, path: PathLike) -> None:
    """Write the kept picks. Phases that have names get the next free codes."""
    table = table[is_kept(table)]
    if table.empty or not np.isfinite(endpoints(table)).all():
        raise InputError(
            f"{path}: RAYINVR's format needs at least one pick, and source and receiver positions "
            "for every pick"
        )
    frame = Frame.around(*endpoints(table))
    if frame.ndim == 3:
        raise InputError(f"{path}: RAYINVR's format holds only 2-D lines, and this survey is 3-D")
    local, shift = frame.pairs(*endpoints(table))
    shot, x, times = local[0, :, 0] / 1e3, (local[1, :, 0] + shift) / 1e3, traveltimes(table)
    sigma = with_every_error(table, path, "RAYINVR")
    if np.ptp(local[..., 1]) > 0:
        log.warning(f"{path}: elevations are not written; RAYINVR takes them from v.in and zshot")
    if (np.diff(np.unique(shot)) <= 1e-3).any():
        log.warning(
            f"{path}: some shots are within 1 m of each other, and RAYINVR cannot tell those apart"
        )
    labels = phase_labels(table)
    codes = {label: int(label) for label in set(labels) if label.isdigit() and int(label)}
    for label in sorted(set(labels) - set(codes)):
        codes[label] = max(codes.values(), default=0) + 1
        log.info(f"{path}: phase {codes[label]} is {label or 'the first arrival'}")
    side, phase = np.where(x < shot, -1, 1), np.array([codes[label] for label in labels])
    lines, last = [], None
    for row in np.lexsort((x, phase, side, shot)):
        if (shot[row], side[row]) != last:
            lines.append(_format_row(*(last := (shot[row], side[row])), 0.0, 0))
        lines.append(_format_row(x[row], times[row], sigma[row], phase[row]))
    write_text(path, "\n".join([*lines, _format_row(0.0, 0.0, 0.0, -1), ""]))


def _format_row(x: float, time: float, sigma: float, phase: int) -> str:
    """Three decimals, or more where they are needed. Fortran honours an explicit decimal point."""
    words = []
    for value in (x, time, sigma):
        max_decimals = 8 - len(f"{value:z.3f}".split(".")[0])
        exact = [n for n in range(3, max_decimals) if abs(round(value, n) - value) < 1e-10]
        words.append(f"{value:z10.{min(exact, default=max_decimals)}f}")
    return "".join(words) + f"{phase:10d}"
