"""The picker on surveys that it never saw, beside AIC; fine-tuning; rejection; and speed.

Give scores, tuning, land, rejection or speed to run one part alone. The first two need the folds of
datasets/make_weights.py, and train them if they are missing, which takes about two hours.
"""

import sys
import time
from dataclasses import replace
from shutil import rmtree

import numpy as np
import pandas as pd
from common import DATA, OUT, command, require_data, score, show
from made_up import gathers, in_layers, line
from make_weights import CARDS, weights
from mispicks import rejection_rates
from shots import write_shots

import fbpick
from fbpick.picking.options import PickOptions
from fbpick.picking.shot import pick_shot
from fbpick.workflows.pick import load_picker
from training.synthetic.elastic import Earth, first_arrivals, record
from training.synthetic.wavelets import causal

SURVEYS = DATA / "surveys"


def scored(name, labels=None, **options):
    labels = labels or SURVEYS / name / "labels.csv"
    picks = fbpick.pick(SURVEYS / name, OUT / "picks.csv", **options).query("status != 'rejected'")
    both = pd.read_csv(labels).merge(picks, on=["file", "channel"])
    within = ((both["time_s_x"] - both["time_s_y"]).abs() <= 2 * both["sigma_s"]).mean()
    return score("score_picks", OUT / "picks.csv", labels) | {"within_2_sigma": within}


def scores():
    rows = {}
    for name, card in CARDS.items():
        if "fold" in card:
            rows[name] = scored(name, model=weights(card["fold"]))
            rows[name]["aic_within_2ms"] = scored(name, method="aic")["within_2ms"]
    show("Surveys left out of training, with their siblings", rows)


def tuning():
    labels = pd.read_csv(SURVEYS / "cef-shear/labels.csv")
    few = labels["file"].isin(labels["file"].unique()[[4, 13, 22]])
    labels[few].to_csv(OUT / "three.csv", index=False)
    labels[~few].to_csv(OUT / "others.csv", index=False)
    rmtree(OUT / "tuned", ignore_errors=True)
    options = "--from", weights("csiro"), "--labels", OUT / "three.csv"
    cost = command("train", SURVEYS / "cef-shear", "-o", OUT / "tuned", *options)
    rows = {
        "before": scored("cef-shear", OUT / "others.csv", model=weights("csiro")),
        "after": scored("cef-shear", OUT / "others.csv", model=OUT / "tuned/model.safetensors")
        | cost,
    }
    show("The other shots of cef-shear, before and after fine-tuning on three", rows)


def land():
    """Elastic shots 3 km long, where training's bank has at most 340 nodes and no such models."""
    picker, errors = load_picker(PickOptions()).pick_line, []
    for seed in range(6):
        rng, x, depth = (
            np.random.default_rng([seed, 99]),
            2.5 * np.arange(1220),
            2.5 * np.arange(130)[:, None],
        )
        vp = rng.uniform(900, 1300) + 6 * depth + 0 * x
        for base, speed in ((18, rng.uniform(1800, 2200)), (90, rng.uniform(2800, 3400))):
            base = base * (1 + 0.3 * np.sin(x / rng.uniform(150, 500) + rng.uniform(0, 6)))
            vp += np.clip((depth - base) / 8 + 0.5, 0, 1) * (speed + 3 * depth - vp)
        earth, receivers = Earth(vp, vp / 1.85, 2.5), np.arange(16, 1210, 6)
        true = first_arrivals(earth, 10, receivers, shear=False)
        shot = record(earth, [10], receivers, causal(rng, ringing=0.1), 0.04, true.max() + 0.3)[0]
        times = np.arange(0, shot.times[-1], 0.002)
        traces = np.array([np.interp(times, shot.times, trace) for trace in shot.traces])
        faintest = np.quantile(np.abs(traces * (times < true[:, None] + 0.04)).max(axis=1), 0.1)
        traces += 0.1 * faintest * rng.standard_normal(traces.shape)
        picks = pick_shot(replace(shot, traces=traces, dt=0.002, first_sample=0.0), picker)
        errors += list(np.where(picks.reason == "", np.abs(picks.time - true), np.inf))
    row = {"traces": len(errors), "within_3_samples": np.mean(np.array(errors) <= 0.006)}
    show("Synthetic land shots at 2 ms, with offsets to 3 km", {"shipped weights": row})


def rejection():
    for shifts in ((0.010, 0.030), (0.005, 0.015)):
        rows = {}
        for name in ("refrapy-01", "refrapy-02", "soda-lakes", "cef-shear"):
            for method in ("dbscan", "kmeans", "gmm", "none"):
                removed, lost = rejection_rates(SURVEYS / name, method, shifts)
                rows.setdefault(name, {}).update({f"{method}_bad": removed, f"{method}_good": lost})
        show(f"Shares rejected, with bursts that are {shifts[0]} to {shifts[1]} s wrong", rows)


def speed():
    shots, rows = gathers(in_layers(line(97, every=2), [500, 2200], [6.0]), n_samples=2000), {}
    for copies in (2, 10):
        path = write_shots(copies * shots, OUT / "many.sgy")
        count = copies * sum(map(len, shots))
        row = command("pick", path, "-o", OUT / "many.csv")
        start = time.perf_counter()
        fbpick.pick(path, method="aic")
        rates = {
            "traces_a_second": count / row["seconds"],
            "aic": count / (time.perf_counter() - start),
        }
        rows[f"{count} traces"] = row | rates
    fbpick.pick(SURVEYS / "ashton")
    start = time.perf_counter()
    count = len(fbpick.pick(SURVEYS / "soda-lakes"))
    rows["soda-lakes, without start-up"] = {
        "traces_a_second": count / (time.perf_counter() - start)
    }
    show("The whole pick command", rows)


if __name__ == "__main__":
    require_data()
    OUT.mkdir(parents=True, exist_ok=True)
    parts = {part.__name__: part for part in (scores, tuning, land, rejection, speed)}
    for wanted in sys.argv[1:] or parts:
        parts[wanted]()
