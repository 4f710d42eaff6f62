"""How time and memory grow with a survey, and how soon the review page opens a gather.

Give picking, inverting or review to run one part alone. The first two run on a local cluster of two
workers, or with --alone in one process. The files take a few GB of disk.
"""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from common import OUT, QUICK, command, show, sized

# isort: split
import made_up

import fbpick
from fbpick.core.table import endpoints, standardise
from fbpick.io.picks import write_picks
from fbpick.io.records.segy_writing import new_shots


def rolling(path, shots, channels, samples=500):
    """A split spread that moves on by four stations a shot. Returns one shot's true times."""
    spread = np.outer(2.0 * (np.arange(channels) - channels // 2) + 1, [1, 0, 0])
    table = made_up.in_layers(made_up.pairs([[0.0, 0, 0]], spread), [600, 2500], [6.0])
    gather, rng = made_up.gathers(table, 0.001, samples, 0.025, 0.0)[0], np.random.default_rng(0)
    shot = np.repeat(np.arange(shots), channels)
    positions = np.tile(np.hstack(endpoints(table)), (shots, 1)) + np.outer(
        8.0 * shot, [1, 0, 0] * 2
    )
    with new_shots(path, "SYNTHETIC SHOTS", shot + 1, positions, gather.times) as put:
        for rows in np.split(np.arange(len(shot)), shots):
            put(rows, gather.traces + 0.03 * rng.standard_normal(gather.traces.shape, "f4"))
    return table["time_s"].to_numpy()


@contextmanager
def local_cluster():
    """Yield the flags that use a new cluster, and a function for its peaks of memory in GB."""
    if QUICK or "--alone" in sys.argv:
        yield ["--partition-size", 400] * QUICK, dict
        return
    from distributed import Client

    def peak_gb():
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 2**20

    file, dask = OUT / "scheduler.json", [sys.executable, "-m", "dask"]
    file.unlink(missing_ok=True)
    where = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    programs = ["scheduler", "--port", "0"], ["worker", "--nworkers", "2", "--nthreads", "1"]
    settings = {"stderr": subprocess.DEVNULL, "env": os.environ | {"NUMBA_NUM_THREADS": "1"}}
    processes = [subprocess.Popen([*dask, *words, *where], **settings) for words in programs]
    try:
        with Client(scheduler_file=str(file)) as client:
            client.wait_for_workers(2)
            yield (
                ["--scheduler", client.scheduler.address],
                lambda: {
                    "scheduler_gb": client.run_on_scheduler(peak_gb),
                    "workers_gb": sum(client.run(peak_gb).values()),
                },
            )
    finally:
        for process in processes[::-1]:
            process.terminate()
            process.wait()


def measured(*words):
    with local_cluster() as (flags, peaks):
        return command(*words, *flags) | peaks()


def show_growth(title, rows):
    small, large = rows.values()
    show(
        title, rows | {"ratio": {name: large[name] / small[name] for name in small if small[name]}}
    )


def picking():
    rows, records, table = {}, OUT / "large.sgy", OUT / "large.parquet"
    channels = sized(250, 24)
    for count in sized((100_000, 1_000_000), (240, 960)):
        truth = rolling(records, count // channels, channels)
        rows[count] = measured("pick", records, "-o", table)
        found = fbpick.read_picks(table)["time_s"].to_numpy().reshape(-1, channels)
        rows[count] |= {"within_2ms": np.mean(np.abs(found - truth) < 0.002)}
        records.unlink()
        table.unlink()
    show_growth("fbpick pick", rows)


def inverting():
    """A thousand receivers over 3 by 2 km, and soil that changes from station to station."""
    length, width = sized((3000, 2000), (400, 300))
    stations = np.mgrid[0:length:30.0, 0:width:200.0, :1].reshape(3, -1).T
    shots = np.mgrid[75:length:150.0, 20:width:40.0, :1].reshape(3, -1).T
    methods = [word for word in sys.argv[1:] if word in ("gli", "grid")]
    for method in methods or sized(("gli", "grid"), ["gli"]):
        rows, file, folder = {}, OUT / "area.parquet", OUT / "area"
        for fired in sized((shots[4::10], shots), (shots[::2], shots)):
            ends = np.repeat(fired, len(stations), axis=0), np.tile(stations, (len(fired), 1))
            table, true = made_up.rough_weathering(*ends, noise=0.002)
            write_picks(standardise(table), file)
            options = "--method", method, "--replacement-velocity", 2400
            row = measured("invert", file, "-o", folder, *options)
            statics = pd.read_csv(folder / "statics.csv")
            errors = statics["weathering_static_s"] - true(statics[["x", "y"]].to_numpy())
            rows[len(table)] = row | {"static_error_ms": 1e3 * np.sqrt(np.mean(errors**2))}
        show_growth(f"fbpick invert --method {method}", rows)


def review():
    from playwright.sync_api import sync_playwright

    folder, rows = OUT / "review", {}
    rolling(OUT / "wide.sgy", *sized((20, 1000, 2000), (4, 48, 300)))
    fbpick.run(OUT / "wide.sgy", folder, picker="aic", repick=False, method="grid")
    words = [sys.executable, "-m", "fbpick", "review", folder, "--no-browser"]
    with (
        subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server,
        sync_playwright() as playwright,
    ):
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            steps = {
                "first gather, with the page": lambda: page.goto(address),
                "next gather": lambda: page.keyboard.press("n"),
                "next gather, as wiggles": lambda: [page.keyboard.press(key) for key in "wn"],
            }
            shot = None
            for name, step in steps.items():
                began = time.perf_counter()
                step()
                body = page.wait_for_selector(f"body[data-shot]:not([data-shot='{shot}'])")
                rows[name], shot = (
                    {"seconds": time.perf_counter() - began},
                    body.get_attribute("data-shot"),
                )
                time.sleep(sized(2, 0.2))
            began = time.perf_counter()
            with page.expect_response(lambda response: response.request.method == "POST"):
                page.keyboard.press("x")
            rows["saving an edit"] = {"seconds": time.perf_counter() - began}
            page.keyboard.press("w")
            page.screenshot(path=OUT / "review.png")
        finally:
            server.kill()
    show("1,000 traces of 2,000 samples in the review page", rows)


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (picking, inverting, review)}
    for wanted in [word for word in sys.argv[1:] if word in parts] or parts:
        parts[wanted]()
