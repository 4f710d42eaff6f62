"""Surveys in partitions. The reference is the same survey held whole, and the made-up truth."""

import json
import os
import signal
from dataclasses import replace

import made_up
import numpy as np
import pandas as pd
import pytest
from shots import write_shots

import fbpick
from fbpick.cli import printing
from fbpick.config.read import Read
from fbpick.core.findings import Finding
from fbpick.io.partitioning import NeedsAllHeaders, open_in_parts, whole_shots
from fbpick.io.records import segy_file
from fbpick.pipeline import picking
from fbpick.qc.merging import merge_findings
from fbpick.runtime.cluster import Cluster
from tomography.inversion import engine

TABLE = made_up.in_layers(made_up.line(72, 2.0, 2), [500, 2000], [6.0], dip=0.02)
NOISE = 3e-4 * np.random.default_rng(0).standard_normal(len(TABLE))
PICKS = TABLE.assign(time_s=TABLE["time_s"] + NOISE, sigma_s=3e-4)
SMALL = {"partition_size": 800}


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return write_shots(made_up.gathers(TABLE), tmp_path_factory.mktemp("survey") / "line.sgy")


@pytest.fixture(scope="module")
def streamed(survey, tmp_path_factory):
    folder = tmp_path_factory.mktemp("streamed")
    return fbpick.run(survey, folder, method="gli", layers=2, **SMALL), folder


@pytest.fixture
def small_sample(monkeypatch):
    """Makes the sample 32 shots, so that most picks are only in the partitions."""
    monkeypatch.setattr(engine, "_PICKS_FOR_WEIGHT_SEARCH", 100)


def many_shots():
    table = made_up.in_layers(made_up.line(72, 2.0, 1), [500, 2000], [6.0], dip=0.02)
    noise = 3e-4 * np.random.default_rng(0).standard_normal(len(table))
    return table.assign(time_s=table["time_s"] + noise, sigma_s=3e-4)


def test_a_file_in_parts_has_the_headers_and_samples_of_the_whole(survey, monkeypatch):
    whole, counts, fields = fbpick.Survey(survey), [], segy_file.SegyFile.fields
    monkeypatch.setattr(
        segy_file.SegyFile, "fields", lambda f, *a: counts.append(len(f.starts)) or fields(f, *a)
    )
    parts = list(open_in_parts(survey, Read(), 800, []))
    assert len(parts) == 3 and max(counts) < 1300
    pd.testing.assert_frame_equal(
        pd.concat([p.headers for p in parts], ignore_index=True), whole.headers
    )
    assert np.array_equal(parts[-1][-1].traces, whole[-1].traces)


def test_a_folder_of_files_is_grouped(tmp_path):
    for number, gather in enumerate(made_up.gathers(TABLE, n_samples=20)):
        write_shots([gather], tmp_path / f"{number}.sgy")
    parts = list(open_in_parts(tmp_path, Read(), 800, []))
    assert [len(part) for part in parts] == [12, 12, 13]
    joined = pd.concat([part.headers for part in parts], ignore_index=True)
    pd.testing.assert_frame_equal(joined, fbpick.Survey(tmp_path).headers)


def test_traces_out_of_shot_order_are_opened_whole_and_then_cut(survey, tmp_path):
    fbpick.sort(survey, tmp_path / "cmp.sgy")
    with pytest.raises(NeedsAllHeaders):
        list(open_in_parts(tmp_path / "cmp.sgy", Read(), 800, []))
    found, whole = (
        fbpick.pick(tmp_path / "cmp.sgy", picker="aic", reject="none", partition_size=size)
        for size in (800, 0)
    )
    found = found.sort_values("channel", ignore_index=True)
    pd.testing.assert_frame_equal(found[["shot", "time_s"]], whole[["shot", "time_s"]])


@pytest.mark.parametrize("batch", [1, 333, 5000])
def test_partitions_hold_whole_shots_however_the_rows_arrive(batch):
    table = PICKS[:1500] if batch == 1 else PICKS
    parts = list(whole_shots((table[k : k + batch] for k in range(0, len(table), batch)), 600))
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), table)
    assert sum(part["shot"].nunique() for part in parts) == table["shot"].nunique()
    assert len(parts) > 1 and all(300 <= len(part) < 1000 for part in parts)


def test_a_run_in_partitions_finds_the_ground_and_writes_every_row(streamed):
    result, folder = streamed
    assert (result.summary["partitions"], result.summary["verdict"]) == (3, "good")
    assert np.abs(result.picks["time_s"] - TABLE["time_s"]).quantile(0.99) < 1e-3
    depth = result.interfaces
    assert np.abs(depth["depth"] / (6 + depth["x"] * np.tan(0.02)) - 1).median() < 0.06
    pd.testing.assert_frame_equal(fbpick.read_picks(folder / "picks.csv"), result.picks)
    residuals = pd.read_csv(folder / "residuals.csv")
    assert len(residuals) == result.summary["n_picks"] == len(result.residuals)
    assert result.summary["rms_ms"] == pytest.approx(
        1e3 * np.sqrt(np.mean(residuals["residual_s"] ** 2))
    )
    assert result.residuals["time_s"].equals(result.picks["time_s"][result.residuals.index])
    assert len(result.statics) == 37 + 72
    assert not list(folder.glob(".fbpick/*.work"))


@pytest.mark.parametrize(
    "options",
    [{"method": "grid"}, {"method": "gli", "layers": 2}, {"method": "gli", "delays": "both"}],
)
def test_streamed_rows_give_the_model_of_rows_in_memory(options, small_sample):
    picks = many_shots()
    whole = fbpick.invert(picks, partition_size=0, **options)
    found = fbpick.invert(picks, partition_size=1500, **options)
    assert found.summary["partitions"] == 3
    assert found.summary["chi2"] == pytest.approx(whole.summary["chi2"], rel=0.03)
    pd.testing.assert_frame_equal(found.statics, whole.statics, atol=2e-4, rtol=0.05)
    shallow = found.model.velocity_at(
        points := [[x, 0, -z] for x in (20, 70, 120) for z in (2, 12)]
    )
    assert shallow == pytest.approx(whole.model.velocity_at(points), rel=0.04)
    assert found.model.coverage.sum() == pytest.approx(whole.model.coverage.sum(), rel=0.05)
    # Each is from 32 random samples, and so is only good to about an eighth.
    assert np.median(found.model.deviation) == pytest.approx(
        np.median(whole.model.deviation), rel=0.25
    )


def test_shots_outside_the_sample_are_fitted_too(small_sample):
    picks = many_shots()
    late = picks["shot"] == 2
    assert 1 not in engine.shots_for_weight_search(72, len(picks))
    picks.loc[late, "time_s"] += 0.004
    found = fbpick.invert(picks, method="gli", layers=2, delays="shots", partition_size=1500)
    assert found.residuals["delay_s"][late].mean() == pytest.approx(0.004, abs=5e-4)


def test_station_terms_are_fitted_in_partitions(small_sample):
    stations = np.mgrid[0:600:20.0, 0:400:100.0, 0:1].reshape(3, -1).T
    shots = np.mgrid[50:600:100.0, 10:400:30.0, 0:1].reshape(3, -1).T
    ends = np.repeat(shots, len(stations), axis=0), np.tile(stations, (len(shots), 1))
    picks, true = made_up.rough_weathering(*ends)
    options = {"layers": 2, "cell": 60, "replacement_velocity": 2400, "partition_size": 3000}
    result = fbpick.invert(picks, method="gli", **options)
    errors = result.statics["weathering_static_s"] - true(result.statics[["x", "y"]].to_numpy())
    assert result.summary["partitions"] == 3 and result.summary["chi2"] < 1.2
    assert errors.std() < 6e-4


def test_a_method_that_needs_every_pick_gets_them(tmp_path, cli):
    PICKS.to_parquet(tmp_path / "picks.parquet")
    words = (
        "invert",
        tmp_path / "picks.parquet",
        "--method",
        "gli",
        "--solver",
        "sirt",
        "--layers",
        2,
    )
    code, printed, logged = cli(*words, "-o", tmp_path / "out", "--partition-size", 800)
    assert code == 0 and "read into memory" in logged and f"{len(PICKS)} of {len(PICKS)}" in printed
    residuals = pd.read_csv(tmp_path / "out/residuals.csv")
    assert len(residuals) == len(PICKS) and residuals["residual_s"].std() < 4e-4


def test_a_partition_with_no_usable_pick_does_no_harm():
    picks = PICKS.assign(status=np.where(PICKS["shot"] <= 12, "rejected", "picked"))
    found = fbpick.invert(picks, method="gli", layers=2, **SMALL)
    assert found.summary["n_rejected"] == 12 * 71 and found.summary["chi2"] < 1.2


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_partition_of_dead_shots_does_no_harm(tmp_path):
    gathers = made_up.gathers(TABLE, n_samples=400)
    gathers[:12] = [replace(gather, traces=0 * gather.traces) for gather in gathers[:12]]
    survey = write_shots(gathers, tmp_path / "line.sgy")
    found = fbpick.run(survey, tmp_path / "out", picker="aic", method="gli", layers=2, **SMALL)
    assert found.residuals["shot"].min() == 13 and len(found.picks) == len(TABLE)
    assert len(fbpick.pick(survey, **SMALL).query("status != 'rejected' and shot < 13")) == 0


def test_the_picks_are_written_even_if_the_inversion_fails(survey, tmp_path):
    with pytest.raises(fbpick.InputError, match="no pick is left to invert"):
        fbpick.run(survey, tmp_path, picker="aic", repick=False, min_offset=1000, **SMALL)
    assert len(fbpick.read_picks(tmp_path / "picks.csv")) == len(TABLE)


def test_a_column_of_mixed_types_is_kept():
    picks = PICKS.assign(remark=([1, "wet"] * len(PICKS))[: len(PICKS)])
    found = fbpick.invert(picks, method="gli", layers=2, **SMALL)
    assert found.picks["remark"][:2].tolist() == [1, "wet"]


@pytest.mark.parametrize("as_files", [False, True])
def test_repeated_blows_are_stacked_as_in_the_whole_survey(tmp_path, as_files):
    table = made_up.in_layers(made_up.line(24, every=1), [500, 2000], [5.0])
    blows = [blow for gather in made_up.gathers(table, n_samples=300) for blow in [gather] * 3]
    for number, some in enumerate([[blow] for blow in blows] if as_files else [blows]):
        write_shots(some, tmp_path / f"{number}.sgy")
    whole, found = (fbpick.pick(tmp_path, picker="aic", partition_size=n) for n in (0, 200))
    assert len(list(open_in_parts(tmp_path, Read(), 200, []))) == 3
    assert found["stack"].nunique() == table["shot"].nunique()
    pd.testing.assert_series_equal(found["stack"], whole["stack"])
    pd.testing.assert_series_equal(found["trace_id"], whole["trace_id"])


def test_a_mistake_is_named_and_mended_in_its_partition(tmp_path):
    picks = PICKS.copy()
    picks.loc[picks["shot"] == 20, "source_x"] += 14
    findings = fbpick.invert(picks, tmp_path, method="gli", layers=2, **SMALL).summary["findings"]
    assert [(f["kind"], f["shots"]) for f in findings] == [("geometry", [20])]
    assert findings[0]["message"].startswith("Among shots 13 to 24: The position of shot 20")
    mended = fbpick.read_picks(tmp_path / "picks-mended.csv")
    assert np.abs(mended["source_x"] - PICKS["source_x"]).max() < 1.1


def test_a_delay_of_every_shot_is_corrected_once_for_all():
    found = fbpick.invert(PICKS.assign(time_s=PICKS["time_s"] - 0.006), method="gli", **SMALL)
    assert found.picks["trigger_s"].nunique() == 1
    assert found.picks["trigger_s"][0] == pytest.approx(-0.006, abs=5e-4)
    assert [f["message"][:10] for f in found.summary["findings"]] == ["Every shot"]


def test_many_findings_of_one_kind_are_counted():
    late = Finding("timing", "", "Check.")
    parts = [((n, n), [replace(late, message=f"Shot {n} is late.", shots=(n,))]) for n in range(30)]
    merged = merge_findings(parts)
    assert len(merged) == 13 and merged[-1].message.endswith("17 more findings like this one.")
    assert sorted(shot for finding in merged for shot in finding.shots) == list(range(30))


def test_picking_resumes_by_the_partition_and_keeps_manual_picks(
    survey, tmp_path, listen, monkeypatch
):
    output, calls, steps = tmp_path / "picks.parquet", [], picking.pick_survey
    old = fbpick.pick(survey, picker="aic", **SMALL)
    old.loc[2000, ["time_s", "status"]] = [0.0321, "manual"]
    old.to_parquet(output)

    def interrupt(title, done, *_):
        if (title, done) == ("Picking", 2):
            raise KeyboardInterrupt

    listen(interrupt)
    with pytest.raises(KeyboardInterrupt):
        fbpick.pick(survey, output, picker="aic", **SMALL)
    listen(lambda *_: None)
    monkeypatch.setattr(picking, "pick_survey", lambda *a, **k: calls.append(1) or steps(*a, **k))
    resumed = fbpick.pick(survey, output, picker="aic", **SMALL)
    assert len(calls) == 1 and resumed.loc[2000, "time_s"] == 0.0321
    pd.testing.assert_frame_equal(resumed, fbpick.read_picks(output))
    assert not list(tmp_path.glob(".fbpick/*.work"))


def test_the_command_line_prints_counts_without_loading_the_table(
    survey, tmp_path, cli, monkeypatch
):
    shown = []
    monkeypatch.setattr(printing, "written", lambda table, _: shown.append(len(table)))
    words = "pick", survey, "-o", tmp_path / "picks.csv", "--picker", "aic"
    code, printed, _ = cli(*words, "--partition-size", 800)
    kept = (fbpick.read_picks(tmp_path / "picks.csv")["status"] != "rejected").sum()
    assert code == 0 and f"{kept} of {len(TABLE)} kept" in printed and shown == [0]


@pytest.mark.slow
def test_workers_are_killed_while_picking_and_inverting(
    survey, streamed, cluster, listen, tmp_path
):
    victims = []

    def kill(title, done, total, state):
        # The last steps of an inversion are those over all the partitions.
        steps = len(streamed[0]._fit.history)
        if (title, done) in (("Picking", 1), ("Inverting again", 2 * steps - 2)):
            victims.append(cluster.workers[len(victims) % 2].pid)
            os.kill(victims[-1], signal.SIGKILL)

    listen(kill)
    address = cluster.scheduler_address
    found = fbpick.run(survey, tmp_path, method="gli", layers=2, scheduler=address, **SMALL)
    assert len(victims) == 2 and not {w.pid for w in cluster.workers.values()} & set(victims)
    pd.testing.assert_frame_equal(found.picks, streamed[0].picks, atol=1e-7)
    pd.testing.assert_frame_equal(found.statics, streamed[0].statics, atol=2e-5, rtol=2e-3)
    assert json.loads((tmp_path / "summary.json").read_text())["partitions"] == 3


@pytest.mark.slow
def test_rows_stay_on_the_workers_and_are_made_again_if_lost(cluster, monkeypatch, small_sample):
    import cloudpickle

    from tomography.inversion.partitioned import NormalEquations

    picks, options = many_shots(), {"method": "grid", "partition_size": 1500, "set_aside": False}
    sizes, victims, result, step = [], [], Cluster._result, NormalEquations.step

    def measured(self, future):
        sizes.append(len(cloudpickle.dumps(found := result(self, future))))
        if len(sizes) == 20 and not victims:
            holder = next(iter(self.client.who_has(kept).values()))[0]
            victims.append(
                next(w.pid for w in cluster.workers.values() if w.worker_address == holder)
            )
            os.kill(victims[0], signal.SIGKILL)
        return found

    def watched(equations, *arguments):
        kept[:] = equations.state.rows.pieces
        with monkeypatch.context() as patch:
            patch.setattr(Cluster, "_result", measured)
            return step(equations, *arguments)

    kept, alone = [], fbpick.invert(picks, **options)
    monkeypatch.setattr(NormalEquations, "step", watched)
    found = fbpick.invert(picks, scheduler=cluster.scheduler_address, **options)
    assert victims and max(sizes) < 8 * found.model.mesh.size + 1000
    assert np.array_equal(found.model.velocity, alone.model.velocity)
    pd.testing.assert_frame_equal(found.residuals, alone.residuals)


def test_workers_that_cannot_write_beside_the_output_still_work(cluster, monkeypatch):
    monkeypatch.setattr(Cluster, "sees", lambda *_: False)
    found = fbpick.invert(
        PICKS, method="gli", layers=2, scheduler=cluster.scheduler_address, **SMALL
    )
    assert found.summary["partitions"] == 1
    assert "the workers cannot write" in found.summary["warnings"][0]
