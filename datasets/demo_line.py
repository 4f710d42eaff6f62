"""The demo: a short hammer line of elastic wave-equation shots over a known model.

python datasets/demo_line.py FOLDER                    makes the records and their labels
python datasets/demo_line.py FOLDER --compare RESULT   sets a result of fbpick run beside the truth
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from shots import write_shots

import fbpick
from training.synthetic.elastic import Earth, first_arrivals, record
from training.synthetic.wavelets import causal

CELL, PERIOD = 0.5, 0.018
X, DEPTH = CELL * np.arange(220), CELL * np.arange(64)[:, None]
RECEIVERS = 16 + 4 * np.arange(48)
SHOTS = range(6, 220, 26)


def earth() -> Earth:
    """Soil over a weathered layer, and bedrock with a buried channel."""
    soil = 3 + 0.8 * np.sin(X / 14)
    rock = 9 + 4.5 * np.exp(-(((X - 62) / 13) ** 2))
    vp = 480 + 30 * DEPTH + 0 * X
    for base, speed in ((soil, 1150 + 25 * DEPTH), (rock, 2500 + 25 * DEPTH)):
        vp += np.clip((DEPTH - base) / CELL + 0.5, 0, 1) * (speed - vp)
    return Earth(vp, vp / 1.9, CELL)


def make(folder: Path) -> None:
    rng, ground, labels = np.random.default_rng(3), earth(), []
    gathers = record(ground, list(SHOTS), RECEIVERS, causal(rng, ringing=0.0), PERIOD, 0.15)
    for number, (shot, gather) in enumerate(zip(SHOTS, gathers, strict=True), 1):
        # SEG-Y holds the delay in whole milliseconds and the interval in whole microseconds.
        times = -0.005 + 0.00025 * np.arange(600)
        traces = np.array([np.interp(times, gather.times, trace, 0, 0) for trace in gather.traces])
        traces += 3e-4 * np.median(np.abs(traces).max(axis=1)) * rng.standard_normal(traces.shape)
        gather = replace(gather, traces=traces, dt=0.00025, first_sample=times[0])
        path = write_shots([gather], folder / "records" / f"{number}.sgy", number)
        true = first_arrivals(ground, shot, RECEIVERS, shear=False)
        labels += [(path.name, channel, time) for channel, time in enumerate(true, 1)]
    pd.DataFrame(labels, columns=["file", "channel", "time_s"]).to_csv(
        folder / "labels.csv", index=False
    )


def compare(folder: Path, result: Path) -> dict[str, float]:
    picks = fbpick.read_picks(result / "picks.csv").query("status != 'rejected'")
    both = pd.read_csv(folder / "labels.csv").merge(picks, "left", ["file", "channel"])
    x, depth = np.meshgrid(X[30:190], DEPTH[1:28])
    found = fbpick.read_model(result).velocity_at(
        np.column_stack([x.flat, 0 * x.ravel(), -depth.ravel()])
    )
    error = np.log(found / earth().vp[1:28, 30:190].ravel())
    rock = pd.read_csv(result / "rock.csv")
    true = np.interp(rock["x"], X, [np.interp(1900, v, DEPTH[:, 0]) for v in earth().vp.T])
    return {
        "Median error of the depth to rock": (rock["depth"] / true - 1).abs().median(),
        "Stations whose range holds the true depth": np.mean(
            (rock["depth_low"] <= true) & ~(rock["depth_high"] < true)
        ),
        "Picks within 2 ms of the true times": (
            (both.time_s_x - both.time_s_y).abs() < 2e-3
        ).mean(),
        "RMS velocity error in the top 14 m": np.sqrt(np.mean(error**2)),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--compare", type=Path)
    arguments = parser.parse_args()
    if arguments.compare is not None:
        for what, share in compare(arguments.folder, arguments.compare).items():
            print(f"{what}: {share:.0%}")
    elif not (arguments.folder / "labels.csv").exists():
        print("Modelling the shots")
        make(arguments.folder)
