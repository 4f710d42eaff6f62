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
from scipy.ndimage import map_coordinates

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import command, show, sized
from shots import write_shots

# isort: split
import made_up
import sections

import fbpick
from fbpick.core.table import is_kept, offsets
from fbpick.modelling.data import traveltime_data
from fbpick.processing.shifting import shift_traces
from tomography.geometry.frame import Frame
from tomography.geometry.mesh import Mesh
from tomography.geometry.topography import Topography
from tomography.inversion.assembly import build_problem
from tomography.inversion.engine import iterate
from tomography.inversion.linear import FixedRayOperator
from tomography.inversion.problem import Prior
from tomography.inversion.settings import Settings
from tomography.methods.pef.method import even_mesh
from tomography.methods.pef.straight import Background
from tomography.models.reflector import ReflectorModel

OUT, CELL, SPEED = Path("out/bevc"), sized(15.0, 50.0), 2100.0
Z, X = np.meshgrid(np.arange(0, 2551, CELL), np.arange(0, 6001, CELL), indexing="ij")
ROWS, EDGE = round(1050 / CELL), round(750 / CELL)
NEAR = np.s_[:ROWS, EDGE:-EDGE]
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
        times, FixedRayOperator(background.times(times.acquisition), paths), prior, Settings()
    )
    points, found = np.column_stack([X.ravel(), -Z.ravel()]), []
    for share in sized((2, 1, 0.5, 0.25, 0.12, 0.06), [1]):
        change = iterate(
            problem, "auto", "gauss-newton", 3, weight_range=(share, share)
        ).state.parameters
        found.append(background.velocity / (1 + mesh.sample(change, points).reshape(X.shape)))
    return max(found, key=lambda velocity: correlation(velocity, truth))


def correlation(found, truth):
    return float(np.corrcoef(1 / found[NEAR].ravel(), 1 / truth[NEAR].ravel())[0, 1])


def with_statics(shots, velocity, path):
    """Each station shifted by the vertical delay under it."""
    delay = CELL * np.sum(1 / velocity[:ROWS] - 1 / SPEED, axis=0)
    moved = []
    for shot in fbpick.Survey(shots):
        late = sum(np.interp(end[:, 0], X[0], delay) for end in (shot.sources, shot.receivers))
        moved.append(replace(shot, traces=shift_traces(shot.traces, -late / shot.dt)))
    return write_shots(moved, path)


def experiment(name, size):
    truth, folder = SPEED * (1 + anomalies(size)), OUT / name
    earth = np.where(Z < 2400, truth, 2700.0)
    shots = sections.recorded(
        OUT / f"{name}.sgy", earth, CELL, sized((3, 2), (12, 3)), sized(15, 5), 2.8, 2000
    )
    picks, before = timed(shots, folder / "times.csv")
    command("invert", folder / "times.csv", "-o", folder, "--method", "pef")
    found = sections.sampled(fbpick.read_model(folder), X.shape, CELL)
    cost = command("datum", shots, folder / "model.nc", "-o", folder / "replaced.sgy")
    models = {"Truth": truth, "Damped": damped(picks, truth), "Prediction-error filter": found}
    moved = {"Recorded": shots, "Statics": with_statics(shots, found, folder / "statics.sgy")}
    moved["Layer replacement"] = folder / "replaced.sgy"
    figure = Figure((15, 7), layout="constrained")
    for (above, below), model, label in zip(figure.subplots(2, 3).T, models, moved, strict=True):
        above.imshow(
            models[model][: round(1200 / CELL)],
            "RdBu",
            extent=(0, 6000, 1200, 0),
            clim=(1780, 2420),
        )
        above.set(title=model, aspect="auto", xlabel="x (m)", ylabel="Depth (m)")
        shot = fbpick.Survey(moved[label])[sized(60, 5)]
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


def under_hills():
    """The same anomalies under hills and uneven soil. All times come from our own solver."""
    x = np.arange(-100, 6101, sized(20.0, 100.0))
    ground = Topography(np.column_stack([x, 40 * np.sin(x / 500) + 12 * np.sin(x / 130)]))
    mesh = Mesh(ground, np.append(np.arange(0, 80, 5.0), np.arange(80, 2600, 25.0)), (x,))
    (along, z), depth, blank = np.moveaxis(mesh.nodes, -1, 0), mesh.by_row(mesh.depths), 0 * x
    soil = np.clip((30 + 14 * np.sin(along / 170) - depth) / 10 + 0.5, 0, 1)
    deep = SPEED * (1 + map_coordinates(anomalies(-0.15), [-z / CELL, along / CELL], order=1))
    velocity, nothing = 1 / (soil / 800 + (1 - soil) / deep), np.zeros(mesh.shape)
    truth = ReflectorModel(
        *(Frame(), mesh, velocity, nothing, nothing, nothing, blank + 2400, sized(5.0, 25.0)),
        reflector=blank - 2400,
        reflector_deviation=blank,
        bounces=blank,
    )
    stations = np.arange(0, 6001, sized(40.0, 200.0))
    stations = np.column_stack([stations, 0 * stations, ground(stations[:, None])])
    pairs, rng = made_up.pairs(stations[::2], stations), np.random.default_rng(0)

    def times(longest, phase):
        table = fbpick.forward(truth, pairs[offsets(pairs) < longest].assign(phase=phase))
        return table.assign(time_s=rng.normal(table.pop("predicted_s"), 0.001), sigma_s=0.001)

    start = fbpick.invert(times(700, ""), method=sized("auto", "gli")).model
    reflection, rows = times(2000, "reflection"), {}
    scored = (depth > 120) & (z > -1050) & (np.abs(along - 3000) < 2250)
    for name, options in {"uniform": {}, "refraction model": {"start": start}}.items():
        result = fbpick.invert(reflection, OUT / name.replace(" ", "-"), method="pef", **options)
        found = result.model.velocity_at(truth.positions[scored])
        rows[name] = {
            "correlation": np.corrcoef(1 / found, 1 / velocity[scored])[0, 1],
            "error_pct": 100 * np.sqrt(np.mean(np.log(found / velocity[scored]) ** 2)),
            "chi2": result.summary["chi2"],
        }
    show("Below the weathering, from each start", rows)


if __name__ == "__main__":
    under_hills()
    sizes = sized({"slow": -0.15, "fast": 0.15}, {"slow": -0.15})
    rows = {name: experiment(name, size) for name, size in sizes.items()}
    show("Anomalies of 15%", rows)
    print(json.dumps(pd.DataFrame(rows).mean(axis=1).to_dict() | rows))
