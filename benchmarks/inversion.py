"""Inversion beside pyGIMLi: on lines with a known model, and on shots left out of real lines.

With --alone, pyGIMLi is not run.
"""

import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from common import DATA, OUT, best_time, command, require_data, score, show

import fbpick
from fbpick.core.table import is_kept
from fbpick.io.picks import write_picks
from fbpick.modelling.data import traveltime_data
from tomography.methods.registry import METHODS
from tomography.statics.corrections import Datum, statics_at

REAL = (
    "pygimli/koenigsee.sgt",
    "alpine_permafrost/rst.data",
    "alpine_permafrost/MCO2007-07-13_tt.txt",
)
WITH_PEER = "--alone" not in sys.argv


def peer(path, lam=20, leave_out=None):
    """pyGIMLi's manager after inverting, and the picks that were left out."""
    from pygimli.physics import traveltime

    data = traveltime.load(str(path))
    if not data.haveData("err"):
        data["err"] = 0.03 * data["t"] + 1e-4
    rest, manager = data.copy(), traveltime.TravelTimeManager()
    if leave_out is not None:
        data.remove(leave_out)
        rest.remove(~leave_out)
    manager.invert(data, lam=lam, zWeight=0.2, secNodes=2, verbose=False)
    return manager, rest


def static_error_ms(model, truth):
    """The RMS error, less the mean, of weathering statics against those of the true model."""
    columns = truth.groupby("x")
    true = columns["velocity"].agg(lambda v: np.sum(1 / 3500 - 1 / v))
    tops = columns["z"].max() + 0.5
    stations = np.column_stack([tops.index, 0 * tops, tops])
    found = statics_at(model, stations, Datum(replacement_velocity=3500)).weathering
    return 1e3 * float(np.std(found - true))


def known_line(name):
    folder, rows = DATA / "known-models" / name, {}
    truth = pd.read_csv(folder / "truth.csv").assign(y=0.0)
    if WITH_PEER:
        start = time.perf_counter()
        manager, _ = peer(folder / "picks.sgt")
        seconds = time.perf_counter() - start
        table = pd.DataFrame(np.array(manager.paraDomain.cellCenters())[:, :2], columns=["x", "z"])
        table.assign(velocity=np.array(manager.model)).to_csv(OUT / "peer.csv", index=False)
        error = score("score_model", OUT / "peer.csv", folder / "truth.csv")
        rows["pyGIMLi"] = {"seconds": seconds, "chi2": manager.inv.chi2(), "error_pct": error}
    times = traveltime_data(fbpick.read_picks(folder / "picks.sgt"))
    for method in ("grid", "gli", "hybrid"):
        result = OUT / f"{name}-{method}"
        inverting = best_time(partial(METHODS[method].invert, times, METHODS[method].settings()), 2)
        found = command("invert", folder / "picks.sgt", "-o", result, "--method", method)
        model = fbpick.read_model(result)
        misfit = np.log(model.velocity_at(truth[["x", "y", "z"]]) / truth["velocity"])
        deviation = model.mesh.sample(model.deviation, truth[["x", "z"]].to_numpy())
        rows[method] = {
            "seconds": found["seconds"],
            "chi2": found["chi2"],
            "error_pct": score("score_model", result / "model.csv", folder / "truth.csv"),
            "inverting_s": inverting,
            "within_2_std": np.mean(np.abs(misfit) < 2 * deviation),
            "static_error_ms": static_error_ms(model, truth),
        }
        if WITH_PEER:
            rows[method]["speed_ratio"] = seconds / found["seconds"]
            rows[method]["error_ratio"] = rows[method]["error_pct"] / error
    show(name, rows)


def left_out_shots(name):
    picks = fbpick.read_picks(DATA / "picks" / name)
    picks = picks[is_kept(picks)]
    out = np.unique(picks["source_x"], return_inverse=True)[1] % 5 == 2
    row = {}
    for label, settings in {"fbpick": {}, "with shot delays": {"delays": "shots"}}.items():
        found = fbpick.forward(fbpick.invert(picks[~out], **settings).model, picks[out])
        row[label] = 1e3 * np.sqrt(np.mean((found["predicted_s"] - found["time_s"]) ** 2))
    if WITH_PEER:
        write_picks(picks, OUT / "line.sgt")
        errors = []
        for lam in (5, 20, 100):
            manager, rest = peer(OUT / "line.sgt", lam, out)
            found = type(manager)().simulate(
                mesh=manager.paraDomain,
                scheme=rest,
                vel=manager.model,
                secNodes=2,
                returnArray=True,
            )
            errors.append(1e3 * np.sqrt(np.mean((np.array(found) - np.array(rest["t"])) ** 2)))
        row |= {"pyGIMLi's best": min(errors), "ratio": row["fbpick"] / min(errors)}
    return row


if __name__ == "__main__":
    require_data()
    OUT.mkdir(parents=True, exist_ok=True)
    for line in ("line-11", "line-12"):
        known_line(line)
    show("RMS error in ms of every fifth shot, left out", {n: left_out_shots(n) for n in REAL})
