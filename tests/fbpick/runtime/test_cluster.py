import os
import signal
import socket
import subprocess
import sys

import made_up
import numpy as np
import pandas as pd
import pytest
from shots import write_shots

import fbpick
from fbpick.runtime import checkpoints


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    table = made_up.in_layers(made_up.line(48, 2.0, 2), [500, 2000], [6.0])
    return write_shots(made_up.gathers(table), tmp_path_factory.mktemp("survey") / "line.sgy")


@pytest.fixture(scope="module")
def local(survey):
    return fbpick.run(survey)


def tasks_done(cluster):
    return cluster.scheduler.n_tasks


@pytest.mark.slow
def test_a_run_survives_a_killed_worker(survey, local, cluster, listen, monkeypatch):
    victim, before = cluster.workers[0].pid, tasks_done(cluster)

    def kill(title, done, *_):
        if (title, done) == ("Picking", 3):
            os.kill(victim, signal.SIGKILL)

    listen(kill)
    monkeypatch.chdir(survey.parent)
    found = fbpick.run(survey.name, scheduler=cluster.scheduler_address)
    assert cluster.workers[0].pid != victim
    assert tasks_done(cluster) > before + 25
    pd.testing.assert_frame_equal(found.picks, local.picks, atol=1e-7)
    assert found.model.velocity == pytest.approx(local.model.velocity, rel=2e-3)


def test_inversion_and_migration_equal_the_local_ones(survey, local, cluster):
    before = tasks_done(cluster)
    found = fbpick.invert(local.picks, scheduler=cluster.scheduler_address)
    assert np.array_equal(found.model.velocity, fbpick.invert(local.picks).model.velocity)
    assert before + 10 < (before := tasks_done(cluster))
    shared = fbpick.migrate(survey, local.model, scheduler=cluster.scheduler_address).gathers
    alone = fbpick.migrate(survey, local.model).gathers
    assert np.abs(shared - alone).max() < 1e-4 * np.abs(alone).max()
    assert before < tasks_done(cluster)


def test_no_scheduler_is_a_clear_error(survey, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("fbpick.runtime.cluster._SECONDS_TO_CONNECT", 1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        code, _, message = cli("pick", survey, "-o", tmp_path / "a.csv", "--scheduler", address)
    assert code == 2 and f"{address}: no dask scheduler" in message


KILLED = """
import os, signal, sys, fbpick
from fbpick.runtime import checkpoints, progress
checkpoints.MIN_SECONDS_BEFORE_SAVING = 0
progress.LISTENER.set(lambda _, n, *more: n == 15 and os.kill(os.getpid(), signal.SIGKILL))
fbpick.pick(*sys.argv[1:])
"""


@pytest.mark.slow
def test_a_killed_pick_resumes(survey, tmp_path, monkeypatch):
    from fbpick.picking import survey as picking

    output, calls, picker = tmp_path / "picks.parquet", [], picking.pick_shot
    assert (
        subprocess.run([sys.executable, "-c", KILLED, survey, output]).returncode == -signal.SIGKILL
    )
    kept = {path: path.read_bytes() for path in tmp_path.rglob("*.npz")}
    monkeypatch.setattr(picking, "pick_shot", lambda *args: calls.append(1) or picker(*args))
    resumed = fbpick.pick(survey, output)
    assert len(calls) == 25 - 15
    pd.testing.assert_frame_equal(resumed, fbpick.pick(survey), atol=1e-7)
    pd.testing.assert_frame_equal(resumed, fbpick.read_picks(output))
    assert not list(tmp_path.glob(".fbpick/*.work"))

    # Checkpoints of another picker, or that are cut short, are not used.
    store = checkpoints.CheckpointStore(tmp_path, (), began=-np.inf)
    store.of("unet").save("1", {"time": [0.1]})
    assert store.of("unet").load("1") is None  # Nor are those of the run itself.
    store = checkpoints.CheckpointStore(tmp_path, set(tmp_path.iterdir()))
    assert store.of("unet").load("1") == {"time": [0.1]} and store.of("aic").load("1") is None
    next(tmp_path.glob("*.npz")).write_bytes(next(iter(kept.values()))[:99])
    assert store.of("unet").load("1") is None


@pytest.mark.parametrize("method", ["grid", "hybrid"])
def test_an_interrupted_inversion_resumes(local, tmp_path, listen, monkeypatch, method):
    monkeypatch.setattr(checkpoints, "MIN_SECONDS_BEFORE_SAVING", 0)
    steps = []
    listen(lambda *_: steps.append(1))
    whole, count = fbpick.invert(local.picks, method=method), len(steps)

    def interrupt(_, done, *more):
        if done > 0.8 * count:
            raise KeyboardInterrupt

    listen(interrupt)
    with pytest.raises(KeyboardInterrupt):
        fbpick.invert(local.picks, tmp_path, method=method)
    steps.clear()
    listen(lambda *_: steps.append(1))
    resumed = fbpick.invert(local.picks, tmp_path, method=method)
    assert len(steps) < 0.5 * count
    assert np.array_equal(resumed.model.velocity, whole.model.velocity)
    assert not list(tmp_path.glob(".fbpick/*.work"))


def test_parquet_keeps_manual_picks_and_is_checked(survey, local, tmp_path):
    path, picks = tmp_path / "picks.parquet", local.picks.copy()
    picks.loc[[5, 9], ["time_s", "status"]] = [[0.0123, "manual"], [np.nan, "manual"]]
    picks.to_parquet(path)
    again = fbpick.pick(survey, path, fill=True)
    assert again.loc[5, "time_s"] == 0.0123
    assert again.loc[9, ["status", "reason"]].tolist() == ["rejected", "manual"]
    assert fbpick.info(path)["n_picks"] > 1000
    picks.drop(columns="time_s").to_parquet(tmp_path / "a.parquet")
    (tmp_path / "b.parquet").write_bytes(path.read_bytes()[:500])
    for name in ("a.parquet", "b.parquet"):
        with pytest.raises(fbpick.InputError, match=name):
            fbpick.read_picks(tmp_path / name)
