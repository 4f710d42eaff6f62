"""What the benchmarks share: the data, the scorers, timing and tables."""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("FBPICK_DATA", ROOT.parent / "shared" / "data"))
OUT = Path("out/benchmarks")
sys.path.insert(0, str(ROOT / "datasets"))


def require_data() -> None:
    if not (DATA / "surveys").is_dir():
        print("Skipped: the reference data are absent; set FBPICK_DATA to their folder")
        sys.exit()


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def checkout(commit: str) -> Path:
    """A folder that holds the project as it was at a commit."""
    folder = (OUT / commit).resolve()
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def command(*arguments: object, code: Path = ROOT) -> dict[str, float]:
    """Run a whole fbpick command, and return its wall time, its peak memory and any summary."""
    words = [str(argument) for argument in arguments]
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "fbpick", "-q", *words],
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": str(code)},
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"fbpick {' '.join(words)} failed")
    found = {"seconds": time.perf_counter() - start, "memory_gb": usage.ru_maxrss / 2**20}
    summary = Path(words[words.index("-o") + 1]) / "summary.json"
    if summary.exists():
        stored = json.loads(summary.read_text())
        found |= {name: stored[name] for name in ("n_picks", "n_rejected", "rms_ms", "chi2")}
    return found


def score(tool: str, *files: Path):
    """What one of the reference scorers prints."""
    script = DATA.parent / "tools" / f"{tool}.py"
    return json.loads(subprocess.check_output([sys.executable, script, *files]))


def show(title: str, rows: dict[str, dict]) -> None:
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format, na_rep='')}", flush=True)
