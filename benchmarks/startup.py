"""The wait for a small line's inversion and report, beside commit 25b8010, and on a first run."""

import compileall
import os
import shutil
from unittest.mock import patch

import numpy as np
from common import DATA, OUT, QUICK, ROOT, checkout, command, require_data, show, sized


def seconds(name, code, first_run):
    cache = (OUT / f"compiled-{name}").resolve()
    if first_run:
        shutil.rmtree(cache, ignore_errors=True)
    words = "invert", DATA / "picks/pygimli/koenigsee.sgt", "-o", OUT / "startup"
    with patch.dict(os.environ, sized({"NUMBA_CACHE_DIR": str(cache)}, {})):
        return command(*words, "--method", "grid", code=code)["seconds"]


def medians(codes, first_run, repeats):
    """The two take turns, so that a change in the machine's speed touches both."""
    runs = [[seconds(*code, first_run) for code in codes.items()] for _ in range(sized(repeats, 1))]
    return np.median(runs, axis=0)


if __name__ == "__main__":
    require_data()
    codes = {"25b8010": checkout("25b8010"), "now": ROOT}
    # An install compiles the Python source, and so does this.
    for code in () if QUICK else codes.values():
        for package in ("fbpick", "tomography"):
            compileall.compile_dir(code / package, quiet=1)
    first, later = medians(codes, True, 3), medians(codes, False, 9)
    rows = {"later runs": later, "extra on the first run": first - later}
    if not QUICK:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        rows["later runs, on one core"] = medians(codes, False, 5)
    show(
        "Seconds for invert koenigsee.sgt --method grid",
        {k: {"25b8010": old, "now": new, "speed": old / new} for k, (old, new) in rows.items()},
    )
