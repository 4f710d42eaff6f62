"""The picker: its scores, errors, conventions, adaptation and speed.

Give the names of parts to run them alone.
"""

import logging
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from common import DATA, OUT, command, has_data, show, sized
from mispicks import rejection_rates

import fbpick
from fbpick.config.pick import Pick
from fbpick.picking.shot import pick_shot
from fbpick.pipeline.picking import picker_for
from tomography.utils.arrays import robust_std
from training.datasets import card, names
from training.synthetic.elastic import Earth, first_arrivals, record
from training.synthetic.wavelets import causal

SURVEYS = DATA / "surveys"
UNSEEN = sized(["lvl-214a", "lvl-415b", "jena", "vuw-lab", "pelehue"], ["lvl-214a"])
SEEN = [n for n in names() if card(n).use == "train" and n != "geostack"][: sized(None, 0)]


def labels_of(name, file="labels.csv"):
    return pd.read_csv(SURVEYS / name / file)


def picked(name, **options):
    return fbpick.pick(SURVEYS / name, wave=card(name).wave, **options)


def scored(picks, labels):
    """A rejected trace is a miss."""
    both = labels.merge(picks, on=["file", "channel"], suffixes=("_label", ""))
    errors = (both["time_s"] - both["time_s_label"]).where(both["status"] != "rejected")
    kept = errors.dropna()
    row = {f"within_{ms}ms": (errors.abs() <= ms / 1e3).mean() for ms in (2, 5)}
    row |= {"bias_ms": 1e3 * kept.median()}
    row |= {"within_2_sigma": (errors.abs() <= 2 * both["sigma_s"]).sum() / len(kept)}
    if "scatter_s" in both:
        row["scatter_ratio"] = both["scatter_s"][kept.index].median() / robust_std(kept.to_numpy())
    return row


def scores():
    rows = {n: scored(picked(n), labels_of(n)) | {"trained_on": n in SEEN} for n in UNSEEN + SEEN}
    show("With no options, except --wave s for shear records", rows)


def noise():
    """Noise is added as a share of each trace's amplitude just after its label."""
    rows = {}
    for name in UNSEEN[:2]:
        survey, rng = fbpick.Survey(SURVEYS / name), np.random.default_rng(0)
        times = survey.headers.merge(labels_of(name), how="left")["time_s"].to_numpy()
        for level in sized((0, 0.03, 0.1, 0.3), [0.1]):
            shots = []
            for number, shot in enumerate(survey):
                lag = shot.times - times[survey.rows(number), None]
                size = np.nanstd(np.where((lag > 0) & (lag < 0.015), shot.traces, np.nan), axis=1)
                added = level * size[:, None] * rng.standard_normal(shot.traces.shape)
                shots.append(replace(shot, traces=shot.traces + added))
            errors = fbpick.pick(shots)["time_s"] - times
            rows.setdefault(name, {})[level] = 1e3 * errors.median()
    show("The bias in ms, as noise is added", rows)


def examples():
    """Twelve labels from three shots are the examples, and the other shots are scored."""
    late = labels_of("jena", "labels-all.csv")
    late = late[~late["file"].isin(labels_of("jena")["file"])]
    rows = {}
    full = {"jena": late, "cef-shear": labels_of("cef-shear")}
    for name, labels in sized(full, {"refrapy-01": labels_of("refrapy-01")}).items():
        trials = []
        for seed in range(sized(5, 1)):
            shots = labels["file"].drop_duplicates().sample(3, random_state=seed)
            given = labels["file"].isin(shots)
            labels[given].sample(12, random_state=seed).to_csv(OUT / "examples.csv", index=False)
            picks = fbpick.pick(SURVEYS / name, examples=OUT / "examples.csv")
            trials.append(scored(picks, labels[~given]))
        rows[f"{name}, no options"] = scored(fbpick.pick(SURVEYS / name), labels)
        rows[f"{name}, median of five draws"] = pd.DataFrame(trials).median().to_dict()
        rows[f"{name}, least"] = pd.DataFrame(trials).min().to_dict()
    show("With twelve examples", rows)


def unlabelled():
    rows = {}
    for name in UNSEEN + [name for name in SEEN if card(name).wave == "p"]:
        try:
            adapted = fbpick.train(
                [], OUT / "adapted", unlabelled=SURVEYS / name, **sized({}, {"steps": 1})
            )
        except fbpick.InputError as error:
            print(error)
            continue
        before, after = (scored(picked(name, model=m), labels_of(name)) for m in (None, adapted))
        rows[name] = {"before": before["within_2ms"], "after": after["within_2ms"]}
        rows[name]["drift_ms"] = after["bias_ms"] - before["bias_ms"]
    show("Within 2 ms, before and after adapting with no labels", rows)


def land():
    """Elastic shots 3 km long, where training's bank has at most 340 nodes and no such models."""
    picker, errors = picker_for(Pick()).pick_line, []
    for seed in range(sized(6, 1)):
        rng, x, depth = (
            np.random.default_rng([seed, 99]),
            2.5 * np.arange(sized(1220, 220)),
            2.5 * np.arange(130)[:, None],
        )
        vp = rng.uniform(900, 1300) + 6 * depth + 0 * x
        for base, speed in ((18, rng.uniform(1800, 2200)), (90, rng.uniform(2800, 3400))):
            base = base * (1 + 0.3 * np.sin(x / rng.uniform(150, 500) + rng.uniform(0, 6)))
            vp += np.clip((depth - base) / 8 + 0.5, 0, 1) * (speed + 3 * depth - vp)
        earth, receivers = Earth(vp, vp / 1.85, 2.5), np.arange(16, len(x) - 10, 6)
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
        for name in sized(("refrapy-01", "refrapy-02", "soda-lakes", "cef-shear"), ["refrapy-01"]):
            for method in ("dbscan", "kmeans", "gmm", "none"):
                removed, lost = rejection_rates(SURVEYS / name, method, shifts)
                rows.setdefault(name, {}).update({f"{method}_bad": removed, f"{method}_good": lost})
        show(f"Shares rejected, with bursts that are {shifts[0]} to {shifts[1]} s wrong", rows)


def speed():
    """The classical picker is the peer, since it does little but read and check."""
    source, folder = SURVEYS / "soda-lakes", OUT / "ten-copies"
    (folder / "records").mkdir(parents=True, exist_ok=True)
    geometry = pd.read_csv(source / "geometry.csv")[: sized(None, 24 * 4)]
    copies = [geometry.assign(file=f"{k}-" + geometry["file"]) for k in range(10)]
    pd.concat(copies).to_csv(folder / "geometry.csv", index=False)
    for name in pd.concat(copies)["file"].unique():
        shutil.copy(source / "records" / name[2:], folder / "records" / name)
    variants = {
        "aic": ["--no-stack-blows", "--picker", "aic"],
        "unet": ["--no-stack-blows"],
        "unet, stacking the copies": [],
    }
    rows = {}
    for name, options in variants.items():
        # The first command compiles.
        command("pick", SURVEYS / sized("ashton", "pelehue"), "-o", OUT / "few.csv", *options)
        rows[name] = row = command("pick", folder, "-o", OUT / "many.csv", *options)
        row["traces_a_second"] = 10 * len(geometry) / row["seconds"]
        row["time / aic"] = row["seconds"] / rows["aic"]["seconds"]
    show("The whole pick command, on ten copies of soda-lakes", rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    OUT.mkdir(parents=True, exist_ok=True)
    usual = (scores, noise, examples, unlabelled, land, rejection, speed) if has_data() else (land,)
    parts = {part.__name__: part for part in usual}
    for wanted in sys.argv[1:] or [part.__name__ for part in usual]:
        parts[wanted]()
