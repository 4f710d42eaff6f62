"""SeisImager's ``.vs`` picks: distances along a line in metres, and times in milliseconds."""

import logging

import numpy as np
import pandas as pd

from fbpick.core.errors import InputError
from fbpick.core.table import endpoints, is_kept, traveltimes
from fbpick.core.types import PathLike
from fbpick.io.files import write_text
from fbpick.io.picks.listings import parse_row, table_of_listing
from fbpick.io.text import read_lines

log = logging.getLogger(__name__)


def looks_like_vs(lines: list[str]) -> bool:
    """Whether the first line is the format's own: 1996, and two more numbers."""
    words = next((line.split() for line in lines if line.strip()), [])
    return len(words) == 3 and words[0] == "1996"


def read_vs(path: PathLike, seconds: float | None = None) -> pd.DataFrame:
    """Read picks, on level ground at z = 0."""
    lines = ((n, line.split()) for n, line in enumerate(read_lines(path), 1) if line.strip())

    def read_triple(expected: str) -> list[float]:
        number, words = next(lines, (None, []))
        where = f"line {number}" if number else "at its end"
        return parse_row(words, 3, f"{path}, {where}: expected {expected}")

    read_triple("the format's first line")
    rows = []
    for shot in range(1, int(read_triple("the number of shots")[1]) + 1):
        source, count, _ = read_triple(f"the position and pick count of shot {shot}")
        picks = (read_triple("a distance, a time and a layer") for _ in range(int(count)))
        rows += [(shot, source, 0, 0, x, 0, 0, time, 0) for x, time, _ in picks]
    table = table_of_listing(path, rows, seconds)
    table.attrs["level"] = True
    return table


def write_vs(table: pd.DataFrame, path: PathLike) -> None:
    """Write the picks that are not rejected, with any trigger correction applied."""
    table = table[is_kept(table)]
    points = np.vstack(endpoints(table))
    if len(table) == 0 or not np.isfinite(points[:, :2]).all() or np.ptp(points[:, 1]) > 0:
        raise InputError(
            f"{path}: SeisImager's format needs at least one pick, and all the sources and "
            "receivers on a straight line along x"
        )
    if np.ptp(np.nan_to_num(points[:, 2])) > 0:
        log.warning(f"{path}: elevations are not written in this format")
    shots = table.assign(ms=1e3 * traveltimes(table)).groupby(["shot", "source_x"], sort=False)
    steps = np.diff(np.unique(table["receiver_x"]))
    lines = ["1996 0 3.000000", f"0 {len(shots)} {np.median(steps) if len(steps) else 1:.6f}"]
    for (_, source), rows in shots:
        lines.append(f"{source:.6f} {len(rows)} 0.000000")
        lines += [f"{x:.6f} {ms:.6f} 1 " for x, ms in rows[["receiver_x", "ms"]].to_numpy()]
    write_text(path, "\n".join([*lines, "0 0 ", " 0 ", " 0 0 ", ""]))
