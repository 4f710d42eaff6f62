"""Ecoublet's VSP, inverted without rays; then two real surveys, by the series and on the grid.

The paper gives the geometry, the top two layers and the deep interfaces. It only draws the other
velocities, so those here are our own. True times come from the eikonal solver on a 5 m grid.
"""

import json
import sys
from pathlib import Path

import lasio
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import DATA, best_time, show

import fbpick
from fbpick.core.table import endpoints
from tomography.rays import table

OUT, CELL = Path("out/ecoublet"), 5.0
SHOTS = {-2000.0: (2857, 3907, 101), 0.0: (2248, 3734, 82), 2000.0: (2897, 3904, 101)}
BOX_X, BOX_Z = np.linspace(-1000, 1000, 101), np.linspace(3100, 4300, 231)


def truth(z, x):
    bases = [150, 2000, 2500, 2900, 3300, 3500, 4000 + np.tan(np.radians(7)) * x]
    speeds = [1500, 1800 + 700 * (z - 150) / 1850, 2800, 3300, 3000, 3700, 3300]
    return np.select([z < base for base in bases], speeds, 4200)


def sampled(field, z, x, cell=CELL):
    return map_coordinates(field, [z / cell, (x + 2000) / cell], order=1)


def vsp():
    """The picks, and the true times from the middle shot into the box that the paper migrates."""
    z, x = np.meshgrid(np.arange(0, 4400, CELL), np.arange(-2000, 2001, CELL), indexing="ij")
    fields = table(1 / truth(z, x), CELL, [[0, at + 2000] for at in SHOTS], "eikonal").times[:, 0]
    shots = []
    for field, (at, span) in zip(fields, SHOTS.items(), strict=True):
        depth = np.linspace(*span)
        # The offset shots were recorded in a branch of the well, which leaves it at 3.2 km.
        aside = 0.4 * (depth - 3200).clip(0) * (at != 0)
        columns = {
            "receiver_x": aside,
            "receiver_z": -depth,
            "time_s": sampled(field, depth, aside),
        }
        shots.append(pd.DataFrame(columns).assign(source_x=at, source_z=0.0, sigma_s=0.002))
    return pd.concat(shots), sampled(fields[1], *np.meshgrid(BOX_Z, BOX_X, indexing="ij"))


def known():
    """The water at 102 points, and a sonic log down the straight well."""
    x, z = (
        grid.ravel() for grid in np.meshgrid(np.linspace(-2000, 2000, 17), np.linspace(0, -145, 6))
    )
    pd.DataFrame({"x": x, "z": z, "velocity": 1500}).to_csv(OUT / "water.csv", index=False)
    sonic, depth = lasio.LASFile(), np.arange(150, 4300, 1.0)
    sonic.append_curve("DEPT", depth, unit="m")
    sonic.append_curve("DT", 1e6 / truth(depth, 0), unit="us/m")
    sonic.write(str(OUT / "well.las"))
    return [OUT / "water.csv", OUT / "well.las"]


def synthetic():
    (picks, box), options = vsp(), {"orders": (2, 8, 3, 6), "iterations": 5, "depth": 4350}
    result = fbpick.invert(
        picks, OUT / "vsp", method="series", logs=known(), wells=(0, 0, 0), **options
    )
    model, points = (
        result.model,
        np.stack(np.meshgrid(BOX_X, [0], -BOX_Z), axis=-1)[0].swapaxes(0, 1),
    )
    errors = model.tables(np.zeros((1, 2)), BOX_X, -BOX_Z)[0] - box
    spread = model.traveltime_deviations([0, 0, 0], points.reshape(-1, 3)).reshape(box.shape)
    figure = Figure((13, 4), layout="constrained")
    z, panels = model.mesh.depths, figure.subplots(1, 3)
    speed, doubt = model.velocity[:, 40], 2 * (model.velocity * model.deviation)[:, 40]
    panels[0].plot(truth(z, 0), z, "k", speed, z)
    panels[0].fill_betweenx(z, speed - doubt, speed + doubt, alpha=0.3)
    panels[0].set(xlabel="m/s at the well", ylabel="Depth (m)", ylim=(z[-1], 0))
    for axes, title, values in zip(
        panels[1:], ("Error", "Deviation"), (errors, spread), strict=True
    ):
        figure.colorbar(axes.imshow(1e3 * values, extent=(-1000, 1000, 4300, 3100), aspect="auto"))
        axes.set(title=f"{title} of the table (ms)", xlabel="x (m)")
    figure.savefig(OUT / "table.png")
    return model, {
        "start_rms_ms": 1e3 * result._fit.history[0].rms,
        "rms_ms": result.summary["rms_ms"],
        "table_error_ms": float(1e3 * np.sqrt(np.mean(errors**2))),
        "table_within_2_deviations": float(np.mean(np.abs(errors) < 2 * spread)),
    }


def filling(model, cell=10.0):
    """Milliseconds a station for the box at 10 m. The others must cover the whole section."""
    x, z = np.arange(-2000, 2001, cell), np.arange(0, 4301, cell)
    points = np.stack(np.meshgrid(x, [0], -z), axis=-1)[0].swapaxes(0, 1)
    slowness = 1 / model.velocity_at(points.reshape(-1, 3)).reshape(len(z), -1)
    stations = np.column_stack([np.zeros(16), -np.linspace(2248, 3734, 16)])
    places = np.column_stack([-stations[:, 1], stations[:, 0] + 2000])
    work = {"series": lambda: model.tables(stations, x[100:301], -z[310:])}
    work["series_whole_section"] = lambda: model.tables(stations, x, -z)
    for name in ("eikonal", "wavefront", "shooting", "paraxial"):
        work[name] = lambda name=name: table(slowness, cell, places, name)
    return {f"{name}_table_ms": 1e3 * best_time(fill) / 16 for name, fill in work.items()}


def real(name, path):
    """Each method's fit, and its error on every fifth pick when those are left out."""
    picks, rows, models = fbpick.read_picks(path), {}, []
    unit = 1e3 if picks["time_s"].max() > 1e-4 else 1e9
    for method in ("series", "grid"):
        result = fbpick.invert(picks, OUT / f"{name}-{method}", method=method)
        out = picks.iloc[2::5]
        left = (
            fbpick.invert(picks.drop(out.index), method=method).model.traveltimes(*endpoints(out))
            - out["time_s"]
        )
        rows[f"{name}, {method}"] = {
            "rms": unit * result.summary["rms_ms"] / 1e3,
            "left_out_rms": unit * float(np.sqrt(np.mean(left**2))),
        }
        models.append(result.model)
    points = np.linspace(*endpoints(picks), 20)[2:-2].reshape(-1, 3)
    ratio = np.log(models[0].velocity_at(points) / models[1].velocity_at(points))
    rows[f"{name}, series"]["differs_pct"] = float(100 * np.sqrt(np.mean(ratio**2)))
    return rows


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    model, results = synthetic()
    results |= filling(model)
    if (DATA / "picks").is_dir():
        rows = real("boreas1", DATA / "picks/checkshot_boreas1/Boreas1_vel.txt")
        rows |= real("am13", DATA / "picks/arrenaes_crosshole_gpr/AM13_data.eas")
        show("Real surveys, in ms and in ns", rows)
    print(json.dumps(results))
