"""Law's comparison of ray methods (thesis, 3.8): smoothed Marmousi, with a source 2,500 m deep."""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1]))
from common import DATA, best_time, require_data, show, sized
from sections import marmousi, smoothed

from tomography.rays import table

OUT, CELL, SOURCE = Path("out/law_rays"), sized(12.0, 48.0), [[2500.0, 6000.0]]


def main():
    require_data()
    velocity, rows = smoothed(marmousi(DATA, CELL), CELL, 100.0), {}
    z, x = (CELL * np.arange(count) for count in velocity.shape)
    figure = Figure(figsize=(12, 10), layout="constrained")
    panels = figure.subplots(3, 2).ravel()
    first = table(1 / velocity, CELL, SOURCE, "eikonal").times[0, 0]
    for axes, method in zip(panels, ("eikonal", "shooting", "wavefront", "paraxial"), strict=False):
        fill = partial(table, 1 / velocity, CELL, SOURCE, method)
        times = fill().times[0, 0]
        apart = 1e3 * np.abs(times - first)
        rows[method] = {
            "seconds": best_time(fill),
            "coverage": np.isfinite(times).mean(),
            "median_ms": float(np.nanmedian(apart)),
            "p99_ms": float(np.nanquantile(apart, 0.99)),
        }
        image = axes.pcolormesh(x, z, 1e3 * (times - first), cmap="coolwarm", vmin=-5, vmax=5)
        axes.contour(x, z, times, np.arange(0, 3, 0.1), colors="k", linewidths=0.5)
        axes.set(title=method, ylim=(z[-1], 0), xlabel="x (m)", ylabel="Depth (m)")
    figure.colorbar(image, ax=panels[:4], label="Later than the eikonal time (ms)", shrink=0.5)
    later = table(1 / velocity, CELL, SOURCE, "wavefront", arrivals=3)
    panels[4].pcolormesh(x, z, np.log10(later.spreading[0, 0] + CELL))
    panels[4].set(title="Log spreading of the first arrival", ylim=(z[-1], 0), xlabel="x (m)")
    panels[5].plot(x, later.times[0, :, 0].T, ".", markersize=3)
    panels[5].plot(x, first[0], "k", linewidth=0.6)
    panels[5].set(title="Three arrivals at the surface", xlabel="x (m)", ylabel="Time (s)")
    OUT.mkdir(parents=True, exist_ok=True)
    figure.savefig(OUT / "times.png", dpi=100)
    show("One source, beside the eikonal first arrival", rows)
    print(json.dumps({f"{name}_{key}": row[key] for name, row in rows.items() for key in row}))


if __name__ == "__main__":
    main()
