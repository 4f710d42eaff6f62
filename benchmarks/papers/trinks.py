"""Trinks's test of fixed and adaptive triangles: 250 by 40 km, 51 shots, 2,779 receivers.

The paper's crust is not published with it, so this one is made up in its likeness. Its times come
from the eikonal solver on a 100 m grid, with 25 ms of noise. Give the names of cases to run them
alone.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import command, show, sized

import fbpick
from tomography.eikonal.fields import time_fields

FOLDER, STEP, NOISE = Path("out/trinks"), sized(100.0, 500.0), 0.025
X, DEPTH = np.arange(0, 250_001, STEP), np.arange(0, 40_001, STEP)
START = " 1    0.00 250.00\n 0    0.00   0.00\n         0      0\n" + (
    " 1  250.00\n 0    4.00\n         0\n 1  250.00\n 0   10.00\n         0\n"
    " 2  250.00\n 0   60.00\n"
)
# The last stage's triangles, and each stage's ranges, in km.
CASES = {
    "5km": (5, [20, 10]),
    "3km": (3, [3, 3]),
    "fine": (2, [4, 4]),
    "adaptive": (2, [20, 10, 10, 5, 3, 3]),
}
CASES = sized(CASES, {"coarse": (10, [40, 20])})


def crust():
    """Basins over a graded crust with a slow zone, a rolling Moho, and roughness at two scales."""
    rng, x, z = np.random.default_rng(0), X / 1e3, DEPTH[:, None] / 1e3

    def rough(height, width):
        field = gaussian_filter(
            rng.standard_normal((len(z), len(x))), np.array([height, width]) * 1e3 / STEP
        )
        return field / field.std()

    basin = 2.5 + 3 * np.exp(-(((x - 60) / 18) ** 2)) + 2 * np.exp(-(((x - 165) / 9) ** 2))
    moho = 31 + 4 * np.sin(x / 45)
    velocity = 5.6 + 0.042 * z - 1.7 * np.exp(-z / basin)
    velocity += (7.3 + 0.02 * z - velocity) * (1 + np.tanh(z - moho)) / 2
    velocity -= 0.5 * np.exp(-(((x - 200) / 15) ** 2) - ((z - 8) / 2.5) ** 2)
    texture = 0.012 * (z < moho) * rough(2, 8) + 0.04 * np.exp(-z / 4) * rough(1, 1.5)
    return 1e3 * velocity * (1 + texture)


def picks(velocity):
    shots, receivers = np.linspace(0, X[-1], sized(51, 4)), np.linspace(0, X[-1], sized(2779, 40))
    slowness, cells = (1 / velocity).astype(np.float32), np.column_stack([0 * shots, shots / STEP])
    fields = time_fields(slowness, STEP, cells, np.interp(shots, X, slowness[0]))
    times = np.concatenate([np.interp(receivers, X, field[0]) for field in fields])
    times += NOISE * np.random.default_rng(1).standard_normal(len(times))
    pairs = {
        "source_x": np.repeat(shots, len(receivers)),
        "receiver_x": np.tile(receivers, len(shots)),
    }
    return pd.DataFrame(pairs).assign(source_z=0, receiver_z=0, time_s=times, sigma_s=NOISE)


def main():
    FOLDER.mkdir(parents=True, exist_ok=True)
    truth, rows, figure = crust(), {}, Figure(figsize=(10, 10), layout="constrained")
    picks(truth).to_csv(FOLDER / "picks.csv", index=False)
    (FOLDER / "v.in").write_text(START)
    x, z = np.meshgrid(X[::5], -DEPTH[::5])
    sections = {"Truth": truth[::5, ::5]}
    for name, (cell, ranges) in CASES.items():
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        options = ["--method", "layers", "--start", FOLDER / "v.in", "--solver", "biconjugate"]
        options += ["--iterations", sized(20, 2), "--cell", 1e3 * cell, "--ranges"]
        options += [",".join(str(1e3 * size) for size in ranges), "-o", FOLDER / name]
        found = command("invert", FOLDER / "picks.csv", *options)
        summary = json.loads((FOLDER / name / "summary.json").read_text())
        points = np.column_stack([x.ravel(), 0 * x.ravel(), z.ravel()])
        sections[name] = fbpick.read_model(FOLDER / name).velocity_at(points).reshape(x.shape)
        error = (sections[name] / sections["Truth"] - 1)[z > -20e3]
        rows[name] = {key: found[key] for key in ("chi2", "seconds", "memory_gb")} | {
            "nodes": summary["settings"]["nodes"],
            "timed": summary["n_traced"] / summary["n_picks"],
            "diffracted": summary["settings"]["diffractions"] / summary["n_picks"],
            "error_pct": 100 * np.sqrt(np.mean(error**2)),
        }
    for axes, (name, section) in zip(figure.subplots(len(sections)), sections.items(), strict=True):
        image = axes.imshow(section, "turbo", vmin=3800, vmax=8200, extent=(0, 250, 40, 0))
        axes.set(title=name, ylabel="Depth (km)")
    figure.colorbar(image, ax=figure.axes, label="Velocity (m/s)", shrink=0.5)
    figure.savefig(FOLDER / "models.png", dpi=100)
    show("After 20 iterations; the error is RMS above 20 km", rows)
    print(json.dumps({f"{key}_{name}": row[key] for name, row in rows.items() for key in row}))


if __name__ == "__main__":
    main()
