"""The picker: its scores, errors, conventions, adaptation and speed.

Give the names of parts to run them alone.
"""

import logging
import shutil
import sys
import tempfile
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import DATA, OUT, best_time, command, has_data, show, sized
from field_noise import buried, noise_before_shots
from mispicks import rejection_rates

import fbpick
from fbpick.config.pick import Pick
from fbpick.config.read import Read
from fbpick.io.survey import open_survey
from fbpick.nn import N_CHANNELS
from fbpick.picking.neural import SHORT_WINDOW
from fbpick.picking.parallel import map_shots
from fbpick.picking.shot import pick_shot
from fbpick.pipeline.picking import picker_for
from tomography.utils.arrays import robust_std
from training.datasets import card, names
from training.synthetic.elastic import Earth, first_arrivals, record
from training.synthetic.wavelets import causal

SURVEYS = DATA / "surveys"
UNSEEN = sized(["lvl-214a", "lvl-415b", "jena", "vuw-lab", "pelehue"], ["lvl-214a"])
SEEN = [n for n in names() if card(n).use == "train" and n != "geostack"][: sized(None, 0)]
RATIOS = sized([np.inf, 4, 1], [4])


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


def noisy_copy(name, ratio, seed=0):
    """A survey's gathers in the noise of chevremont, and a label or NaN for each trace."""
    survey = fbpick.Survey(SURVEYS / name)
    times = survey.headers.merge(labels_of(name), how="left")["time_s"].to_numpy()
    noises = noise_before_shots(SURVEYS / "chevremont")
    return list(buried(survey, times, noises, ratio, seed)), times


def noisy_picks(shots, times, **options):
    """The labelled rows of the pick table, with the size of each error in ms."""
    picks = fbpick.pick(shots, **options)
    picks = picks.assign(error=1e3 * (picks["time_s"] - times).abs())[np.isfinite(times)]
    return picks.assign(kept=picks["status"] != "rejected")


def shares(picks):
    kept, errors = picks["kept"], picks["error"]
    found = {"within_2ms": errors <= 2, "kept": True, "kept_over_5ms": errors > 5}
    return {name: (kept & is_so).mean() for name, is_so in found.items()}


def noise():
    """Each survey counts the same, however many labels it has."""
    tables = pd.concat(
        noisy_picks(*noisy_copy(name, ratio), picker=picker).assign(
            ratio=ratio, picker=picker, survey=name
        )
        for ratio, name, picker in product(RATIOS, UNSEEN[:3], ("unet", "aic"))
    )
    rows = {key: shares(t) for key, t in tables.groupby(["ratio", "picker", "survey"], sort=False)}
    show("In real noise, by the ratio of signal to noise on the far traces", rows)
    means = pd.DataFrame(rows).T.groupby(level=[0, 1], sort=False).mean()
    show("The means of those", means.T.to_dict())

    def precision(picks):
        """A rejected pick still has a time, so every coverage can be reached."""
        surest = picks.sort_values(["kept", "probability", "sigma_s"], ascending=[0, 0, 1])
        right = (surest["error"] <= 5).to_numpy()
        return pd.Series({c: right[: int(c * len(right))].mean() for c in (0.5, 0.7, 0.9, 1.0)})

    curves = tables.groupby(["ratio", "picker", "survey"], sort=False).apply(precision)
    curves = curves.groupby(level=[0, 1], sort=False).mean()
    show("The share within 5 ms of the surest picks, by coverage", curves.T.to_dict())
    unet = tables[tables["picker"] == "unet"].assign(right=lambda t: t["error"] <= 5)
    bins = unet.groupby(pd.cut(unet["probability"], [-1, 0.25, 0.5, 0.75, 0.9, 1]), observed=True)
    found = bins.agg(
        picks=("right", "size"), stated=("probability", "mean"), within_5ms=("right", "mean")
    )
    show("The stated probability, over all those surveys and ratios", found.T.to_dict())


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
    """There are no labels for danube, so it is judged by how well a model fits its picks."""

    def adapted(survey):
        folder = tempfile.mkdtemp(dir=OUT)
        return fbpick.train([], folder, unlabelled=survey, **sized({}, {"steps": 1}))

    rows = {}
    for name, ratio in product(UNSEEN[1:3] or UNSEEN, RATIOS[-2:]):
        shots, times = noisy_copy(name, ratio)
        for when, model in (("before", None), ("after", adapted(open_survey(shots, Read())))):
            rows[name, ratio, when] = shares(noisy_picks(shots, times, model=model))
    show("Adapting with no labels to noisy copies", rows)
    rows, danube = {}, SURVEYS / sized("danube", "refrapy-01")
    for when, model in (("before", None), ("after", adapted(danube))):
        summary = fbpick.run(danube, model=model, method="gli").summary
        rows[when] = {name: summary[name] for name in ("n_kept", "rms_ms")}
    show(f"The same to {danube.name}", rows)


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
    """The peers are the bare network, and the classical picker, which mostly reads and checks."""
    source, folder = SURVEYS / "soda-lakes", OUT / "five-copies"
    (folder / "records").mkdir(parents=True, exist_ok=True)
    geometry = pd.read_csv(source / "geometry.csv")[: sized(None, 24 * 4)]
    copies = [geometry.assign(file=f"{k}-" + geometry["file"]) for k in range(5)]
    pd.concat(copies).to_csv(folder / "geometry.csv", index=False)
    for name in pd.concat(copies)["file"].unique():
        shutil.copy(source / "records" / name[2:], folder / "records" / name)
    predict, count = picker_for(Pick()).neural.predict, sized(200, 2)
    panel = np.ones((1, N_CHANNELS, 96, SHORT_WINDOW), "f4"), np.ones((1, 96, SHORT_WINDOW), bool)
    seconds = best_time(lambda: list(map_shots(lambda _: predict(*panel), range(count), count)))
    rows = {"the bare network": {"traces_a_second": (bare := 96 * count / seconds)}}
    variants = {
        "aic": ["--no-stack-blows", "--picker", "aic"],
        "unet": ["--no-stack-blows"],
        "unet, stacking the copies": [],
    }
    for name, options in variants.items():
        # The first command compiles.
        command("pick", SURVEYS / sized("ashton", "pelehue"), "-o", OUT / "few.csv", *options)
        rows[name] = row = command("pick", folder, "-o", OUT / "many.csv", *options)
        row["traces_a_second"] = 5 * len(geometry) / row["seconds"]
        row["share_of_bare"] = row["traces_a_second"] / bare
    show("The whole pick command, on five copies of soda-lakes", rows)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    OUT.mkdir(parents=True, exist_ok=True)
    usual = (scores, noise, examples, unlabelled, land, rejection, speed) if has_data() else (land,)
    parts = {part.__name__: part for part in usual}
    for wanted in sys.argv[1:] or [part.__name__ for part in usual]:
        parts[wanted]()
