"""Run every benchmark at a small size, to check that each still runs. The figures mean nothing.

Give names, such as trinks, to run only those. Each one's output is kept in out/quick.
"""

import contextlib
import os
import runpy
import shutil
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

HERE = Path(__file__).resolve().parent
FOLDER = HERE.parent / "out" / "quick"
os.environ |= {"FBPICK_QUICK": "1", "OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}


def run(script: Path) -> bool:
    """Scripts share a process, since starting one takes longer than most of them do."""
    start, log, passed = time.perf_counter(), FOLDER / f"{script.stem}.log", True
    sys.argv = [str(script)]
    with log.open("w") as out, contextlib.redirect_stdout(out), contextlib.redirect_stderr(out):
        try:
            runpy.run_path(str(script), run_name="__main__")
        except (Exception, SystemExit) as error:
            passed = isinstance(error, SystemExit) and not error.code
            if not passed:
                traceback.print_exc()
    text = log.read_text()
    outcome = (
        "FAILED" if not passed else "ran, without the public data" if "Skipped" in text else "ran"
    )
    print(f"{script.stem:16}{time.perf_counter() - start:5.0f} s  {outcome}", flush=True)
    if not passed:
        print(text[-3000:], flush=True)
    return passed


if __name__ == "__main__":
    scripts = [p for p in sorted(HERE.rglob("*.py")) if p.stem not in ("common", "quick")]
    scripts = [script for script in scripts if script.stem in (sys.argv[1:] or [script.stem])]
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir(parents=True)
    os.chdir(FOLDER)
    with ProcessPoolExecutor(2) as pool:
        sys.exit(not (scripts and all([*pool.map(run, scripts)])))
