"""How picking grows from 100,000 traces to a million, and how soon the review page opens a gather.

The larger file takes 2.3 GB of disk. Give picking or review to run one part alone.
"""

import re
import shutil
import subprocess
import sys
import time

import numpy as np
from common import OUT, command, show, sized

# isort: split
import made_up

import fbpick
from fbpick.core.table import endpoints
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


def picking():
    rows, records, table = {}, OUT / "large.sgy", OUT / "large.parquet"
    counts = sized((100_000, 1_000_000), (250, 500))
    for count in counts:
        truth = rolling(records, count // 250, 250)
        rows[count] = command("pick", records, "-o", table)
        found = fbpick.read_picks(table)["time_s"].to_numpy().reshape(-1, 250)
        rows[count] |= {"within_2ms": np.mean(np.abs(found - truth) < 0.002)}
        rows[count] |= {"traces_a_second": count / rows[count]["seconds"]}
        records.unlink()
        table.unlink()
    rows[count]["times_as_long"] = rows[count]["seconds"] / rows[counts[0]]["seconds"]
    show("fbpick pick", rows)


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
    for part in sys.argv[1:] or ("picking", "review"):
        {"picking": picking, "review": review}[part]()
