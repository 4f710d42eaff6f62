"""Findings: what is wrong with a survey or a result, where, and what to do about it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Kind = Literal["records", "geometry", "timing", "units", "picks", "fit", "model"]


@dataclass(frozen=True)
class Finding:
    """One thing that looks wrong.

    Attributes
    ----------
    message : str
        What is wrong, where, and what fbpick did about it.
    action : str
        What the user should do.
    shots, channels : tuple of int
        Where. Channels count a shot's traces from 1. Either is empty if it applies to all.
    serious : bool
        The model cannot be trusted until this is put right.
    mended : bool
        The result has been corrected for it.
    probability : float or None
        That of a mistake which was judged by its likelihood.
    """

    kind: Kind
    message: str
    action: str
    shots: tuple[int, ...] = ()
    channels: tuple[int, ...] = ()
    serious: bool = False
    mended: bool = False
    probability: float | None = None


def damaged_records(message: str) -> Finding:
    """Return the finding that some records were not read, or not whole."""
    action = "Copy them from the seismograph again if you can. The result lacks their traces."
    return Finding("records", message.removesuffix(".") + ".", action)


def summarise(findings: Iterable[Finding]) -> dict[str, Any]:
    """Return the ``verdict`` and the ``findings`` as JSON holds them, the serious ones first.

    Next come those that the result was corrected for.
    """
    ordered = sorted(findings, key=lambda finding: (not finding.serious, not finding.mended))
    verdict = "good" if not ordered else "unreliable" if ordered[0].serious else "check"
    listed = [
        {"kind": f.kind, "message": f.message, "action": f.action}
        | {"shots": list(f.shots), "channels": list(f.channels)}
        | {"mended": f.mended, "probability": f.probability}
        for f in ordered
    ]
    return {"verdict": verdict, "findings": listed}


def distinct(numbers: Any) -> tuple[int, ...]:
    """Return the distinct numbers in order, as plain integers."""
    return tuple(np.unique(np.asarray(numbers, int)).tolist())


def name_shots(picks: Any) -> str:
    """Name the shots of some rows, and their files if those differ, as in ``shot 26 (36.dat)``."""
    files = picks.groupby("shot")["file"].first()
    named = name_numbers("shot", files.index)
    if files.duplicated().any() or not files.all() or files.iloc[0].startswith("gather-"):
        return named
    listed = files.tolist() if len(files) <= 4 else [*files[:2], "...", files.iloc[-1]]
    return f"{named} ({', '.join(listed)})"


def name_numbers(noun: str, numbers: Any, most: int = 8) -> str:
    """Name shots or channels with their runs joined, as in ``channels 3, 7 and 12 to 24``."""
    ordered = np.array(distinct(numbers))
    words = []
    for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1):
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else [str(n) for n in run]
    if len(words) > most:
        words = [*words[:most], "others"]
    listed = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    return f"{noun}{'s' * (len(ordered) > 1)} {listed}"
