"""Kirchhoff migration beside PyLops's, from the same tables onto the same grid."""

import os

os.environ.setdefault("NUMBA_NUM_THREADS", str(os.cpu_count()))

import warnings

import numpy as np
import pylops
from common import best_time, show, sized
from reflected import flat_model
from scipy.signal import hilbert

# isort: split
import made_up

from fbpick.core.table import endpoints
from fbpick.processing.kirchhoff import Aperture, Kirchhoff
from tomography.models.regular import regular_grid
from tomography.rays import table

receivers = np.outer(np.arange(0, 3001, 15.0), [1, 0, 0])
pairs = made_up.pairs(receivers[:: sized(5, 100)] + [1, 0, 0], receivers)
shots = made_up.echoes(pairs, [made_up.mirrored(pairs, 800)["time_s"]], dt=0.004, duration=2.0)
traces, times = np.vstack([shot.traces for shot in shots]), shots[0].times
model = flat_model(lambda *_: 2000.0, (1500, 3010), 10.0)
lattice, slowness = regular_grid(model, 10.0, np.zeros(1), np.full(1, 3010.0), 1500.0)
stations = np.stack(endpoints(pairs))[..., ::2]
x, z = lattice.columns[:, 0], 10.0 * np.arange(len(slowness)) - lattice.corner[-1]


def timer(places):
    return table(slowness, 10.0, 10.0 * lattice.cells(places), "eikonal").times[:, 0]


ours = Kirchhoff(lattice, timer, times, 1 / 30, Aperture(1e9, 90.0, 15.0))
distinct = [np.unique(points, axis=0) for points in stations]
tables = tuple(
    np.nan_to_num(timer(points), nan=9.0).T.reshape(-1, len(points)).copy() for points in distinct
)
with warnings.catch_warnings(action="ignore"):
    theirs = pylops.waveeqprocessing.Kirchhoff(
        *(z - z[0], x, times, distinct[0].T, distinct[1].T, 2000.0, np.ones(3, "f4"), 1),
        mode="byot",
        trav=tables,
        engine="numba",
        dtype="float32",
    )


def migrate():
    image = np.zeros((1, *ours.shape), "f4")
    ours.migrate(traces, stations, np.zeros(len(traces), int), image)
    return image[0]


rows = {}
for name, work in {"fbpick": migrate, "PyLops": lambda: theirs.H @ traces.ravel()}.items():
    column = work().reshape(ours.shape)[150]
    rows[name] = {"seconds": best_time(work), "mirror_m": z[np.abs(hilbert(column)).argmax()]}
rows["PyLops"]["over_ours"] = rows["PyLops"]["seconds"] / rows["fbpick"]["seconds"]
show(f"{len(traces):,} traces onto {ours.shape}; the mirror is at 800 m", rows)
