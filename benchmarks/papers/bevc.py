"""Bevc's experiment: three anomalies over a deep reflector, found and then taken out.

Shots come from the wave equation. The departure from a hyperbola is the RMS of the lags behind the
pilot trace, measured in the same way on every set of shots.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import command, show
from shots import write_shots

# isort: split
import sections

import fbpick
from fbpick.core.table import is_kept
from fbpick.modelling.data import traveltime_data
from fbpick.processing.shifting import shift_traces
from tomography.inversion.assembly import build_problem
from tomography.inversion.engine import iterate
from tomography.inversion.problem import Prior
from tomography.inversion.settings import Settings
from tomography.methods.pef.method import even_mesh
from tomography.methods.pef.straight import Background, StraightOperator

OUT, CELL, SPEED = Path("out/bevc"), 15.0, 2100.0
Z, X = np.meshgrid(np.arange(0, 2551, CELL), np.arange(0, 6001, CELL), indexing="ij")
NEAR = np.s_[:70, 50:-50]
VELOCITIES = pd.DataFrame({"time_s": [0.0], "velocity": [SPEED]})


def anomalies(size):
    centres = (2000, 300), (3000, 500), (4000, 700)
    return size * sum(np.exp(-((X - x) ** 2 + (Z - z) ** 2) / (2 * 110**2)) for x, z in centres)


def timed(shots, output=None):
    """The table of lags, and their RMS in ms, away from the ends of the line and spread."""
    table = fbpick.residual_times(shots, output, velocities=VELOCITIES, window=(2.15, 2.45))
    ends = table[["source_x", "receiver_x"]]
    inner = (
        ends.min(axis=1).gt(600)
        & ends.max(axis=1).lt(5400)
        & ends.diff(axis=1).abs().iloc[:, 1].lt(1500)
    )
    return table, float(1e3 * table.loc[inner, "lag_s"].std())


def damped(picks, truth):
    """Bevc's equation 4 on the same mesh, at whichever damping comes closest to the truth."""
    times = traveltime_data(picks[is_kept(picks)])
    background = Background.of(times.acquisition, times.observed)
    mesh = even_mesh(times.acquisition, -0.45 * background.elevation, None)
    paths = background.paths(times.acquisition, mesh) / np.float32(background.velocity)
    zeros, identity = np.zeros(mesh.size), sparse.eye_array(mesh.size, format="csr")
    prior = Prior(zeros, identity, zeros + 1, zeros - 1, zeros + 1)
    problem = build_problem(
        times, StraightOperator(background.times(times.acquisition), paths), prior, Settings()
    )
    points, found = np.column_stack([X.ravel(), -Z.ravel()]), []
    for share in (2, 1, 0.5, 0.25, 0.12, 0.06):
        change = iterate(
            problem, "auto", "gauss-newton", 3, weight_range=(share, share)
        ).state.parameters
        found.append(background.velocity / (1 + mesh.sample(change, points).reshape(X.shape)))
    return max(found, key=lambda velocity: correlation(velocity, truth))


def correlation(found, truth):
    return float(np.corrcoef(1 / found[NEAR].ravel(), 1 / truth[NEAR].ravel())[0, 1])


def with_statics(shots, velocity, path):
    """Each station shifted by the vertical delay under it."""
    delay = CELL * np.sum(1 / velocity[:70] - 1 / SPEED, axis=0)
    moved = []
    for shot in fbpick.Survey(shots):
        late = sum(np.interp(end[:, 0], X[0], delay) for end in (shot.sources, shot.receivers))
        moved.append(replace(shot, traces=shift_traces(shot.traces, -late / shot.dt)))
    return write_shots(moved, path)


def experiment(name, size):
    truth, folder = SPEED * (1 + anomalies(size)), OUT / name
    earth = np.where(Z < 2400, truth, 2700.0)
    shots = sections.recorded(OUT / f"{name}.sgy", earth, CELL, (3, 2), 15, 2.8, 2000)
    picks, before = timed(shots, folder / "times.csv")
    command("invert", folder / "times.csv", "-o", folder, "--method", "pef")
    found = sections.sampled(fbpick.read_model(folder), X.shape, CELL)
    cost = command("datum", shots, folder / "model.nc", "-o", folder / "replaced.sgy")
    models = {"Truth": truth, "Damped": damped(picks, truth), "Prediction-error filter": found}
    moved = {"Recorded": shots, "Statics": with_statics(shots, found, folder / "statics.sgy")}
    moved["Layer replacement"] = folder / "replaced.sgy"
    figure = Figure((15, 7), layout="constrained")
    for (above, below), model, label in zip(figure.subplots(2, 3).T, models, moved, strict=True):
        above.imshow(models[model][:80], "RdBu", extent=(0, 6000, 1200, 0), clim=(1780, 2420))
        above.set(title=model, aspect="auto", xlabel="x (m)", ylabel="Depth (m)")
        shot = fbpick.Survey(moved[label])[60]
        late = shot.times > 2.1
        below.pcolormesh(
            shot.receivers[:, 0], shot.times[late], shot.traces[:, late].T, cmap="gray"
        )
        below.set(title=label, ylim=(2.6, 2.15), xlabel="x (m)", ylabel="Time (s)")
    figure.savefig(OUT / f"{name}.png")
    return {
        "model_correlation_pef": correlation(found, truth),
        "model_correlation_damped": correlation(models["Damped"], truth),
        "residual_before_ms": before,
        "residual_after_ms": timed(moved["Layer replacement"])[1],
        "residual_statics_ms": timed(moved["Statics"])[1],
        "datum_seconds": cost["seconds"],
        "datum_gb": cost["memory_gb"],
    }


if __name__ == "__main__":
    rows = {"slow": experiment("slow", -0.15), "fast": experiment("fast", 0.15)}
    show("Anomalies of 15%", rows)
    print(json.dumps(pd.DataFrame(rows).mean(axis=1).to_dict() | rows))
