"""Inversion beside pyGIMLi: on lines with a known model, and on shots left out of real lines.

With --alone, pyGIMLi is not run. Give names of known lines, or time, boreholes or real, to run only
those.
"""

import os
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from importlib import import_module
from multiprocessing import get_context

import numpy as np
import pandas as pd
from common import (
    DATA,
    OUT,
    best_time,
    command,
    require_data,
    score,
    show,
    sized,
)
from known_lines import KnownLine

import fbpick
from fbpick.core.table import is_kept
from fbpick.io.picks import write_picks
from tomography.statics.corrections import Datum, statics_at

REAL = (
    "pygimli/koenigsee.sgt",
    "alpine_permafrost/rst.data",
    "alpine_permafrost/MCO2007-07-13_tt.txt",
)
WITH_PEER = "--alone" not in sys.argv
# pyGIMLi's weights on roughness. It is given whichever comes nearest to the truth.
WEIGHTS = sized((2, 5, 10, 20, 50), [20])
CORES = len(os.sched_getaffinity(0))


def peer(path, lam=20, leave_out=None):
    """pyGIMLi's manager after inverting, and the picks that were left out."""
    from pygimli.physics import traveltime

    data = traveltime.load(str(path))
    if not data.haveData("err"):
        data["err"] = 0.03 * data["t"] + 1e-4
    rest, manager = data.copy(), traveltime.TravelTimeManager()
    manager.fop.setThreadCount(CORES)
    if leave_out is not None:
        data.remove(leave_out)
        rest.remove(~leave_out)
    manager.invert(data, lam=lam, zWeight=0.2, secNodes=2, verbose=False, maxIter=sized(20, 1))
    return manager, rest


def static_error_ms(model, truth):
    """The RMS error, less the mean, of weathering statics against those of the true model."""
    columns = truth.groupby("x")
    row = np.diff(np.unique(truth["depth"])).mean()
    true = columns["velocity"].agg(lambda v: row * np.sum(1 / 3500 - 1 / v))
    tops = (truth["z"] + truth["depth"]).groupby(truth["x"]).max()
    stations = np.column_stack([tops.index, 0 * tops, tops])
    found = statics_at(model, stations, Datum(replacement_velocity=3500)).weathering
    return 1e3 * float(np.std(found - true))


def read_known_line(name):
    folder = DATA / "known-models" / name
    rock = pd.read_csv(folder / "bedrock.csv") if (folder / "bedrock.csv").exists() else None
    return KnownLine(
        fbpick.read_picks(folder / "picks.sgt"), pd.read_csv(folder / "truth.csv"), rock
    )


def peer_error(folder):
    """pyGIMLi's least error over the weights, and the time of that run."""
    runs = []
    for lam in WEIGHTS:
        # It can abort its whole process, so each run has one of its own.
        apart = partial(ProcessPoolExecutor, 1, get_context("spawn"))
        with sized(apart, ThreadPoolExecutor)() as pool:
            try:
                runs.append(pool.submit(peer_run, folder, lam).result())
            except RuntimeError as error:
                print(f"pyGIMLi failed on {folder.name} with lam {lam}: {error}")
    return min(runs, key=lambda run: run["error_pct"], default={"error_pct": np.nan})


def peer_run(folder, lam):
    import_module("pygimli.physics.traveltime")
    start = time.perf_counter()
    manager, _ = peer(folder / "picks.sgt", lam)
    seconds = time.perf_counter() - start
    table = pd.DataFrame(np.array(manager.paraDomain.cellCenters())[:, :2], columns=["x", "z"])
    table.assign(velocity=np.array(manager.model)).to_csv(OUT / "peer.csv", index=False)
    error = score("score_model", OUT / "peer.csv", folder / "truth.csv")
    return {"lam": lam, "seconds": seconds, "chi2": manager.inv.chi2(), "error_pct": error}


def known_line(name):
    folder, line = DATA / "known-models" / name, read_known_line(name)
    rows = {"pyGIMLi": peer_error(folder)} if WITH_PEER else {}
    for method in sized(("auto", "grid", "gli"), ["gli"]):
        result = OUT / f"{name}-{method}"
        found = command("invert", folder / "picks.sgt", "-o", result, "--method", method)
        model = fbpick.read_model(result)
        # Like pyGIMLi's, this time is from the file to the model, in a process that has started.
        seconds = best_time(partial(fbpick.invert, folder / "picks.sgt", method=method), 2)
        rows[method] = {"seconds": seconds, "chi2": found["chi2"]} | line.scores(model)
        rows[method]["error_pct"] = score("score_model", result / "model.csv", folder / "truth.csv")
        rows[method]["static_error_ms"] = static_error_ms(model, line.truth)
        if WITH_PEER:
            rows[method]["error_ratio"] = rows[method]["error_pct"] / rows["pyGIMLi"]["error_pct"]
    show(name, rows)


def valley_with_boreholes():
    """The error at the valley's deepest point, with boreholes at a third and two thirds of it."""
    line, rows = read_known_line("valley-24"), {}
    rock = line.rock
    valley = rock[rock["depth"] > (rock["depth"].min() + rock["depth"].max()) / 2]
    valley.iloc[[len(valley) // 3, 2 * len(valley) // 3]].to_csv(OUT / "boreholes.csv", index=False)
    for label, boreholes in (("picks alone", None), ("two boreholes", OUT / "boreholes.csv")):
        found = fbpick.invert(
            line.picks, boreholes=boreholes, method=sized("auto", "gli")
        ).interfaces
        found = found[found["interface"] == found["interface"].max()]
        error = np.interp(valley["x"], found["x"], found["depth"]) / valley["depth"] - 1
        rows[label] = {
            "floor_pct": 100 * error[valley["depth"].idxmax()],
            "worst_pct": 100 * error.abs().max(),
        }
    show("Depth error in the deeper half of the valley", rows)


def left_out_shots(name):
    """RMS errors with every fifth shot left out: from the third, and then over all five folds."""
    picks = fbpick.read_picks(DATA / "picks" / name)
    picks = picks[is_kept(picks)]
    fold, squares = np.unique(picks["source_x"], return_inverse=True)[1] % 5, defaultdict(list)
    write_picks(picks, OUT / "line.sgt")
    for out in (fold == number for number in range(5)):
        for method in sized(("auto", "grid"), ["gli"]):
            found = fbpick.forward(fbpick.invert(picks[~out], method=method).model, picks[out])
            squares[method].append(np.mean((found["predicted_s"] - found["time_s"]) ** 2))
        for lam in sized((5, 20, 100), [20]) if WITH_PEER else ():
            manager, rest = peer(OUT / "line.sgt", lam, out)
            found = type(manager)().simulate(
                mesh=manager.paraDomain,
                scheme=rest,
                vel=manager.model,
                secNodes=2,
                returnArray=True,
            )
            squares[f"pyGIMLi {lam}"].append(np.mean((np.array(found) - np.array(rest["t"])) ** 2))
    rows = {
        "third": {k: v[2] for k, v in squares.items()},
        "all": {k: np.mean(v) for k, v in squares.items()},
    }
    return {
        f"{name}, {which}": {k: 1e3 * v**0.5 for k, v in row.items()} for which, row in rows.items()
    }


def real_lines():
    rows = {k: v for n in sized(REAL, REAL[2:]) for k, v in left_out_shots(n).items()}
    show("RMS error in ms of left-out shots", rows)


if __name__ == "__main__":
    require_data()
    OUT.mkdir(parents=True, exist_ok=True)
    lines = sorted(path.name for path in (DATA / "known-models").iterdir())[: sized(None, 1)]
    parts = {line: partial(known_line, line) for line in lines}
    parts |= {"boreholes": valley_with_boreholes, "real": real_lines}
    for wanted in [word for word in sys.argv[1:] if word != "--alone"] or parts:
        parts[wanted]()
