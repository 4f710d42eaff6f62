"""Training: what fine-tuning forgets, and the cost and the memory of making batches.

Give the names of parts to run them alone.
"""

import logging
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import torch
from common import OUT, QUICK, has_data, show, sized

import fbpick
import training
from fbpick.io.records.segy_writing import new_segy
from fbpick.nn.inference import run_network
from training.dataset import PanelBatches
from training.datasets import load

SURVEYS = sized(["refrapy-02", "graphseg-2019", "soda-lakes", "lvl-214a", "lvl-415b"], ["lvl-214a"])
LINES, STATIONS = 20, 150


def with_own_convention(name, model):
    """The share within 2 ms, if twelve of the survey's labels set the convention."""
    dataset = load(name)
    draws = (dataset.labels.sample(12, random_state=seed) for seed in range(sized(3, 1)))
    found = [fbpick.evaluate(dataset, model=model, examples=examples) for examples in draws]
    return np.mean([scores[0]["within_2ms"] for scores in found])


def forgetting():
    if not has_data():
        return
    before = {name: with_own_convention(name, None) for name in SURVEYS}
    rows = {"shipped": before}
    for name in sized(["refrapy-02", "soda-lakes", "cef-shear"], ["refrapy-02"]):
        shutil.rmtree(folder := OUT / f"tuned-{name}", ignore_errors=True)
        tuned = fbpick.train(load(name), folder, start="shipped", steps=sized(None, 1))
        rows[f"change after {name}"] = {
            n: with_own_convention(n, tuned) - before[n] for n in SURVEYS
        }
    show("Within 2 ms, with each survey's own convention", rows)


def large_survey(n_shots, n_samples):
    """One SEG-Y file of 3-D shots of 3,000 traces each, and their labels as CSV."""
    folder = OUT / f"large-{n_shots}-{n_samples}"
    if (folder / "labels.csv").exists():
        return folder
    path, count, rng = folder / "records/shots.sgy", LINES * STATIONS, np.random.default_rng(0)
    with new_segy(path, 1, n_samples, 2000, ["MADE UP"]) as file:
        file.trace[0] = np.zeros(n_samples, "f4")
    words = {"record": 8, "source_x": 72, "source_y": 76, "x": 80, "y": 84}
    layout = {
        "names": [*words, "samples"],
        "formats": [">i4"] * len(words) + [(">f4", n_samples)],
        "offsets": [*words.values(), 240],
    }
    shot, labels = np.zeros(count, layout), []
    y, x = np.indices((LINES, STATIONS)).reshape(2, -1) * [[60], [10]]
    noise = 0.03 * rng.standard_normal((count, n_samples))
    with path.open("r+b") as stream:
        stream.seek(3600)
        for number in range(n_shots):
            source = rng.integers(1500), rng.integers(1200)
            times = 0.02 + np.hypot(x - source[0], y - source[1]) / 2000 * 0.0012 * n_samples
            lag = (
                (0.002 * np.arange(n_samples, dtype="f4") - times[:, None].astype("f4")) / 0.03
            ).clip(0)
            shot["samples"] = noise + np.sin(2 * np.pi * lag) * 6 * lag * np.exp(-2.2 * lag)
            # The spread rolls, so that no two shots have the same receivers.
            values = number + 1, source[0] + 10 * number, source[1], x + 10 * number, y
            for name, value in zip(words, values, strict=True):
                shot[name] = value
            stream.write(shot.tobytes())
            labels.append(times.round(4))
    table = pd.DataFrame({"file": "shots.sgy", "channel": 1 + np.arange(n_shots * count)})
    table.assign(time_s=np.concatenate(labels)).to_csv(folder / "labels.csv", index=False)
    return folder


def batches():
    """The first batch, which compiles, is left out."""
    rows, network = {}, fbpick.nn.UNet().to(memory_format=torch.channels_last)
    for title, surveys in {
        "3,000-trace shots": [large_survey(sized(100, 1), sized(1000, 64))],
        "synthetic": [],
    }.items():
        made, seconds = PanelBatches(training.PanelDataset(surveys), 16, 384), []
        for number in range(sized(101, 2)):
            start, batch, between = time.perf_counter(), made[number], time.perf_counter()
            logits, signal = run_network(network, batch["inputs"])
            training.picking_loss(logits, batch, signal).backward()
            seconds.append((between - start, time.perf_counter() - between))
        making, passes = 1e3 * np.mean(seconds[1:], axis=0)
        rows[title] = {"making_ms": making, "forward_backward_ms": passes, "ratio": making / passes}
    show(f"A batch of 384 traces, with {torch.get_num_threads()} thread(s) for the network", rows)


# A child's peak memory starts at its parent's, so it reads its own from a fresh program.
_TRAIN = """
import re, sys, fbpick
fbpick.train(sys.argv[1], sys.argv[2], start="shipped", steps=100)
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20)
"""


def memory():
    rows = {}
    for n_shots in () if QUICK else (167, 1667):
        survey, start = large_survey(n_shots, 128), time.perf_counter()
        shutil.rmtree(OUT / "large", ignore_errors=True)
        peak = float(subprocess.check_output([sys.executable, "-c", _TRAIN, survey, OUT / "large"]))
        rows[f"{n_shots * LINES * STATIONS:,} traces"] = row = {"memory_gb": peak}
        row |= {
            "ratio": peak / next(iter(rows.values()))["memory_gb"],
            "seconds": time.perf_counter() - start,
        }
    show("100 steps of fine-tuning", rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    OUT.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (forgetting, batches, memory)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
