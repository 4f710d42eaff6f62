"""Law ch. 5 and 7.1: deblending, the sparse Radon transform, and denoising before picking.

Give radon or denoising to run that part in place of the first.
"""

import json
import os
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("NUMBA_NUM_THREADS", str(os.cpu_count()))

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import butter, sosfilt

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import DATA, QUICK, best_time, by_pair, command, has_data, show, sized, within
from shots import write_shots

# isort: split
import sections

import fbpick
from fbpick.processing.denoising import denoise_survey
from fbpick.processing.midpoints import Midpoints
from fbpick.processing.spectra import survey_period

OUT = Path("out/law_blended")
WEDGE = sections.wedge(6.0)[: sized(None, 60), : sized(None, 62)]


def wedge_shots():
    """Shots and receivers 24 m apart, as in the thesis, with a causal wavelet and some noise."""
    path = OUT / "wedge.sgy"
    if not path.exists():
        band = [
            butter(*design, fs=1500, output="sos") for design in ((2, 10, "high"), (3, 30, "low"))
        ]
        wavelet, stations = (
            sosfilt(np.vstack(band), np.eye(1, sized(3600, 900))[0]),
            np.arange(0, WEDGE.shape[1] - 7, 4),
        )
        recipe = WEDGE, 6.0, stations, stations, wavelet, 1 / 1500, 0.0
        shots = [sections.undispersed(shot, 6) for shot in sections.acoustic_shots(*recipe)]
        rng, level = np.random.default_rng(0), 1e-4 * np.abs(shots[0].traces).max()
        for shot in shots:
            shot.traces[:] += level * rng.standard_normal(shot.traces.shape)
        write_shots(shots, path)
    return path


def wedge_truth():
    table = fbpick.Survey(wedge_shots()).headers.assign(time_s=0.0)
    truth = fbpick.forward(sections.as_model(WEDGE, 6.0), table)
    return truth.assign(time_s=truth["predicted_s"], status="picked")


def samples(path):
    """Every shot's traces, in the order of their receivers' positions."""
    return np.array(
        [shot.traces[np.lexsort(shot.receivers.T.round(2))] for shot in fbpick.Survey(path)]
    )


def decibels(found, truth):
    errors = found[..., : truth.shape[-1]] - truth
    return float(10 * np.log10(np.sum(truth**2, dtype=float) / np.sum(errors**2, dtype=float)))


def blended(name, shots):
    """The files of the pseudo-deblended and the deblended shots, and their scores."""
    paths = [OUT / f"{name}-{stage}.sgy" for stage in ("blended", "combed", "deblended")]
    fbpick.blend(shots, paths[0], fold=5, min_delay=0.05, max_delay=0.2)
    table = paths[0].with_suffix(".csv")
    fbpick.deblend(paths[0], paths[1], firing_times=table, iterations=0)
    row = command("deblend", paths[0], "--firing-times", table, "-o", paths[2])
    truth, combed, found = (samples(path) for path in (shots, *paths[1:]))
    row |= {"snr_db": decibels(found, truth)}
    row["snr_gain_db"] = row["snr_db"] - decibels(combed, truth)
    figure, shot = Figure((14, 6), layout="constrained"), len(truth) // 3
    panels = {"Unblended": truth, "Pseudo-deblended": combed, "Deblended": found}
    scale = np.abs(truth[shot]).max(axis=1, keepdims=True) + 1e-30
    for axes, (title, gathers) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        shown = (gathers[shot] / scale)[:, : truth.shape[-1]].T
        axes.imshow(shown, "gray", aspect="auto", clim=(-0.2, 0.2))
        axes.set(title=title, xlabel="Trace", ylabel="Sample")
    figure.savefig(OUT / f"{name}.png")
    return paths[1:], row


def through_run(name, reference, seconds):
    """The share of picks that `run` keeps in spite of cross-talk, and how many of them match."""
    records = OUT / f"{name}-blended.sgy"
    picks = fbpick.run(
        records, firing_times=records.with_suffix(".csv"), method=sized("auto", "gli")
    ).picks
    kept = within(picks, reference, np.inf)
    return {"run_kept": kept, "run_kept_match": within(picks, reference, seconds) / kept}


def wedge():
    (combed, parted), row = blended("wedge", wedge_shots())
    reference = fbpick.pick(wedge_shots())
    row["picks_agree"] = within(fbpick.pick(parted), reference, 0.004)
    row["combed_picks_agree"] = within(fbpick.pick(combed), reference, 0.004)
    row["unblended_picks_true"] = within(reference, wedge_truth(), 0.004)
    return row | through_run("wedge", reference, 0.004)


def soda_labels():
    survey = DATA / "surveys/soda-lakes"
    labels = pd.read_csv(survey / "labels.csv")[["file", "channel", "time_s"]]
    return survey, fbpick.Survey(survey).headers.merge(labels).assign(status="picked")


def soda():
    """The shipped weights trained on these shots, unblended."""
    survey, labels = soda_labels()
    paths, row = blended("soda", survey)
    for name, path in zip(("unblended", "combed", "deblended"), (survey, *paths), strict=True):
        picks = fbpick.pick(path)
        row |= {f"{name}_within_{n}ms": within(picks, labels, n / 1e3) for n in (2, 5)}
        row[f"{name}_kept"] = within(picks, labels, np.inf)
    return row | through_run("soda", labels, 0.002)


def noisy(survey, path, level):
    """Traffic: on each shot, band-limited noise on a run of a third of the channels."""
    rng, shots = np.random.default_rng(0), []
    edges = np.array([0.5, 2]) / survey_period(Midpoints(survey), None)
    band = butter(2, edges, "bandpass", fs=1 / survey[0].dt, output="sos")
    for shot in survey:
        noise = sosfilt(band, rng.standard_normal(shot.traces.shape))
        noise *= level * np.abs(shot.traces).max(axis=1, keepdims=True) / noise.std()
        hit = np.roll(np.arange(len(shot)) < len(shot) / 3, rng.integers(len(shot)))
        shots.append(replace(shot, traces=shot.traces + noise * hit[:, None]))
    return write_shots(shots, path)


def false_energy(survey, reference, period):
    """The median power in the period ahead of the break over that in the next one, in dB."""
    ratios, times = [], by_pair(reference)
    for shot in survey:
        pairs = pd.MultiIndex.from_arrays(
            np.hstack([shot.sources[:, :2], shot.receivers[:, :2]]).round(1).T
        )
        lag = (shot.times - times.reindex(pairs).to_numpy()[:, None]) / period
        ahead, after = (
            np.sum(shot.traces**2 * (np.abs(lag - at) < 0.5), axis=1) for at in (-0.6, 0.5)
        )
        ratios += list(ahead[after > 0] / after[after > 0])
    return float(10 * np.log10(np.median(ratios)))


def denoising():
    rows, cases = {}, {"wedge": (wedge_shots(), wedge_truth(), 0.004, 0.15)}
    if not QUICK and has_data():
        cases["soda"] = (*soda_labels(), 0.002, 0.03)
    for name, (path, reference, tolerance, level) in cases.items():
        period = survey_period(Midpoints(fbpick.Survey(path)), None)
        for state, state_path in {
            "clean": path,
            "noisy": noisy(fbpick.Survey(path), OUT / "noisy.sgy", level),
        }.items():
            raw = fbpick.Survey(state_path)
            versions = {
                "raw": raw,
                "Radon alone": denoise_survey(raw, guard=False),
                "guarded": denoise_survey(raw),
            }
            for how, survey in versions.items():
                picks = fbpick.pick(survey, triggers=False)
                scores = {
                    "ahead_db": false_energy(survey, reference, period),
                    "early": float(
                        (by_pair(reference) - by_pair(picks)).dropna().gt(tolerance).mean()
                    ),
                    "agree": within(picks, reference, tolerance),
                }
                rows[f"{name}, {state}, {how}"] = scores
    show("Denoising before picking", rows)


def fista_runs(operator, data, left):
    """For some weights of sparsity: FISTA, by how many iterations it needs to leave so little."""
    from pylops.optimization.sparsity import fista

    step, needed = 1 / abs((operator.H @ operator).eigs(1, symmetric=True, tol=0.01)[0]), {}
    for share in (0.001, 0.01, 0.03):
        run = partial(
            fista, operator, data, eps=share * np.abs(operator.H @ data).max(), alpha=step
        )
        models = []
        run(niter=150, callback=models.append)
        enough = [np.linalg.norm(operator @ model - data) <= left for model in models]
        if any(enough):
            needed[enough.index(True) + 1] = run
    return needed


def radon():
    """Five crossing events. FISTA runs until it leaves as little as we do."""
    import pylops

    x, times, rows = np.arange(0, 1200, 20.0), np.arange(0, 1.5, 0.004), {}
    for kind, power in (("linear", 1), ("parabolic", 2)):
        rng, slopes = np.random.default_rng(0), np.linspace(-0.3, 0.3, 121) / x[-1] ** power
        arrivals = rng.uniform(0.4, 1.1, (5, 1)) + rng.uniform(*slopes[[0, -1]], (5, 1)) * x**power
        phase = (np.pi * 20 * (times - arrivals[..., None])) ** 2
        gather = ((1 - 2 * phase) * np.exp(-phase)).sum(axis=0).astype("f4")
        ours = getattr(fbpick.Radon, kind)(x, slopes, 0.004)
        left = np.linalg.norm(ours.sparse(gather, 20)[1])
        # PyLops counts a parabola's curvature in samples a trace squared, over the trace spacing.
        pylops_slopes = slopes * 20.0 ** (power - 1)
        theirs = pylops.signalprocessing.Radon2D(
            times, x, pylops_slopes, kind, centeredh=False, engine="numba", dtype="float32"
        )
        needed = fista_runs(theirs, gather.ravel(), left)
        seconds = best_time(partial(ours.sparse, gather, 20))
        rows[kind] = {
            "residual": left / np.linalg.norm(gather),
            "seconds": seconds,
            "fista_steps": min(needed),
        }
        rows[kind]["fista_over_ours"] = (
            best_time(partial(needed[min(needed)], niter=min(needed))) / seconds
        )
    show("The sparse Radon transform beside PyLops's with FISTA", rows)


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    if sys.argv[1:]:
        sys.exit({"denoising": denoising, "radon": radon}[sys.argv[1]]())
    if QUICK:
        denoising()
    rows = {"wedge": wedge(), "soda-lakes": soda() if not QUICK and has_data() else {}}
    show("Five shots at a time", rows)
    print(json.dumps(rows["wedge"] | {f"soda_{k}": v for k, v in rows["soda-lakes"].items()}))
