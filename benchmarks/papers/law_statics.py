"""Law's test of the feedback from reflections (thesis, 4.6), on acoustic wave-equation shots.

At fifty receivers, two thirds of the picks later than 300 ms are made 30 ms late. Reports go to
out/law_statics, and the last line is JSON. Give gli or grid to run one method alone.
"""

import json
import sys
import warnings
from pathlib import Path

import deepwave
import numpy as np
import pandas as pd
import torch

import fbpick
from fbpick.core.gather import Gather

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import show, sized
from shots import write_shots

OUT = Path("out/law_statics")
CELL, DT, DURATION, PEAK = 5.0, 0.002, 1.2, 18.0
X = CELL * np.arange(sized(640, 200))
RECEIVERS, SHOTS = np.arange(0, len(X), sized(2, 4)), np.arange(1, len(X), sized(8, 24))
SPEEDS = np.array([1000.0, 1900.0, 2900.0, 3400.0, 2900.0, 3700.0, 4300.0])
WRONG = (900.0, 1390.0)
WEIGHTS = {
    "neither": {"rounds": 0},
    "Wm": {"data_weight": False},
    "Wd": {"model_weight": False},
    "both": {},
}


def bases(x: np.ndarray) -> np.ndarray:
    """Two weathered layers with pockets in them, over level reflectors."""
    soil = 16 + 4 * np.sin(x / 130) + 10 * np.exp(-(((x - 520) / 90) ** 2))
    weathered = 75 + 8 * np.sin(x / 210 + 1) + 16 * np.exp(-(((x - 2250) / 130) ** 2))
    return np.array([soil, weathered, *(depth + 0 * x for depth in (520, 680, 830, 1000))])


def records() -> Path:
    path = OUT / "line.sgy"
    if path.exists():
        return path
    below = np.clip((CELL * np.arange(215)[:, None] - bases(X)[:, None]) / CELL + 0.5, 0, 1)
    slowness = 1 / SPEEDS[0] + np.tensordot(np.diff(1 / SPEEDS), below, 1)
    time = DT * np.arange(round(DURATION / DT))
    pulse = np.sin(2 * np.pi * 1.3 * PEAK * time) * (PEAK * time) ** 2 * np.exp(-4 * PEAK * time)
    pulse = torch.from_numpy(np.gradient(pulse)).float()
    stations, rng, gathers = np.outer(X[RECEIVERS], [1, 0, 0]), np.random.default_rng(0), []
    for shot in SHOTS:
        with warnings.catch_warnings(action="ignore"):
            traces = (
                deepwave.scalar(
                    torch.from_numpy(1 / slowness).float(),
                    CELL,
                    DT,
                    source_amplitudes=pulse[None, None],
                    source_locations=torch.tensor([[[0, shot]]]),
                    receiver_locations=torch.tensor([[[0, column] for column in RECEIVERS]]),
                    pml_freq=PEAK,
                )
                .receiver_amplitudes[0]
                .numpy()
            )
        traces += 2e-5 * np.abs(traces).max() * rng.standard_normal(traces.shape)
        gathers.append(Gather(traces, DT, 0.0, 0 * stations + [X[shot], 0, 0], stations))
    return write_shots(gathers, path)


def spoiled_picks(line: Path) -> pd.DataFrame:
    if not (OUT / "clean.csv").exists():
        fbpick.pick(line, OUT / "clean.csv")
    picks = fbpick.read_picks(OUT / "clean.csv")
    chosen = np.random.default_rng(1).random(len(picks)) < 2 / 3
    picks.loc[chosen & picks.receiver_x.between(*WRONG) & (picks.time_s > 0.3), "time_s"] += 0.03
    return picks


def static_error_ms(result) -> float:
    """Against the true weathering statics at the same replacement velocity, less the mean."""
    found = result.statics[result.statics.kind == "receiver"]
    thickness = np.diff(bases(found.x.to_numpy())[:2], axis=0, prepend=0)
    true = (1 / result.summary["statics"]["replacement_velocity"] - 1 / SPEEDS[:2]) @ thickness
    return round(1e3 * float(np.std(found.weathering_static_s - true)), 2)


def main(methods: list[str]) -> None:
    line = records()
    picks, rows, figures = spoiled_picks(line), {}, {}
    for method in methods:
        clean = fbpick.invert(OUT / "clean.csv", method=method)
        rows[f"{method}, unspoiled picks"] = {"static_error_ms": static_error_ms(clean)}
        cases = [("squares", name) for name in WEIGHTS] + [("huber", "neither"), ("huber", "both")]
        for loss, name in sized(cases, [("squares", "neither"), ("squares", "both")]):
            folder, options = (
                OUT / f"{method}-{loss}-{name}",
                sized({}, {"rounds": 1}) | WEIGHTS[name],
            )
            after = fbpick.feedback(line, folder, picks=picks, method=method, loss=loss, **options)
            loop, left = after.summary["feedback"], pd.read_csv(folder / "residual_statics.csv")
            rows[f"{method}, {loss}, {name}"] = row = {
                "static_error_ms": static_error_ms(after),
                "stack_power_gain": loop["stack_power_gain"],
                "largest_smoothed_ms": loop["largest_smoothed_residual_ms"][-1],
                "largest_residual_static_ms": 1e3 * float(left["static_s"].abs().max()),
                "rounds": loop["rounds"],
            }
            if name == "both":
                prefix = "grid_" * (method == "grid") + "robust_" * (loss == "huber")
                before = rows[f"{method}, {loss}, neither"]["static_error_ms"]
                scores = row | {"static_rms_before_ms": before}
                scores["static_rms_after_ms"] = scores.pop("static_error_ms")
                figures |= {prefix + key: value for key, value in scores.items()}
    show("Feedback with each of the weights", rows)
    print(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1:] or sized(["gli", "grid"], ["gli"]))
