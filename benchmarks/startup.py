"""The wait for a small line's inversion and report, beside importing its libraries."""

import os
import shutil
import subprocess
import sys
from functools import partial
from unittest.mock import patch

import numpy as np
from common import DATA, OUT, QUICK, best_time, command, require_data, show, sized

LIBRARIES = "import h5netcdf, matplotlib.figure, numba, pandas, scipy.sparse.linalg, scipy.spatial"


def seconds(first_run):
    """The two take turns, so that a change in the machine's speed touches both."""
    cache = (OUT / "compiled").resolve()
    if first_run:
        shutil.rmtree(cache, ignore_errors=True)
    words = "invert", DATA / "picks/pygimli/koenigsee.sgt", "-o", OUT / "startup"
    with patch.dict(os.environ, sized({"NUMBA_CACHE_DIR": str(cache)}, {})):
        ours = command(*words, "--method", "grid")["seconds"]
    return ours, best_time(partial(subprocess.check_call, [sys.executable, "-c", LIBRARIES]), 1)


def row(first_run, repeats):
    ours, imports = np.median([seconds(first_run) for _ in range(sized(repeats, 1))], axis=0)
    return {"seconds": ours, "imports alone": imports, "ratio": ours / imports}


if __name__ == "__main__":
    require_data()
    rows = {"first run": row(True, 3), "later runs": row(False, 9)}
    if not QUICK:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        rows["later runs, on one core"] = row(False, 5)
    show("invert koenigsee.sgt --method grid", rows)
