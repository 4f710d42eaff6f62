"""Ecoublet's VSP, inverted without rays and migrated; then two real surveys, beside the grid.

The paper gives the geometry, the top two layers and the deep interfaces. It only draws the other
velocities, so those here are our own. True times come from the eikonal solver on a 5 m grid.
"""

import json
import sys
import warnings
from pathlib import Path

import lasio
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates
from scipy.signal import hilbert

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import DATA, QUICK, best_time, has_data, show, sized
from sections import ricker
from shots import write_shots

import fbpick
from fbpick.core.gather import Gather
from fbpick.core.table import endpoints
from tomography.rays import table

OUT, CELL = Path("out/ecoublet"), sized(5.0, 25.0)
SHOTS = {-2000.0: (2857, 3907, 101), 0.0: (2248, 3734, 82), 2000.0: (2897, 3904, 101)}
BOX_X, BOX_Z = np.linspace(-1000, 1000, 101), np.linspace(3100, 4300, 231)
FREQUENCY = sized(25.0, 5.0)
# Each reflector's depth at the well, its slope, the velocity above it, and how far aside it is lit.
REFLECTORS = {3300: (0, 3000, 100), 3500: (0, 3700, 150), 4000: (np.tan(np.radians(7)), 3300, 300)}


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
    (picks, box), options = (
        vsp(),
        {"orders": (2, 8, 3, 6), "iterations": sized(5, 1), "depth": 4350},
    )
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
    return model, migration(model, picks) | {
        "start_rms_ms": 1e3 * result._fit.history[0].rms,
        "rms_ms": result.summary["rms_ms"],
        "table_error_ms": float(1e3 * np.sqrt(np.mean(errors**2))),
        "table_within_2_deviations": float(np.mean(np.abs(errors) < 2 * spread)),
    }


def records(picks):
    """Acoustic shots. Each receiver is moved to the nearest node of the modelling's grid."""
    import deepwave
    import torch

    cell, dt = sized(8.0, 40.0), 0.002
    z, x = np.meshgrid(np.arange(0, 4401, cell), np.arange(-2000, 2001, cell), indexing="ij")
    # Averaging the slowness across each cell keeps the interfaces at their own depths.
    slowness = np.mean(
        [1 / truth(z + cell * step, x) for step in np.arange(-0.4, 0.5, 0.2)], axis=0
    )
    (wavelet, peak), shots = ricker(FREQUENCY, dt, 2.7), []
    for at, rows in picks.groupby("source_x"):
        nodes = np.column_stack([-rows["receiver_z"], rows["receiver_x"] + 2000]) / cell
        nodes = np.unique(nodes.round().astype(int), axis=0)
        with warnings.catch_warnings(action="ignore"):
            traces = deepwave.scalar(
                torch.tensor(1 / slowness).float(),
                cell,
                dt,
                source_amplitudes=torch.tensor(wavelet).float()[None, None],
                source_locations=torch.tensor([[[0, round((at + 2000) / cell)]]]),
                receiver_locations=torch.tensor(nodes)[None],
                accuracy=8,
            ).receiver_amplitudes[0]
        well = np.column_stack([x[0, nodes[:, 1]], 0 * nodes[:, 0], -z[nodes[:, 0], 0]])
        shots.append(Gather(-traces.numpy(), dt, -peak, 0 * well + [at, 0, 0], well))
    return write_shots(shots, OUT / "vsp.sgy")


def migration(model, picks):
    """Each reflector's depth near the well, from the peak of the image's envelope."""
    path, rows = records(picks), {}
    options = {"tables": "series", "cell": sized(6.0, 25.0)}
    for name, dip in {"limited": None, "unlimited": 90}.items():
        image = fbpick.migrate(path, model, OUT / name, max_dip=dip, **options)
        x, envelope = image.columns[:, 0], np.abs(hilbert(image.stack))
        for depth, (slope, above, reach) in REFLECTORS.items():
            near = np.abs(x) <= reach
            below = -image.z - depth - slope * x[near, None]
            # The search reaches halfway to the next reflector.
            peaks = np.where(np.abs(below) < 100, envelope[near], 0).argmax(axis=1)
            errors = below[np.arange(near.sum()), peaks]
            rows[f"{name}, {depth} m"] = {
                "median_error_m": np.median(errors),
                "worst_m": np.abs(errors).max(),
                "quarter_wavelength_m": above / FREQUENCY / 4,
                "columns_within": np.mean(np.abs(errors) < above / FREQUENCY / 4),
            }
    show("The reflectors under the well, with and without the limit of dip", rows)
    return {f"migrated_{z}_error_m": rows[f"limited, {z} m"]["median_error_m"] for z in REFLECTORS}


def filling(model, cell=10.0):
    """Milliseconds a station for the box at 10 m. The others must cover the whole section."""
    x, z = np.arange(-2000, 2001, cell), np.arange(0, 4301, cell)
    points = np.stack(np.meshgrid(x, [0], -z), axis=-1)[0].swapaxes(0, 1)
    slowness = 1 / model.velocity_at(points.reshape(-1, 3)).reshape(len(z), -1)
    stations = np.column_stack([np.zeros(16), -np.linspace(2248, 3734, 16)])
    places = np.column_stack([-stations[:, 1], stations[:, 0] + 2000])
    work = {"series": lambda: model.tables(stations, x[100:301], -z[310:])}
    work["series_whole_section"] = lambda: model.tables(stations, x, -z)
    for name in sized(("eikonal", "wavefront", "shooting", "paraxial"), ["eikonal"]):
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
    if has_data():
        rows = real("boreas1", DATA / "picks/checkshot_boreas1/Boreas1_vel.txt")
        if not QUICK:
            rows |= real("am13", DATA / "picks/arrenaes_crosshole_gpr/AM13_data.eas")
        show("Real surveys, in ms and in ns", rows)
    print(json.dumps(results))
